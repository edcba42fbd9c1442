"""A small seeded market, and conversions between tables and objects."""

import datetime as dt
from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from intertick.schema import SECOND
from intertick.ticks.tick import COLUMNS, Tick

NEW_YORK = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
_ALWAYS = ("symbol", "time", "price", "size")


def ns(text: str, zone: str = "America/New_York") -> int:
    """A wall-clock time as nanoseconds since 1970."""
    moment = dt.datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone))
    return int(moment.replace(microsecond=0).timestamp()) * SECOND + moment.microsecond * 1000


def table(ticks: Sequence[Tick]) -> pl.DataFrame:
    """A tick table from Tick objects."""
    names = [name for name in COLUMNS if name in _ALWAYS or any(getattr(t, name) for t in ticks)]
    columns = {name: [getattr(t, name) for t in ticks] for name in names}
    frame = pl.DataFrame(columns, strict=False)
    return frame.with_columns(pl.col("time").cast(pl.Datetime("ns", "UTC")))


def as_objects(ticks: pl.DataFrame) -> list[Tick]:
    rows = ticks.with_columns(pl.col("time").cast(pl.Int64)).iter_rows(named=True)
    return [Tick(**row) for row in rows]


def as_rows(records: pl.DataFrame) -> list[dict[str, Any]]:
    return records.with_columns(pl.col("time").cast(pl.Int64)).to_dicts()


def market(
    seed: int = 0,
    symbols: Sequence[str] = ("A", "B"),
    days: int = 4,
    pace: float = 25.0,
    first_day: str = "2024-03-07",
) -> pl.DataFrame:
    """New York trades, by default from a Thursday, over a weekend and a change of the clocks.

    They have clustered durations, millisecond stamps, ties, quotes and some after-hours ticks.
    `pace` is about the mean duration in seconds.
    """
    random, rows = np.random.default_rng(seed), []
    dates = np.busday_offset([dt.date.fromisoformat(first_day)], np.arange(days))
    for symbol in symbols:
        activity, mid = 0.0, 100.0
        for date in dates:
            opens, second = ns(f"{date} 09:30"), -60.0
            while second < 23_500:
                activity = 0.97 * activity + 0.12 * random.standard_normal()
                season = 0.6 + 0.8 * np.sin(np.pi * second / 23_400) ** 2
                if random.random() > 0.1:
                    second += pace * season * np.exp(activity) * random.weibull(0.9)
                mid *= np.exp(3e-4 * np.exp(-activity / 2) * random.standard_normal())
                bid = round(mid - 0.01, 2)
                price = round(bid + 0.02 * random.integers(2), 2)
                time = opens + int(second * 1000) * 10**6
                size = 100.0 * random.geometric(0.4)
                rows.append(Tick(symbol, time, price, size, bid, round(bid + 0.02, 2)))
    return table(rows).sort("time", maintain_order=True)
