"""From admitted ticks to event rows. Fitting and the engine both use these kernels."""

import math

import numpy as np

from intertick.estimation.spells import EVENT, EVENT_WIDTH
from intertick.events.bar_clock import advance_bar
from intertick.events.batch import ASK, BID, OUTSIDE_SESSION, PRICE, SIZE, TIME, VERDICT, Batch
from intertick.events.calendar import first_closing_after
from intertick.events.clock_layout import (
    AMOUNTS,
    AMOUNTS_WIDTH,
    CLOCK,
    CLOCK_KIND,
    COUNTERS,
    OUTCOME,
)
from intertick.events.spell_clock import advance_spell
from intertick.numerics.jit import Floats, Ints, kernel


@kernel(forceinline=True)
def advance(
    clock: Floats,
    counters: Ints,
    amounts: Floats,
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
    if clock[CLOCK.use_mid] and mid > 0.0:
        price = mid
    if clock[CLOCK.kind] == CLOCK_KIND.bar and row >= OUTSIDE_SESSION:
        return advance_bar(clock, counters, amounts, calendar, row, time, price, size, event)
    if row < 0:
        return OUTCOME.no_event
    event[EVENT.spread] = (ask - bid) / mid
    return advance_spell(clock, counters, amounts, calendar, row, time, price, size, event)


@kernel(forceinline=True)
def is_taken(outcome: int) -> bool:
    """Whether the clock is done with the tick. One that closed or opened a bar is offered again."""
    return outcome <= OUTCOME.event


@kernel(forceinline=True)
def last_event_time(clock: Floats, counters: Ints) -> int:
    """On a bar clock, the end of the last bar that closed."""
    on_bars = clock[CLOCK.kind] == CLOCK_KIND.bar
    return counters[COUNTERS.spell_earliest if on_bars else COUNTERS.spell_start]


def collect_events(
    clock: Floats, calendar: Ints, batch: Batch, state: tuple[Ints, Floats] | None = None
) -> Floats:
    """One symbol's event rows, from ticks that have been through the gate.

    `state` has the counters and the amounts of a clock that has already run.
    """
    return collect_timed_events(clock, calendar, batch, state)[0]


def collect_timed_events(
    clock: Floats, calendar: Ints, batch: Batch, state: tuple[Ints, Floats] | None = None
) -> tuple[Floats, Ints]:
    """Those rows, and each event's time as its record has it."""
    counters, amounts = np.zeros(len(COUNTERS), dtype=np.int64), np.zeros(AMOUNTS_WIDTH)
    if state:
        counters[:], amounts[:] = state
    parts, position = [(np.empty((0, EVENT_WIDTH)), np.empty(0, dtype=np.int64))], 0
    while position < len(batch):
        events = np.empty((len(batch) + 1024, EVENT_WIDTH))
        times = np.empty(len(events), dtype=np.int64)
        position, count = _collect(
            clock, counters, amounts, calendar, batch.ints, batch.floats, position, events, times
        )
        parts.append((events[:count], times[:count]))
    if len(parts) == 2:
        return parts[1]
    all_events, all_times = zip(*parts, strict=True)
    return np.concatenate(all_events), np.concatenate(all_times)


@kernel
def _collect(
    clock: Floats,
    counters: Ints,
    amounts: Floats,
    calendar: Ints,
    ints: Ints,
    floats: Floats,
    i: int,
    events: Floats,
    times: Ints,
) -> tuple[int, int]:
    count = 0
    while i < ints.shape[1] and count < len(events):
        outcome = advance(clock, counters, amounts, calendar, ints, floats, i, events[count])
        times[count] = last_event_time(clock, counters)
        count += outcome != OUTCOME.no_event
        i += is_taken(outcome)
    return i, count


def describe_silence(
    clock: Floats, counters: Ints, amounts: Floats, calendar: Ints, now: int
) -> Floats | None:
    """The event that a trade at the last price would be at `now`, when the market is open.

    None at the very time of the last event. The clock's state is left as it is.
    """
    clock = clock.copy()
    clock[CLOCK.min_gap] = 0.0
    event, price = np.full(EVENT_WIDTH, np.nan), float(amounts[AMOUNTS.reference])
    state, row = (counters.copy(), amounts.copy()), first_closing_after(calendar, now)
    outcome = advance_spell(clock, *state, calendar, row, now, price, 0.0, event)
    return event if outcome == OUTCOME.event else None
