"""Replay, `Engine.update`, fitting on two cores, and how each grows with the data."""

import tempfile
from functools import partial
from pathlib import Path

import numba
import numpy as np
import polars as pl

import intertick as it
from benchmarks.common import best_seconds, print_table
from benchmarks.markets import one_forecaster, simulated_ticks, weibull_models
from intertick.cli.replaying import replay_to_files
from intertick.ticks.files.reading import Reading
from intertick.ticks.options import ReadOptions

TICKS = 4_000_000
UPDATES = 200_000


def replayer(folder, count, symbols):
    """What `intertick replay` does once the model file is loaded."""
    ticks, path = simulated_ticks(count, symbols), folder / f"{count}-{symbols}.parquet"
    ticks.write_parquet(path)
    models = weibull_models(ticks)
    return lambda: replay_to_files(
        it.Engine(models), Reading(path, ReadOptions()).batches(), folder / "out", "parquet"
    )


def replay_rows(folder):
    single = replayer(folder, TICKS, 1)
    (output,) = single().records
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
    bare, with_arrays = numba.njit(lambda: None), numba.njit(lambda theta, state, work, event: None)
    array = np.zeros(8)

    def update():
        step = it.Engine(models).update
        for tick in ticks:
            step(tick)

    def call_with_arrays():
        for _ in ticks:
            with_arrays(array, array, array, array)

    def call_bare():
        for _ in ticks:
            bare()

    timings = best_seconds(update, call_with_arrays, call_bare)
    ours, floor, lowest = (seconds / UPDATES * 1e6 for seconds in timings)
    work = f"`Engine.update` ({ours:.1f} µs), against an empty numba call with a step's four arrays"
    yield f"{work} ({floor:.2f} µs)", ours / floor, "≤ 20"
    yield f"The same, against one without arguments ({lowest:.2f} µs)", ours / lowest, ""


def fit_rows():
    config = one_forecaster({"kind": "acd", "innovation": "weibull"}, seasonality={"kind": "ipi"})
    hundred, ten = simulated_ticks(2_000_000, 100), simulated_ticks(200_000, 10)
    long = simulated_ticks(2_000_000, 10)
    cases = [(hundred, 1), (hundred, 2), (ten, 1), (long, 1)]
    one_core, two_cores, fewer, longer = best_seconds(
        *(partial(it.fit, ticks, config, jobs=jobs) for ticks, jobs in cases), repeats=3
    )
    yield "Fitting 100 symbols: speed on 2 cores, against 1", one_core / two_cores, "≥ 1.7"
    yield "Fitting 10 times the ticks", longer / fewer, "≤ 11"
    yield "Fitting 10 times the symbols", one_core / fewer, "≤ 11"


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [*replay_rows(Path(folder)), *update_rows(), *fit_rows()]
    print_table(["Work", "Ratio", "Target"], [(w, f"{r:.2f}", t) for w, r, t in rows])


if __name__ == "__main__":
    main()
