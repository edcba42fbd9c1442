"""Replay, `Engine.update`, fitting on two cores, and how each grows with the data."""

import tempfile
from functools import partial
from pathlib import Path

import numba
import polars as pl

import intertick as it
from benchmarks.common import best_seconds, print_table
from benchmarks.markets import one_forecaster, simulated_ticks, weibull_models
from intertick.cli.replaying import replay_to_files
from intertick.ticks.options import ReadOptions
from intertick.ticks.reading import stream_ticks

TICKS = 4_000_000
UPDATES = 200_000


def replayer(folder, count, symbols):
    """What `intertick replay` does once the model file is loaded."""
    ticks, path = simulated_ticks(count, symbols), folder / f"{count}-{symbols}.parquet"
    ticks.write_parquet(path)
    models = weibull_models(ticks)
    return lambda: replay_to_files(
        it.Engine(models), stream_ticks([path], ReadOptions()), folder / "out", "parquet"
    )


def replay_rows(folder):
    single = replayer(folder, TICKS, 1)
    (output,) = single()
    table = pl.read_parquet(output)

    def polars_alone():
        pl.read_parquet(folder / f"{TICKS}-1.parquet")
        table.write_parquet(folder / "copy.parquet")

    others = [(TICKS, 2000), (TICKS // 10, 1), (TICKS // 10, 200)]
    peer, one, many, tenth, tenth_of_many = best_seconds(
        polars_alone, single, *(replayer(folder, *each) for each in others)
    )
    rate = f"{TICKS / one / 1e6:.1f} million ticks/s"
    yield f"Parquet replay ({rate}), against polars' read and write", one / peer, "≤ 2"
    yield "The same with 2,000 symbols, against one", many / one, "≤ 1.5"
    yield "Replay of 10 times the ticks", one / tenth, "≤ 11"
    yield "Replay of 10 times the symbols, each with as many ticks", many / tenth_of_many, "≤ 11"


def update_rows():
    frame = simulated_ticks(UPDATES)
    models = weibull_models(frame)
    ticks = [it.Tick(*row) for row in frame.with_columns(pl.col("time").cast(pl.Int64)).rows()]
    empty = numba.njit(lambda: None)

    def update():
        step = it.Engine(models).update
        for tick in ticks:
            step(tick)

    def call_empty():
        for _ in ticks:
            empty()

    ours, floor = (seconds / UPDATES * 1e6 for seconds in best_seconds(update, call_empty))
    work = f"`Engine.update` ({ours:.1f} µs), against an empty numba call ({floor:.2f} µs)"
    yield work, ours / floor, "≤ 20"


def fit_rows():
    config = one_forecaster({"kind": "acd", "innovation": "weibull"}, seasonality={"kind": "ipi"})
    hundred, ten = simulated_ticks(10_000_000, 100), simulated_ticks(1_000_000, 10)
    short = simulated_ticks(100_000, 10)
    cases = [(hundred, 1), (hundred, 2), (ten, 1), (short, 1)]
    one_core, two_cores, fewer, shorter = best_seconds(
        *(partial(it.fit, ticks, config, jobs=jobs) for ticks, jobs in cases), repeats=3
    )
    yield "Fitting 100 symbols: speed on 2 cores, against 1", one_core / two_cores, "≥ 1.7"
    yield "Fitting 10 times the ticks", fewer / shorter, "≤ 11"
    yield "Fitting 10 times the symbols", one_core / fewer, "≤ 11"


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [*replay_rows(Path(folder)), *update_rows(), *fit_rows()]
    print_table(["Work", "Ratio", "Target"], [(w, f"{r:.2f}", t) for w, r, t in rows])


if __name__ == "__main__":
    main()
