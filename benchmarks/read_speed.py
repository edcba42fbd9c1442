"""`read_ticks`, with all its checks, against the bare polars reader of the same file."""

import tempfile
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.common import best_seconds, print_table
from benchmarks.replay_memory import write_ticks
from intertick import read_ticks

FILES = {
    "parquet": (5_000_000, pl.read_parquet),
    "csv": (1_000_000, partial(pl.read_csv, try_parse_dates=True)),
    "jsonl": (250_000, pl.read_ndjson),
}


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (count, bare_reader) in FILES.items():
            write_ticks(path := Path(folder, f"ticks.{suffix}"), count)
            own, bare = best_seconds(partial(read_ticks, path), partial(bare_reader, path))
            rows.append([suffix, f"{count:,}", f"{count / own / 1e6:.1f}", f"{own / bare:.2f}"])
    print_table(["Format", "Ticks", "Million ticks a second", "Time relative to polars"], rows)


if __name__ == "__main__":
    main()
