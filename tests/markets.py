"""Small seeded markets and ready models for tests."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

import intertick as it

SECOND = 10**9
NEW_YORK = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
FIXED_ACD = {"kind": "acd", "params": {"omega": 0.1, "alpha": [0.1], "beta": [0.8]}}


def ns(text, zone="America/New_York"):
    moment = dt.datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone))
    return int(moment.replace(microsecond=0).timestamp()) * SECOND + moment.microsecond * 1000


def table(ticks):
    """A tick table from Tick objects."""
    fields = it.Tick.__struct_fields__
    names = [*fields[:4], *(name for name in fields[4:] if any(getattr(t, name) for t in ticks))]
    columns = {name: [getattr(t, name) for t in ticks] for name in names}
    frame = pl.DataFrame(columns, strict=False)
    return frame.with_columns(pl.col("time").cast(pl.Datetime("ns", "UTC")))


def as_objects(ticks):
    rows = ticks.with_columns(pl.col("time").cast(pl.Int64)).iter_rows(named=True)
    return [it.Tick(**row) for row in rows]


def as_rows(records):
    return records.with_columns(pl.col("time").cast(pl.Int64)).to_dicts()


def market(seed=0, symbols=("A", "B"), days=4, pace=25.0, first_day="2024-03-07"):
    """New York trades, by default from a Thursday, over a weekend and a change of the clocks.

    They have clustered durations, millisecond stamps, ties, quotes and some after-hours ticks.
    """
    random, rows = np.random.default_rng(seed), []
    dates = np.busday_offset(first_day, np.arange(days))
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
                rows.append(it.Tick(symbol, time, price, size, bid, round(bid + 0.02, 2)))
    return table(rows).sort("time", maintain_order=True)


def config(clock=None, model=FIXED_ACD, session=NEW_YORK, cleaning=None, **forecaster):
    """A config with one forecaster, named "f"."""
    forecaster = {"name": "f", "clock": clock or {"kind": "trade"}, "model": model, **forecaster}
    return {"session": session or {}, "cleaning": cleaning, "forecaster": [forecaster]}


def records(ticks, *args, **settings):
    """What a fixed ACD publishes for these Tick objects."""
    frame = table(ticks)
    return it.Engine(it.fit(frame, config(*args, **settings))).process(frame)["f"]
