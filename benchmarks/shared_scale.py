"""Shared fits of a whole market, from a Parquet file: their time, file size and peak memory.

With 5,000 symbols and 10 million ticks, the targets are at most 30 times one busy symbol's own fit,
and a file under 10 MB. With 50 million ticks, the target is under 2 GB of memory. The busy symbol
is the tenth busiest. Each fit has a process of its own, starts no other, and is timed once its
kernels are loaded. The temporary folder needs 4 GB.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import polars as pl

import intertick as it
from benchmarks.common import print_table
from benchmarks.whole_market import SESSION, market_ticks, symbol_names, write_market

BUSY_RANK = 10
FORECASTERS = {
    "hazard": {"seasonality": {"kind": "ipi"}, "horizons": ["100ms", "1s", "10s"]},
    "risk": {"horizons": ["10s", "1m", "5m"]},
}


class Cost(NamedTuple):
    wall: float
    processor: float
    memory: int
    size: int


def config(kinds, shared):
    common = {"clock": {"kind": "trade"}, "shared": shared}
    tables = [{"name": k, "model": {"kind": k}, **FORECASTERS[k], **common} for k in kinds]
    return {"session": SESSION, "forecaster": tables}


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def load_kernels(settings):
    it.fit(market_ticks(3000, 1, days=2), settings)


def measure(path, settings, symbols):
    load_kernels(settings)
    wall, processor = time.perf_counter(), time.process_time()
    models = it.fit(path, settings)
    size = len(models.to_bytes())
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    if len(models.symbols) != symbols or models.failures:
        raise RuntimeError(f"{len(models.symbols)} symbols were fitted, not {symbols}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(wall, processor, peak * (1 if sys.platform == "darwin" else 1024), size)


def write_symbol(market, symbol, path):
    ticks = pl.scan_parquet(market).filter(symbol=symbol).collect()
    ticks.write_parquet(path)
    return len(ticks)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=5000)
    parser.add_argument("--ticks", type=int, default=10_000_000, help="for time and size")
    parser.add_argument("--most-ticks", type=int, default=50_000_000, help="for memory")
    given, rows, verdicts = parser.parse_args(), [], []

    def fit(path, ticks, symbols, kinds, shared):
        apart(load_kernels, config(kinds, shared))  # compiling would add to the peak memory
        cost = apart(measure, path, config(kinds, shared), symbols)
        name = f"{'Shared' if shared else 'Own'} {' and '.join(kinds)}"
        times = (f"{cost.wall:.1f}", f"{cost.processor:.1f}")
        sizes = (f"{cost.memory / 1e6:,.0f}", f"{cost.size / 1e6:.2f}")
        rows.append([name, f"{symbols:,}", f"{ticks:,}", *times, *sizes])
        return name, cost

    def judge(text, met):
        verdicts.append(f"{text}: the target is {'met' if met else 'missed'}.")

    with tempfile.TemporaryDirectory() as folder:
        market, busy = Path(folder, "market.parquet"), Path(folder, "busy.parquet")
        apart(write_market, market, given.ticks, given.symbols)
        count = apart(write_symbol, market, symbol_names(BUSY_RANK)[-1], busy)
        for kinds in (["hazard"], ["hazard", "risk"]):
            _, own = fit(busy, count, 1, kinds, shared=False)
            name, cost = fit(market, given.ticks, given.symbols, kinds, shared=True)
            wall, processor = cost.wall / own.wall, cost.processor / own.processor
            ratios = f"{wall:.1f} times the own fit, and {processor:.1f} in processor time"
            judge(f"{name} takes {ratios}", max(wall, processor) <= 30)
            judge(f"Its file has {cost.size / 1e6:.1f} MB", cost.size < 10e6)
        apart(write_market, market, given.most_ticks, given.symbols)
        _, cost = fit(market, given.most_ticks, given.symbols, ["hazard", "risk"], shared=True)
        judge(f"The largest fit peaks at {cost.memory / 1e9:.2f} GB", cost.memory < 2e9)
    header = ["Fit", "Symbols", "Ticks", "Time, s", "Processor time, s", "Peak memory, MB"]
    print_table([*header, "File, MB"], rows)
    print("\n".join(verdicts))


if __name__ == "__main__":
    main()
