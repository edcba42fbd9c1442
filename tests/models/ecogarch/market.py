"""Synthetic ticks, for the tests and the benchmarks."""

import numpy as np
import polars as pl
from scipy.signal import lfilter

SESSION = {"timezone": "UTC", "open": "10:00", "close": "16:00"}
MONDAY_OPEN = int(np.datetime64("2024-03-04T10:00", "ns").astype(np.int64))
SECONDS_OPEN = 6 * 3600


def ticks_at(seconds, log_prices):
    """Ticks at these seconds of trading time, which runs on from each close to the next open."""
    day, within = np.divmod(seconds, SECONDS_OPEN)
    times = MONDAY_OPEN + day.astype(np.int64) * 86_400 * 10**9 + np.rint(within * 1e9).astype(int)
    return pl.DataFrame(
        {
            "symbol": "X",
            "time": pl.Series(times).cast(pl.Datetime("ns", "UTC")),
            "price": 100 * np.exp(log_prices),
            "size": 100.0,
        }
    )


def brownian(volatility, days, seed, pace=1.0):
    """A Brownian log price, seen at Poisson times. `volatility` maps the day's fraction to σ."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(days * SECONDS_OPEN * pace)
    seconds = np.sort(rng.uniform(0, days * SECONDS_OPEN, count))
    scale = volatility(seconds / SECONDS_OPEN % 1) * np.sqrt(np.diff(seconds, prepend=0))
    return ticks_at(seconds, np.cumsum(rng.normal(0, scale)))


def config(**changes):
    forecaster = {"name": "v", "clock": {"kind": "trade"}, "model": {"kind": "ecogarch"}}
    return {"session": SESSION, "forecaster": [forecaster | changes]}


def bouncing(count, seed):
    """Durations and returns of trades at the bid or the ask, of which most repeat the price."""
    rng = np.random.default_rng(seed)
    durations, moves = rng.exponential(size=count), rng.random(count) < 0.3
    scale = 1e-4 * np.exp(lfilter([0.03], [1, -0.995], rng.normal(size=moves.sum() + 1)))
    prices = np.cumsum(rng.normal(0, scale / 2)) + scale * rng.choice([-1, 1], len(scale))
    returns = np.zeros(count)
    returns[moves] = np.diff(prices)
    return durations, returns
