"""Peak memory of `intertick replay` on 50 million ticks, against that on 5 million.

The target is a ratio of at most 1.5, and under 1 GB. The ticks and the forecasts go to a
temporary folder and need about 5 GB as Parquet, or 20 GB as CSV.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import print_table

SYMBOLS = 100
PIECE = 250_000
CONFIG = """
[[forecaster]]
name = "next_trade"
clock = { kind = "trade" }
model = { kind = "acd", params = { omega = 0.1, alpha = [0.1], beta = [0.8] } }

[[forecaster]]
name = "volume_block"
clock = { kind = "volume", threshold = 5000 }
model = { kind = "acd", params = { omega = 0.1, alpha = [0.1], beta = [0.8] } }
"""


def write_ticks(path, count):
    """Interleaved symbols that each trade about once a second."""
    import numpy as np
    import polars as pl

    from intertick.cli.table_files import table_writer

    random, names = np.random.default_rng(0), pl.Series([f"S{n:02d}" for n in range(SYMBOLS)])

    def piece(start, rows):
        times = start + random.exponential(10**9 / SYMBOLS, rows).astype(np.int64).cumsum()
        return pl.DataFrame(
            {
                "symbol": names.gather(random.integers(0, SYMBOLS, rows)),
                "time": pl.Series(times).cast(pl.Datetime("ns", "UTC")),
                "price": random.integers(9_990, 10_010, rows) / 100,
                "size": 100.0 * random.geometric(0.4, rows),
            }
        )

    time = 1_735_689_600 * 10**9
    with table_writer(path, path.suffix[1:], piece(time, 0)) as write:
        for done in range(0, count, PIECE):
            write(table := piece(time, min(PIECE, count - done)))
            time = table["time"].to_physical()[-1]


def make_ticks(path, count):
    """In another process, because a child's peak memory starts at its parent's."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(write_ticks, (path, count))
    return path


def intertick(*arguments):
    """Run a command, and give its peak resident bytes and its processor seconds."""
    command = [sys.executable, "-m", "intertick", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit, usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=50_000_000, help="of the larger replay")
    parser.add_argument("--format", choices=["parquet", "csv", "jsonl"], default="parquet")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ticks, config, models = (folder / n for n in (f"t.{given.format}", "c.toml", "m.json"))
        replay = ("replay", ticks, "-m", models, "-o", folder / "out", "--format", given.format)
        config.write_text(CONFIG)
        intertick("fit", make_ticks(ticks, PIECE), "-c", config, "-o", models)
        intertick(*replay)  # compiling takes memory, which would flatter the ratio
        peaks, rows = [], []
        for count in (given.ticks // 10, given.ticks):
            make_ticks(ticks, count)
            peak, seconds = intertick(*replay)
            peaks.append(peak)
            rows.append([f"{count:,}", f"{peak / 1e6:.0f}", f"{seconds:.1f}"])
    print_table(
        [f"Ticks ({given.format} in and out)", "Peak memory, MB", "Processor time, s"], rows
    )
    met = peaks[1] <= 1.5 * peaks[0] and peaks[1] < 1e9
    print(f"Ratio {peaks[1] / peaks[0]:.2f}: the target is {'met' if met else 'missed'}.")


if __name__ == "__main__":
    main()
