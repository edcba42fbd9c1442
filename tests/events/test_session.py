import datetime as dt

import polars as pl
import pytest

import intertick as it
from intertick import Tick
from intertick.engine.config import as_config
from intertick.events.session import Session
from tests.markets import NEW_YORK, config, ns, records, table


def durations(times, session=NEW_YORK, zone="America/New_York"):
    ticks = [Tick("A", ns(time, zone), 1.0) for time in times]
    return records(ticks, session=session)["duration"].to_list()


def test_no_duration_spans_a_weekend_and_the_open_follows_daylight_saving():
    times = ["2024-03-08 15:59:58", "2024-03-08 15:59:59", "2024-03-08 16:00"]
    times += ["2024-03-11 09:29:59", "2024-03-11 09:30", "2024-03-11 09:30:05"]
    assert durations(times) == [None, 1, None, 5]


def test_a_lunch_break():
    session = {"timezone": "Asia/Tokyo", "open": "9:00", "close": "15:00"}
    session["breaks"] = [["11:30", "12:30"]]
    times = [f"2024-03-08 {time}" for time in ("11:28", "11:29", "11:30", "12:30", "12:32")]
    assert durations(times, session, "Asia/Tokyo") == [None, 60, None, 120]


def test_a_half_day_a_late_open_a_holiday_and_listed_days():
    session = {**NEW_YORK, "holidays": ["2024-07-04"], "early_closes": {"2024-07-03": "13:00"}}
    session |= {"late_opens": {"2024-07-05": "11:00"}, "days": ["Wednesday", "thu", "fri"]}
    times = ["03 12:58", "03 12:59", "03 13:00", "04 10:00", "05 10:00", "05 11:00", "06 11:00"]
    assert durations([f"2024-07-{time}" for time in times], session) == [None, 60, None]


def test_a_session_across_midnight_belongs_to_its_closing_date():
    session = {
        "timezone": "America/Chicago",
        "open": "17:00",
        "close": "16:00",
        "days": ["mon", "tue"],
    }
    times = ["02 18:00", "03 16:59", "03 23:59", "04 00:01", "04 16:30", "04 17:00", "04 17:01"]
    found = durations([f"2024-03-{time}" for time in times], session, "America/Chicago")
    assert found == [None, 120, None, 60]


def test_a_market_that_never_closes_has_no_nights():
    times = ["2024-03-09 12:00", "2024-03-10 12:00"]
    assert durations(times, None) == [None, 23 * 3600]
    assert durations(times, {"timezone": "America/New_York"}) == [None, 23 * 3600]


def test_an_open_that_the_spring_change_skips():
    session = {**NEW_YORK, "open": "02:30"}
    assert durations(["2024-03-10 03:29", "2024-03-10 03:30", "2024-03-10 03:31"], session) == [
        None,
        60,
    ]


def test_an_exchange_calendar_is_written_into_the_model_file():
    times = ["03 12:58", "03 12:59", "03 13:00", "04 10:00", "05 09:30", "06 10:00"]
    ticks = table([Tick("A", ns(f"2024-07-{time}"), 1.0) for time in times])
    naive = ticks.with_columns(
        pl.col("time").dt.convert_time_zone("America/New_York").dt.replace_time_zone(None)
    )
    models = it.fit(naive, config(session={"calendar": "XNYS", "holidays": ["2024-08-01"]}))
    session = models.config.session
    assert session.calendar is None
    assert {dt.date(2024, 8, 1), dt.date(2025, 12, 25)} <= set(session.holidays)
    assert it.Engine(models).process(ticks)["f"]["duration"].to_list() == [None, 60, None]


def test_an_exchange_calendar_with_a_break_or_across_midnight():
    times = [f"2024-03-08 {time}" for time in ("11:58", "11:59", "12:30", "13:00")]
    assert durations(times, {"calendar": "XHKG"}, "Asia/Hong_Kong") == [None, 60, None]
    times = ["2024-03-02 23:00", "2024-03-03 23:59", "2024-03-04 00:01"]
    assert durations(times, {"calendar": "CMES"}, "America/Chicago") == [None, 120]


@pytest.mark.parametrize(
    ("session", "message"),
    [
        ({"timezone": "New York"}, "unknown time zone"),
        ({"open": "09:30"}, "both open and close"),
        ({**NEW_YORK, "close": "4pm"}, "not a time of day"),
        ({**NEW_YORK, "breaks": [["08:00", "10:00"]]}, "between open and close"),
        ({**NEW_YORK, "early_closes": {"2024-07-03": "17:00"}}, "not between open and close"),
        ({"holidays": ["2024-07-04"]}, "need open and close"),
    ],
)
def test_a_wrong_session_is_refused(session, message):
    with pytest.raises(it.InputError, match=message):
        as_config(config(session=session))


def test_an_unknown_calendar_is_refused():
    with pytest.raises(it.InputError, match="unknown code 'XNYZ'"):
        durations(["2024-03-08 10:00"], {"calendar": "XNYZ"})


def test_a_calendar_keeps_its_own_time_zone():
    with pytest.raises(it.InputError, match="hours are in America/New_York, not UTC"):
        Session(calendar="XNYS", timezone="UTC").resolved(ns("2024-03-07 10:00"))


def test_a_calendar_whose_hours_grew_after_the_training_data():
    session = Session(calendar="XTKS").resolved(ns("2024-06-03 10:00"))
    assert session.close == "15:30"
    assert session.early_closes[dt.date(2024, 6, 4)] == "15:00"
    assert dt.date(2025, 6, 4) not in session.early_closes
