"""What `evaluate` costs on a market of thousands of symbols, and how much it prints."""

import logging
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

import intertick as it
from benchmarks.common import print_table
from benchmarks.whole_market import SESSION, market_ticks

FIRST_SCORED_DAY = "2026-01-08"
TICKS_A_SYMBOL = 1000
FORECASTERS = {
    "`acd`, own fits": {"model": {"kind": "acd"}},
    "`hazard`, shared": {"model": {"kind": "hazard"}, "shared": True},
    "`risk`, shared": {"model": {"kind": "risk"}, "shared": True},
}


def measure(ticks, settings):
    forecaster = {"name": "f", "clock": {"kind": "trade"}, **settings}
    seen = ticks.filter(~pl.col("symbol").str.ends_with("7"))
    models = it.fit(seen, {"session": SESSION, "forecaster": [forecaster]}, end=FIRST_SCORED_DAY)
    it.evaluate(ticks.filter(symbol=models.symbols[len(models.symbols) // 4]), models)  # compiles
    started = time.process_time()
    evaluation = it.evaluate(ticks, models, start=FIRST_SCORED_DAY)
    seconds = time.process_time() - started
    with tempfile.TemporaryDirectory() as folder:
        evaluation.save_report(report := Path(folder) / "report.html")
        megabytes = report.stat().st_size / 1e6
    scored, lines = len(evaluation.by_symbol), len(evaluation.summary().splitlines())
    return f"{scored:,}", f"{seconds:.0f} s", lines, f"{megabytes:.1f} MB"


def main(symbols=3000):
    logging.disable(logging.WARNING)
    ticks = market_ticks(TICKS_A_SYMBOL * symbols, symbols)
    header = ("Forecaster", "Symbols scored", "CPU time", "Lines printed", "Report")
    print_table(header, [(name, *measure(ticks, each)) for name, each in FORECASTERS.items()])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
