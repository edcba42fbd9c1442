"""The demo's simulated market and its config."""

import numpy as np
import polars as pl

from intertick.numerics.jit import Floats

CONFIG = """\
# Written by `intertick demo`, which replaces this folder's files each time.
[session]
timezone = "America/New_York"
open = "09:30"
close = "16:00"

[[forecaster]]
name = "risk"
clock = { kind = "trade" }
model = { kind = "risk", levels = [0.99] }
horizons = ["10s", "1m", "5m"]

[[forecaster]]
name = "next_trade"
clock = { kind = "trade" }
seasonality = { kind = "ipi" }
model = { kind = "hazard" }
horizons = ["100ms", "1s", "10s"]

[[forecaster]]
name = "next_trade_acd"
clock = { kind = "trade" }
seasonality = { kind = "ipi" }
model = { kind = "acd", innovation = "weibull" }
horizons = ["100ms", "1s", "10s"]

[[forecaster]]
name = "price_move"
clock = { kind = "price", threshold = 5, unit = "bps" }
seasonality = { kind = "ipi" }
model = { kind = "acd", innovation = "weibull" }
horizons = ["10s", "1m", "5m"]
"""
FIRST_SCORED_DAY = "2024-06-06"

_FIRST_OPEN = np.datetime64("2024-06-03T13:30", "ms").astype(np.int64)
_DAYS, _DAY_SECONDS = 5, 6.5 * 3600
# For each symbol: the typical seconds between trades, and the first price.
_SYMBOLS = {"SIM-FAST": (2.0, 180.0), "SIM-MID": (4.0, 95.0), "SIM-SLOW": (8.0, 60.0)}
_USUAL_VOLATILITY = 1e-4  # per square root of a second
_SPREAD = 0.02


def simulated_ticks() -> pl.DataFrame:
    """A week of trades with busy opens and closes, busy periods, and millisecond bursts.

    Prices are wildest after the open and when trading is busy, and bounce between bid and ask.
    """
    random = np.random.default_rng(1)
    tables = [_week(symbol, *traits, random) for symbol, traits in _SYMBOLS.items()]
    return pl.concat(tables).sort("time", maintain_order=True)


def _week(symbol: str, pace: float, price: float, random: np.random.Generator) -> pl.DataFrame:
    trades, lull, in_burst = [], 0.0, False
    for day in range(_DAYS):
        second = 0.0
        while second < _DAY_SECONDS:
            trades.append((day, second, lull))
            lull = 0.99 * lull + 0.08 * random.standard_normal()
            in_burst = random.random() < (0.5 if in_burst else 0.15)
            season = 0.5 + np.sin(np.pi * second / _DAY_SECONDS) ** 2
            second += random.exponential(0.02 if in_burst else pace * season * np.exp(lull))
    days, seconds, lulls = np.transpose(trades)
    times = _FIRST_OPEN + (days * 86_400_000 + seconds * 1000).astype(np.int64)
    waits = np.maximum(np.diff(seconds, prepend=0.0), 0.0)
    returns = random.normal(0.0, _volatility(seconds, lulls) * np.sqrt(waits))
    sides = random.spawn(1)[0].choice([-0.5, 0.5], len(times))
    return pl.DataFrame(
        {
            "symbol": symbol,
            "time": pl.Series(times * 10**6).cast(pl.Datetime("ns", "UTC")),
            "price": np.round(price * np.exp(np.cumsum(returns)) + sides * _SPREAD, 2),
            "size": 100.0 * random.geometric(0.4, len(times)),
        }
    )


def _volatility(seconds: Floats, lulls: Floats) -> Floats:
    """A lull is the logarithm of how much longer than usual the waits between trades are."""
    after_open, before_close = np.exp(-seconds / 2400), np.exp((seconds - _DAY_SECONDS) / 1800)
    return np.asarray(
        _USUAL_VOLATILITY * (0.7 + 1.5 * after_open + 0.5 * before_close) * np.exp(-0.7 * lulls)
    )
