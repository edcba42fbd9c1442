"""The bar clock: a measure summed over each interval or session.

Bars are laid from each open, and the last one is cut at the close. A day without a trade has no
bars, since it may be a holiday; on any other day, and in a market that never closes, a bar without
a trade is a zero.
"""

import math

from intertick.estimation import spells
from intertick.events import clock_layout as c
from intertick.events.calendar import (
    CLOSE,
    DAY_START,
    OPEN,
    WEEKDAY,
    day_fraction,
    first_closing_after,
)
from intertick.events.spell_clock import log_return
from intertick.numerics.jit import Floats, Ints, kernel

# Bounds the work of one tick: a longer run of empty bars is passed over.
MOST_EMPTY_BARS = 10_000


@kernel
def advance_bar(
    clock: Floats,
    counters: Ints,
    levels: Floats,
    calendar: Ints,
    row: int,
    time: int,
    price: float,
    size: float,
    event: Floats,
) -> int:
    """Close one bar that ended by `time`, or else add the tick. `row` < 0 means out of session."""
    if row < 0 and (counters[c.STARTED] == 0 or counters[c.BAR_IS_GUESS]):
        return c.NO_EVENT
    if counters[c.STARTED] == 0:
        counters[c.STARTED] = 1
        _open_bar(clock, counters, levels, calendar, row, time)
        for column in range(spells.NEXT_SEASON):
            event[column] = math.nan
        _describe_next(levels, price, event)
        return c.FIRST_BAR_OPENED
    if counters[c.BAR_IS_GUESS]:
        first = row
        while first > 0 and calendar[first - 1, DAY_START] == calendar[row, DAY_START]:
            first -= 1
        _open_bar(clock, counters, levels, calendar, first, calendar[first, OPEN])
    if time >= counters[c.BAR_END]:
        _close_bar(clock, counters, levels, calendar, row, time, event)
        return c.BAR_CLOSED
    if row >= 0:
        _add_tick(clock, counters, levels, calendar[row, CLOSE], price, size)
    return c.NO_EVENT


@kernel
def _add_tick(
    clock: Floats, counters: Ints, levels: Floats, close: int, price: float, size: float
) -> None:
    if clock[c.MEASURE] == c.SUM_VOLUME:
        levels[c.TOTAL] += size
    elif clock[c.MEASURE] == c.SUM_TRADES:
        levels[c.TOTAL] += 1.0
    elif levels[c.REFERENCE] > 0.0 and (
        clock[c.NEVER_CLOSES] or counters[c.STRETCH_CLOSE] == close
    ):
        levels[c.TOTAL] += log_return(levels[c.REFERENCE], price) ** 2
    levels[c.TICK_COUNT] += 1.0
    levels[c.REFERENCE] = price
    counters[c.STRETCH_CLOSE] = close
    counters[c.EMPTY_BARS] = 0


@kernel
def _close_bar(
    clock: Floats,
    counters: Ints,
    levels: Floats,
    calendar: Ints,
    row: int,
    time: int,
    event: Floats,
) -> None:
    event[spells.VALUE] = event[spells.LOWER] = event[spells.UPPER] = levels[c.TOTAL]
    event[spells.DAY_FRACTION] = levels[c.START_FRACTION]
    event[spells.WEEKDAY] = levels[c.START_WEEKDAY]
    event[spells.RETURN] = math.nan
    event[spells.TICKS] = levels[c.TICK_COUNT]
    event[spells.TIED_TICKS] = event[spells.TIED_SIZE] = 0.0
    counters[c.EMPTY_BARS] += levels[c.TICK_COUNT] == 0.0
    end = counters[c.SPELL_EARLIEST] = counters[c.BAR_END]

    day = calendar[first_closing_after(calendar, end - 1), DAY_START]
    resume = max(end, time) if counters[c.EMPTY_BARS] >= MOST_EMPTY_BARS else end
    following = first_closing_after(calendar, resume)
    new_day = clock[c.NEVER_CLOSES] == 0.0 and calendar[following, DAY_START] != day
    is_guess = new_day and (resume == end or row < 0)
    if is_guess:
        while following < len(calendar) - 1 and not _is_usual_day(clock, calendar, following):
            following += 1
    _open_bar(clock, counters, levels, calendar, following, max(resume, calendar[following, OPEN]))
    counters[c.BAR_IS_GUESS] = is_guess
    _describe_next(levels, levels[c.REFERENCE], event)


@kernel
def _is_usual_day(clock: Floats, calendar: Ints, row: int) -> bool:
    return (int(clock[c.WEEKDAY_BITS]) >> calendar[row, WEEKDAY]) & 1 == 1


@kernel
def _open_bar(
    clock: Floats, counters: Ints, levels: Floats, calendar: Ints, row: int, time: int
) -> None:
    """Make the bar of stretch `row` that holds `time` the open one."""
    interval = int(clock[c.INTERVAL])
    if interval:
        start = time - (time - calendar[row, OPEN]) % interval
        end = min(start + interval, calendar[row, CLOSE])
    else:
        start, last = calendar[row, DAY_START], row
        while last < len(calendar) - 1 and calendar[last + 1, DAY_START] == start:
            last += 1
        end = calendar[last, CLOSE]
    counters[c.SPELL_START], counters[c.BAR_END], counters[c.BAR_IS_GUESS] = start, end, 0
    levels[c.TOTAL] = levels[c.TICK_COUNT] = 0.0
    levels[c.START_FRACTION] = day_fraction(calendar, row, start)
    levels[c.START_WEEKDAY] = calendar[row, WEEKDAY]


@kernel
def _describe_next(levels: Floats, price: float, event: Floats) -> None:
    event[spells.NEXT_DAY_FRACTION] = levels[c.START_FRACTION]
    event[spells.NEXT_WEEKDAY] = levels[c.START_WEEKDAY]
    event[spells.SIZE], event[spells.SPREAD], event[spells.PRICE] = 0.0, math.nan, price
