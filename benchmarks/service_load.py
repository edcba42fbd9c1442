"""What the service's benchmarks feed it: a Weibull ACD, and ticks of many symbols."""

import numpy as np
import polars as pl

import intertick as it

PARAMS = {"omega": 0.1, "alpha": [0.1], "beta": [0.8], "shape": 0.8}


def make_ticks(count, symbols, rate, start, seed=0):
    """Poisson arrivals at `rate` a second from the time `start`. Each causes one forecast."""
    random = np.random.default_rng(seed)
    gaps = 1 + random.exponential(1e9 / rate, count).astype(np.int64)
    names = pl.Series([f"S{number:04}" for number in range(symbols)])
    return pl.DataFrame(
        {
            "symbol": names.gather(random.integers(symbols, size=count)),
            "time": pl.Series(start + gaps.cumsum()).cast(pl.Datetime("ns", "UTC")),
            "price": (100 + random.standard_normal(count)).round(2),
            "size": 100.0 * random.geometric(0.4, count),
        }
    )


def make_models(symbols):
    model = {"kind": "acd", "innovation": "weibull", "params": PARAMS}
    forecaster = {"name": "next_trade", "clock": {"kind": "trade"}, "model": model}
    history = make_ticks(40 * symbols, symbols, rate=symbols, start=1_700_000_000 * 10**9)
    return it.fit(history, {"forecaster": [forecaster]})
