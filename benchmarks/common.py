"""What the benchmarks share: the data folder, timing and Markdown tables."""

import os
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("INTERTICK_DATA", ROOT.parent / "shared" / "data"))


def data_file(name):
    if not (DATA / name).exists():
        print(f"Skipped: {DATA / name} is missing; set INTERTICK_DATA to its folder.")
        sys.exit(0)
    return DATA / name


def best_seconds(*contenders, repeats=5):
    """Each contender's best time. They take turns, so that a busy moment hurts all alike."""
    best = [float("inf")] * len(contenders)
    for _ in range(repeats):
        for index, contender in enumerate(contenders):
            started = time.perf_counter()
            contender()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
