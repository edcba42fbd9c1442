"""Large simulated markets, and models for them that need no fitting."""

import numpy as np
import polars as pl

import intertick as it

WEIBULL_ACD = {
    "kind": "acd",
    "innovation": "weibull",
    "params": {"omega": 0.05, "alpha": [0.1], "beta": [0.85], "shape": 0.8},
}
START = 1_767_571_200 * 10**9


def simulated_ticks(count, symbols=1, seed=0):
    """Interleaved ACD trades in a market that never closes. Each symbol has one a second."""
    random = np.random.default_rng(seed)
    durations = it.models.ACD(**WEIBULL_ACD).simulate(count, seed).reshape(symbols, -1)
    times = START + np.cumsum((durations * 1e9).astype(np.int64) + 1, axis=1)
    prices = 100 * np.exp(np.cumsum(random.normal(0, 1e-4, durations.shape), axis=1))
    names = pl.Series([f"S{index:04}" for index in range(symbols)])
    ticks = {
        "symbol": names.gather(np.repeat(np.arange(symbols), durations.shape[1])),
        "time": pl.Series(times.ravel()).cast(pl.Datetime("ns", "UTC")),
        "price": prices.ravel().round(2),
        "size": 100.0 * random.geometric(0.4, count),
    }
    return pl.DataFrame(ticks).sort("time")


def one_forecaster(model=WEIBULL_ACD, **settings):
    forecaster = {"name": "f", "clock": {"kind": "trade"}, "model": model, **settings}
    return {"forecaster": [{"horizons": ["100ms", "1s", "10s"], **forecaster}]}


def weibull_models(ticks):
    return it.fit(ticks.group_by("symbol").head(20), one_forecaster())
