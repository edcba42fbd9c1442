"""How long the command line takes to start, with and without compiled kernels."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import best_seconds, print_table
from benchmarks.markets import simulated_ticks, weibull_models


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ticks = simulated_ticks(10_000)
        ticks.write_csv(folder / "ticks.csv")
        weibull_models(ticks).save(folder / "models.json")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}

        def python(arguments):
            command = [sys.executable, *arguments.split()]
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)

        replay = partial(python, "-m intertick replay ticks.csv -m models.json")
        (cold,) = best_seconds(replay, repeats=1)
        imports = partial(python, "-c __import__('numba');__import__('polars')")
        bare, libraries, helped, warm = best_seconds(
            partial(python, "-c pass"), imports, partial(python, "-m intertick --help"), replay
        )
    against_imports = "times importing numba and polars"
    rows = [
        ("`--help`", f"{helped:.2f}", f"{helped / bare:.0f} times a bare Python", "0.3"),
        ("Replay of 10,000 ticks", f"{warm:.2f}", f"{warm / libraries:.1f} {against_imports}", "2"),
        ("The same, compiling first", f"{cold:.1f}", f"{cold / warm:.0f} times the warm run", ""),
    ]
    print_table(["Start-up", "Seconds", "Ratio", "Target"], rows)


if __name__ == "__main__":
    main()
