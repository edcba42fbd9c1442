"""The threshold that an unseen symbol learns from its own ticks."""

import numpy as np
import polars as pl
import pytest
from pydantic import TypeAdapter

from intertick.estimation.spells import EVENT
from intertick.events.calendar import build_calendar
from intertick.events.clock_layout import pack_clock
from intertick.events.clocks import Clock, FittedClock
from intertick.events.gate import through_gate
from intertick.events.session import Session
from intertick.events.stream import collect_events
from tests.markets import NEW_YORK, SECOND, ns

SESSION = Session(**NEW_YORK)
CALENDAR = build_calendar(SESSION)
DAY_SECONDS = 23_400


def walk(days=4, gap=1.0, step=0.01, price=100.0, spread=0.02, sizes=(1, 200)):
    random, count = np.random.default_rng(0), int(DAY_SECONDS / gap)
    opens = [ns(f"2024-04-{day:02} 09:30") for day in range(1, days + 1)]
    offsets = (np.arange(count) * gap * SECOND).astype(int)
    prices = price + step * random.choice([-1, 0, 1], days * count).cumsum()
    return pl.DataFrame(
        {
            "symbol": "A",
            "time": pl.Series(np.add.outer(opens, offsets).ravel()).cast(pl.Datetime("ns", "UTC")),
            "price": prices,
            "size": random.integers(*sizes, days * count).astype(float),
            "bid": prices - spread / 2,
            "ask": prices + spread / 2,
        }
    )


def events_by_day(ticks, clock, start, learns=True):
    fitted = FittedClock(threshold=start, learns=learns)
    packed = pack_clock(TypeAdapter(Clock).validate_python(clock), fitted, SESSION)
    events = collect_events(packed, CALENDAR, through_gate("A", ticks, CALENDAR, None)[0])
    opening = np.flatnonzero(np.isnan(events[:, EVENT.value]))
    return np.diff([*opening, len(events)]) - 1


@pytest.mark.parametrize("error", [1e-3, 1, 1e3])
@pytest.mark.parametrize(
    ("clock", "right"),
    [
        ({"kind": "price"}, 9e-4),  # as a share of the price
        ({"kind": "price", "unit": "bps"}, 9e-4),
        ({"kind": "volume"}, 1.2e6),  # as size times price
    ],
    ids=["price", "bps", "volume"],
)
def test_the_rate_comes_near_the_wanted_one_from_a_start_far_off(clock, right, error):
    counts = events_by_day(walk(), {**clock, "events_per_day": 200}, right * error)
    assert 100 < counts[0] < 300
    assert counts[1:].mean() == pytest.approx(200, rel=0.2)


def test_a_symbol_too_thin_for_the_rate_has_an_event_at_each_move_and_can_wake_up():
    thin, clock = walk(gap=600.0), {"kind": "price", "events_per_day": 200}
    moves = (thin["price"].diff().abs() > 1e-9).to_numpy().reshape(4, -1)[:, 1:].sum(axis=1)
    assert events_by_day(thin, clock, 1e-3)[1:].tolist() == moves[1:].tolist()
    woken = pl.concat([thin.head(39 * 2), walk().slice(2 * DAY_SECONDS)])
    assert events_by_day(woken, clock, 1e-3)[2:].max() < 400


def test_a_price_that_never_moves_has_no_events():
    counts = events_by_day(walk(gap=60.0, step=0.0), {"kind": "price", "events_per_day": 200}, 1e-3)
    assert counts.tolist() == [0] * 4


def test_a_multiple_of_the_spread_is_that_of_the_symbols_own_spread():
    ticks, clock = walk(days=2, spread=0.04), {"kind": "price", "threshold": 2, "unit": "spread"}
    fixed = events_by_day(ticks, {"kind": "price", "threshold": 0.08}, 0.08, learns=False)
    assert events_by_day(ticks, clock, 0.5).tolist() == fixed.tolist()
