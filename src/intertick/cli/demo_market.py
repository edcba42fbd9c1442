"""The demo's simulated market and its config."""

import numpy as np
import polars as pl

CONFIG = """\
# Written by `intertick demo`, which replaces this folder's files each time.
[session]
timezone = "America/New_York"
open = "09:30"
close = "16:00"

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


def simulated_ticks() -> pl.DataFrame:
    """A week of trades with busy opens and closes, busy periods, and millisecond bursts."""
    random = np.random.default_rng(1)
    tables = [_week(symbol, *traits, random) for symbol, traits in _SYMBOLS.items()]
    return pl.concat(tables).sort("time", maintain_order=True)


def _week(symbol: str, pace: float, price: float, random: np.random.Generator) -> pl.DataFrame:
    times, activity, in_burst = [], 0.0, False
    for day in range(_DAYS):
        second = 0.0
        while second < _DAY_SECONDS:
            times.append(_FIRST_OPEN + day * 86_400_000 + int(second * 1000))
            activity = 0.99 * activity + 0.08 * random.standard_normal()
            in_burst = random.random() < (0.5 if in_burst else 0.15)
            season = 0.5 + np.sin(np.pi * second / _DAY_SECONDS) ** 2
            second += random.exponential(0.02 if in_burst else pace * season * np.exp(activity))
    returns = random.normal(0.0, 1e-4 * np.sqrt(pace), len(times))
    return pl.DataFrame(
        {
            "symbol": symbol,
            "time": pl.Series(np.array(times) * 10**6).cast(pl.Datetime("ns", "UTC")),
            "price": np.round(price * np.exp(np.cumsum(returns)), 2),
            "size": 100.0 * random.geometric(0.4, len(times)),
        }
    )
