"""The event rules, through the engine with a fixed ACD."""

from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick import Tick
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.estimation.spells import EVENT
from tests.markets import SECOND, as_objects, config, market, ns, records, table

OPEN = ns("2024-03-07 09:30")


def at(*rows):
    """Ticks from (seconds after the open, price[, size[, bid, ask]])."""
    return [Tick("A", OPEN + round(row[0] * SECOND), *row[1:]) for row in rows]


def test_ties_fire_once_and_get_no_jitter():
    ticks = [Tick("A", time, 1.0) for time in (0, 0, 0, 10**6)]
    assert records(ticks, session=None)["duration"].to_list() == [None, 0.001]


def test_min_gap_is_measured_from_the_event():
    ticks = at((0, 1.0), (0.004, 1.0), (0.005, 1.0), (0.006, 1.0), (1, 1.0))
    found = records(ticks, {"kind": "trade", "min_gap": "5ms"})
    assert found["duration"].to_list() == [None, 0.006, 0.994]


def test_an_exact_move_counts_despite_rounding():
    ticks = at((0, 10.20), (1, 10.29), (2, 10.30), (3, 10.21), (4, 10.20), (5, 10.10))
    found = records(ticks, {"kind": "price", "threshold": 0.10})
    assert found["duration"].to_list() == [None, 2, 2, 1]


def test_tied_ticks_replace_the_reference_price():
    ticks = at((0, 10.0), (1, 10.1), (1, 10.5), (2, 10.45), (3, 10.4))
    assert records(ticks, {"kind": "price", "threshold": 0.1})["duration"].to_list() == [None, 1, 2]


def test_a_volume_clock_restarts_from_zero_and_counts_ties_towards_the_next():
    ticks = at((0, 1.0, 900), (1, 1.0, 60), (2, 1.0, 900), (3, 1.0, 99), (4, 1.0, 1), (4, 1.0, 500))
    found = records([*ticks, *at((7, 1.0, 0))], {"kind": "volume", "threshold": 100})
    assert found["duration"].to_list() == [None, 2, 2, 3]


def test_basis_points_spreads_and_mid_quotes():
    ticks = at(
        (0, 100.0, 1, 99.9, 100.1),
        (1, 100.3, 1, 99.9, 100.1),
        (2, 100.3, 1, 100.3, 100.5),
        (3, 100.5, 1, 100.3, 100.5),
    )
    for clock, durations in [
        ({"threshold": 30, "unit": "bps"}, [None, 1]),
        ({"threshold": 2.5, "unit": "spread"}, [None, 3]),
        ({"threshold": 0.3, "price": "mid"}, [None, 2]),
    ]:
        assert records(ticks, {"kind": "price", **clock})["duration"].to_list() == durations


def test_the_price_clock_matches_a_literal_version_in_decimals():
    ticks = market(symbols=["A"])
    expected, day, last, reference = [], None, None, None
    local = ticks.with_columns(pl.col("time").dt.convert_time_zone("America/New_York"))
    for time, price in local.select("time", "price").iter_rows():
        price = Decimal(str(price))
        if not "09:30" <= time.strftime("%H:%M") < "16:00":
            continue
        if time.date() != day or (time > last and abs(price - reference) >= Decimal("0.05")):
            expected.append((time - last).total_seconds() if time.date() == day else None)
            day, last, reference = time.date(), time, price
        elif time == last:
            reference = price
    found = records(as_objects(ticks), {"kind": "price", "threshold": 0.05})
    assert len(expected) > 500
    assert found["duration"].to_list() == expected


@pytest.mark.parametrize(
    "clock", [{"kind": "price"}, {"kind": "price", "unit": "bps"}, {"kind": "volume"}]
)
def test_a_threshold_can_be_chosen_for_a_number_of_events_a_day(clock):
    found = records(as_objects(market(symbols=["A"])), {**clock, "events_per_day": 60})
    assert len(found) / 4 == pytest.approx(60, rel=0.12)


@pytest.mark.parametrize(
    ("clock", "reason"),
    [
        ({"kind": "price", "threshold": 1}, "price never changes"),
        ({"kind": "price", "events_per_day": 9}, "price never changes"),
        ({"kind": "price", "threshold": 1, "unit": "spread"}, "needs bid and ask"),
        ({"kind": "trade", "price": "mid"}, "needs bid and ask"),
        ({"kind": "volume", "threshold": 1}, "needs trade sizes"),
    ],
)
def test_a_clock_says_what_the_ticks_lack(clock, reason):
    with pytest.raises(it.FitError, match=reason):
        records(at((0, 1.0), (1, 1.0)), clock)


def test_the_event_row_describes_the_ticks_between_events():
    ticks = at((0, 10.0, 5), (0, 10.0, 7), (1, 10.0, 1), (2340, 11.0, 3, 10.9, 11.1))
    settings = config({"kind": "price", "threshold": 1})
    event = collect_spells(table(ticks), settings, "f")["A"].events[1]
    columns = [EVENT.ticks, EVENT.tied_ticks, EVENT.tied_size, EVENT.size, EVENT.weekday]
    assert event[columns].tolist() == [3, 1, 7, 3, 3]
    assert event[[EVENT.day_fraction, EVENT.next_day_fraction]].tolist() == [0, 0.1]
    assert event[[EVENT.log_return, EVENT.spread]] == pytest.approx([np.log(1.1), 0.2 / 11])


def test_an_event_just_after_the_open_censors_the_spells_on_both_sides():
    times = ["03-07 15:00", "03-08 09:40", "03-08 09:42", "03-08 15:00", "03-11 09:45"]
    ticks = [Tick("A", ns(f"2024-{time}"), 10.0 + i) for i, time in enumerate(times)]
    settings = config({"kind": "price", "threshold": 1, "overnight": "censor"}, {"kind": "sacph"})
    found = collect_spells(table(ticks), settings, "f")["A"]
    minutes = found.events[1:, [EVENT.lower, EVENT.upper]] / 60
    assert minutes.tolist() == [[60, 1120], [2, 1062], [318, 318], [3945, 3945]]
    assert np.isnan(found.column(EVENT.log_return)).tolist() == [True, False, False, True]
