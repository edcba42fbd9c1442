"""Changing or cutting later days changes no earlier score."""

import datetime as dt

import polars as pl
import pytest

import intertick as it
from intertick.evaluation.backtest import confidence
from tests.evaluation.by_hand import BARS, DAYS, MOVES, before, coins, forecaster, settings, stocks

RISK = {"kind": "risk"}
OVERNIGHT = {"kind": "price", "threshold": 0.06, "overnight": "censor"}
OWN = forecaster("acd"), forecaster("bars", clock=BARS), forecaster("moves", clock=MOVES)
SHARED = forecaster("shared", {"kind": "hazard", "hidden": 0}, shared=True)
OWN_RISK = forecaster("risk", RISK, horizons=["5m"])
SHARED_RISK = forecaster("shared_risk", RISK, shared=True, horizons=["5m"])
RUNNING_ON = (
    forecaster("nights", {"kind": "sacph", "bounds": 4}, OVERNIGHT, horizons=["10m", "20h"]),
    forecaster("long_risk", RISK, horizons=["5h"]),
)


def without_after_hours():
    """Its feed ends each day at a quarter to four, so a day's last outcomes are still open."""
    time = pl.col("time").dt.convert_time_zone("America/New_York").dt.time()
    return stocks().filter(time.is_between(dt.time(9, 30), dt.time(15, 45)))


# Each has its ticks, its config, and the first day that is changed.
CASES = {
    "stocks": (stocks, settings(*OWN, SHARED, OWN_RISK, SHARED_RISK), DAYS[4]),
    "early end": (without_after_hours, settings(*OWN[:2], *RUNNING_ON), DAYS[4]),
    "coins": (coins, settings(*OWN[:2], SHARED_RISK, session={}), "2024-03-11"),
}


def changed(ticks, day, zone):
    """From the day on, ticks are fewer and coarser, prices wilder, and one symbol is renamed."""
    later = ticks.filter(~before(day, zone)).gather_every(3)
    later = later.with_columns(
        pl.col("time").dt.truncate("1s"),
        pl.col("^(price|bid|ask)$") * (1 + 0.01 * (pl.int_range(pl.len()) % 3)),
        pl.col("symbol").replace({"C": "D", "Y": "Z"}),
    )
    return pl.concat([ticks.filter(before(day, zone)), later])


def scores_before(day, ticks, config):
    result, earlier = it.backtest(ticks, config, train="2d", ageing=None), pl.col("day") < day
    tables = result.by_day, result.event_losses(), result.event_losses("mse")
    return [table.filter(earlier) for table in tables], result.by_day.filter(~earlier)


@pytest.mark.parametrize("case", CASES)
def test_later_days_change_no_earlier_score(case, monkeypatch):
    monkeypatch.setattr(confidence, "has_arch", lambda: False)  # to save its time
    market, config, day = CASES[case]
    zone = config["session"].get("timezone", "UTC")
    ticks, date = market(), dt.date.fromisoformat(day)
    expected, later = scores_before(date, ticks, config)
    names = {each["name"] for each in config["forecaster"]}
    assert all(names < set(table["forecaster"]) for table in expected)
    for other in (ticks.filter(before(day, zone)), changed(ticks, day, zone)):
        found, other_later = scores_before(date, other, config)
        assert not other_later.equals(later)
        for table, wanted in zip(found, expected, strict=True):
            assert table.equals(wanted)
