import numpy as np
import polars as pl
import pytest

from intertick import Tick
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.estimation.spells import EVENT
from intertick.events.bar_clock import MOST_EMPTY_BARS
from tests.markets import NEW_YORK, SECOND, as_objects, config, market, ns, records, table


def sized(*rows):
    return [Tick("A", ns(f"2024-{time}"), 10.0, size) for time, size in rows]


def bars(ticks, interval, **settings):
    found = records(ticks, {"kind": "bar", "interval": interval}, **settings)
    ends = found["time"].dt.convert_time_zone("America/New_York").dt.strftime("%m-%d %H:%M")
    return list(zip(ends, found["value"], strict=True))


def test_a_tick_at_or_after_the_end_closes_the_bar_in_session_or_not():
    ticks = sized(("03-07 10:00", 1), ("03-07 15:59:59", 2), ("03-07 16:00", 50))
    assert bars(ticks[:2] + sized(("03-08 08:00", 9)), "session") == [("03-07 16:00", 3)]
    assert bars(ticks, "session") == [("03-07 16:00", 3)]


def test_empty_bars_are_zero_but_a_day_without_trades_has_none():
    ticks = sized(("03-07 10:00", 1), ("03-08 17:00", 9), ("03-11 13:00", 2), ("03-11 15:45", 4))
    assert bars(ticks, "3h") == [
        ("03-07 12:30", 1),
        ("03-07 15:30", 0),
        ("03-07 16:00", 0),
        ("03-11 12:30", 0),
        ("03-11 15:30", 2),
    ]


def test_a_session_bar_spans_the_lunch_break_and_ends_at_an_early_close():
    session = {**NEW_YORK, "breaks": [["12:00", "13:00"]], "early_closes": {"2024-03-08": "11:00"}}
    ticks = sized(
        ("03-07 10:00", 1), ("03-07 12:30", 50), ("03-07 14:00", 2), ("03-08 10:00", 4),
        ("03-08 11:00", 8),
    )  # fmt: skip
    assert bars(ticks, "session", session=session) == [("03-07 16:00", 3), ("03-08 11:00", 4)]


def test_the_next_weekday_skips_the_weekend_and_a_holiday_is_corrected():
    days = ["03-06", "03-07", "03-08", "03-12", "03-13", "03-18"]
    ticks = sized(*((f"{day} 10:00", 1) for day in days))
    found = collect_spells(table(ticks), config({"kind": "bar", "interval": "session"}), "f")["A"]
    assert found.column(EVENT.weekday).tolist() == [2, 3, 4, 1, 2]
    assert found.column(EVENT.next_weekday).tolist() == [3, 4, 0, 2, 3]


def test_the_work_of_one_tick_is_bounded():
    ticks = [Tick("A", time * SECOND, 1.0, 1.0) for time in (0, 10**7, 10**7 + 1)]
    found = records(ticks, {"kind": "bar", "interval": "1s"}, session=None)
    assert found["value"].to_list() == [1, *[0] * MOST_EMPTY_BARS, 1]
    assert found["time"].cast(pl.Int64)[-1] == (10**7 + 1) * SECOND


@pytest.mark.parametrize("measure", ["volume", "trades", "variance"])
def test_measures_match_a_group_by(measure):
    ticks = market(symbols=["A"])
    time = pl.col("time").dt.convert_time_zone("America/New_York")
    measures = {
        "volume": pl.col("size").sum(),
        "trades": pl.len(),
        "variance": pl.col("square").sum(),
    }
    expected = (
        ticks.filter(time.dt.time().is_between(pl.time(9, 30), pl.time(16), closed="left"))
        .with_columns(square=pl.col("price").log().diff().over(time.dt.date()) ** 2)
        .group_by(pl.col("time").dt.truncate("30m"), maintain_order=True)
        .agg(value=measures[measure])
    )
    found = records(as_objects(ticks), {"kind": "bar", "interval": "30m", "measure": measure})
    assert len(found) >= 51
    np.testing.assert_allclose(found["value"], expected["value"][: len(found)], rtol=1e-9)
    assert found["expected_duration"].null_count() == len(found)
