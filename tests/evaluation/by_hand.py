"""A backtest done with `fit` and `Engine` alone, and markets to do it on."""

import datetime as dt
from functools import cache

import numpy as np
import polars as pl

import intertick as it
from tests.markets import NEW_YORK, market

TRADES, MOVES = {"kind": "trade"}, {"kind": "price", "events_per_day": 60}
BARS = {"kind": "bar", "interval": "10m", "measure": "volume"}
ACD = {"kind": "acd"}
# Thursday to Wednesday, over a weekend in which the clocks change.
DAYS = ["2024-03-07", "2024-03-08", "2024-03-11", "2024-03-12", "2024-03-13"]


def forecaster(name, model=ACD, clock=TRADES, **more):
    horizons = {} if clock["kind"] == "bar" else {"horizons": ["20s", "5m"]}
    common = {"allow_unconverged": True, **horizons}
    return {"name": name, "model": model, "clock": clock, **common, **more}


def settings(*forecasters, session=NEW_YORK):
    return {"session": session, "forecaster": list(forecasters)}


def midnight(day, zone="America/New_York"):
    return pl.lit(dt.datetime.fromisoformat(day)).dt.replace_time_zone(zone).dt.epoch("ns")


def before(day, zone="America/New_York"):
    return pl.col("time").dt.epoch("ns") < midnight(day, zone)


@cache
def stocks(seed=5):
    """A trades on all five days, B stops after the third, and C starts on the third."""
    ticks = market(seed, ("A", "B", "C"), days=5, pace=50.0)
    symbol = pl.col("symbol")
    return ticks.filter((symbol != "B") | before(DAYS[3]), (symbol != "C") | ~before(DAYS[2]))


@cache
def coins(seed=5):
    """Five days of a market that never closes. Y is silent from the fourth's eve to the fifth."""
    random, parts = np.random.default_rng(seed), []
    for symbol in "XY":
        waits = 150 * random.exponential(size=4000) * np.exp(0.7 * np.sin(np.arange(4000) / 15))
        seconds = np.cumsum(waits).round(3)
        seconds = seconds[seconds < 5 * 86_400]
        if symbol == "Y":
            seconds = seconds[(seconds < 3 * 86_400 - 900) | (seconds > 4 * 86_400)]
        columns = {
            "symbol": symbol,
            "time": pl.Series((seconds * 1e3).astype(int) + 1_709_769_600_000),
            "price": 100 * np.exp(np.cumsum(random.normal(0, 5e-4, len(seconds)))),
            "size": 1.0 * random.geometric(0.3, len(seconds)),
        }
        parts.append(pl.DataFrame(columns))
    time = (pl.col("time") * 10**6).cast(pl.Datetime("ns", "UTC"))
    return pl.concat(parts).with_columns(time).sort("time")


def run_by_hand(ticks, config, windows, zone="America/New_York"):
    """Each window is three dates: of its training's start, its own start, and its end."""
    engine, fits, parts = None, [], []
    for train_start, start, end in windows:
        fits.append(it.fit(ticks, config, start=train_start, end=start))
        earlier, engine = engine, it.Engine(fits[-1])
        if earlier:
            engine.restore(earlier.snapshot())
        else:
            engine.process(ticks.filter(~before(train_start, zone), before(start, zone)))
        parts.append(engine.process(ticks.filter(~before(start, zone), before(end, zone))))
    return fits, {name: pl.concat(each[name] for each in parts) for name in parts[0]}


def bin_losses(records, within=("p_within_20s", "p_within_5m")):
    """Each New York record's log loss. A horizon that passes the close bounds no bin."""
    wait = pl.col("duration").shift(-1).over("symbol").fill_null(float("inf"))
    local = pl.col("time").dt.convert_time_zone("America/New_York")
    left = (local.dt.truncate("1d").dt.offset_by("16h") - local).dt.total_nanoseconds() / 1e9
    short, long = pl.col(within[0]), pl.when(left > 300).then(within[1]).otherwise(1.0)
    middle = (wait <= 300) | (left <= 300)
    mass = pl.when(wait <= 20).then(short).when(middle).then(long - short).otherwise(1 - long)
    return records.with_columns(expected=-mass.log()).filter(left > 20)
