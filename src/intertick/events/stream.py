"""From admitted ticks to event rows, by the same kernels in fitting and online."""

import math

import numpy as np

from intertick.estimation import spells
from intertick.events import clock_layout as c
from intertick.events.bar_clock import advance_bar
from intertick.events.batch import ASK, BID, OUTSIDE_SESSION, PRICE, SIZE, TIME, VERDICT, Batch
from intertick.events.spell_clock import advance_spell
from intertick.numerics.jit import Floats, Ints, kernel


@kernel(forceinline=True)
def advance(
    clock: Floats,
    counters: Ints,
    levels: Floats,
    calendar: Ints,
    ints: Ints,
    floats: Floats,
    i: int,
    event: Floats,
) -> int:
    """Offer tick i to a clock. On an event, `event` is complete but for its seasonal factors."""
    row, time, price, size = ints[VERDICT, i], ints[TIME, i], floats[PRICE, i], floats[SIZE, i]
    bid, ask = floats[BID, i], floats[ASK, i]
    mid = 0.5 * bid + 0.5 * ask if 0.0 < bid <= ask < math.inf else math.nan
    if clock[c.USE_MID] and mid > 0.0:
        price = mid
    if clock[c.KIND] == c.BAR and row >= OUTSIDE_SESSION:
        return advance_bar(clock, counters, levels, calendar, row, time, price, size, event)
    if row < 0:
        return c.NO_EVENT
    event[spells.SPREAD] = (ask - bid) / mid
    return advance_spell(clock, counters, levels, calendar, row, time, price, size, event)


@kernel(forceinline=True)
def event_time(counters: Ints, outcome: int) -> int:
    return counters[c.SPELL_EARLIEST if outcome == c.BAR_CLOSED else c.SPELL_START]


def collect_events(clock: Floats, calendar: Ints, batch: Batch) -> Floats:
    """One symbol's event rows, from ticks that have been through the gate."""
    counters, levels = np.zeros(c.COUNTER_WIDTH, dtype=np.int64), np.zeros(c.LEVEL_WIDTH)
    parts, position = [np.empty((0, spells.EVENT_WIDTH))], 0
    while position < len(batch):
        events = np.empty((len(batch) + 1024, spells.EVENT_WIDTH))
        position, count = _collect(
            clock, counters, levels, calendar, batch.ints, batch.floats, position, events
        )
        parts.append(events[:count])
    return parts[1] if len(parts) == 2 else np.concatenate(parts)


@kernel
def _collect(
    clock: Floats,
    counters: Ints,
    levels: Floats,
    calendar: Ints,
    ints: Ints,
    floats: Floats,
    i: int,
    events: Floats,
) -> tuple[int, int]:
    count = 0
    while i < ints.shape[1] and count < len(events):
        outcome = advance(clock, counters, levels, calendar, ints, floats, i, events[count])
        count += outcome != c.NO_EVENT
        i += outcome <= c.EVENT
    return i, count
