"""The trade, price and volume clocks: one tick in, at most one event out."""

import math

from intertick.estimation import spells
from intertick.events import clock_layout as c
from intertick.events.calendar import CLOSE, OPEN, WEEKDAY, day_fraction
from intertick.numerics.jit import Floats, Ints, kernel

# Enough to absorb the rounding of decimal prices and sizes, and far below any tick size.
_ROUNDING = 1e-12


@kernel(forceinline=True)
def advance_spell(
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
    """Take an in-session tick from calendar stretch `row`, and fill `event` if it fires."""
    opens = counters[c.STARTED] == 0
    if counters[c.STRETCH_CLOSE] != calendar[row, CLOSE]:
        counters[c.LAST_CLOSE] = counters[c.STRETCH_CLOSE]
        counters[c.STRETCH_CLOSE] = calendar[row, CLOSE]
        opens |= clock[c.NEVER_CLOSES] == 0.0 and clock[c.CENSOR_WINDOW] == 0.0
    earliest = time
    if opens:
        for column in range(spells.NEXT_SEASON):
            event[column] = math.nan
    else:
        levels[c.TICK_COUNT] += 1.0
        levels[c.TOTAL] += size
        if time - counters[c.SPELL_START] <= clock[c.MIN_GAP]:
            levels[c.REFERENCE] = price
            levels[c.TIED_COUNT] += 1.0
            levels[c.TIED_TOTAL] += size
            return c.NO_EVENT
        if not _qualifies(clock, levels, price):
            return c.NO_EVENT
        was_closed = clock[c.NEVER_CLOSES] == 0.0 and counters[c.SPELL_START] < calendar[row, OPEN]
        if was_closed and time - calendar[row, OPEN] < clock[c.CENSOR_WINDOW]:
            earliest = counters[c.LAST_CLOSE]
        _describe_ended(counters, levels, time, earliest, event)
        event[spells.RETURN] = math.nan if was_closed else log_return(levels[c.EVENT_PRICE], price)

    counters[c.STARTED] = 1
    counters[c.SPELL_START], counters[c.SPELL_EARLIEST] = time, earliest
    levels[c.REFERENCE] = levels[c.EVENT_PRICE] = event[spells.PRICE] = price
    levels[c.TOTAL] = levels[c.TICK_COUNT] = levels[c.TIED_COUNT] = levels[c.TIED_TOTAL] = 0.0
    levels[c.START_FRACTION] = event[spells.NEXT_DAY_FRACTION] = day_fraction(calendar, row, time)
    levels[c.START_WEEKDAY] = event[spells.NEXT_WEEKDAY] = calendar[row, WEEKDAY]
    event[spells.SIZE] = size
    return c.EVENT


@kernel(forceinline=True)
def log_return(before: float, after: float) -> float:
    if after == before:
        return 0.0
    ratio = after / before
    return math.log(ratio) if 0.0 < ratio < math.inf else math.log(after) - math.log(before)


@kernel(forceinline=True)
def _qualifies(clock: Floats, levels: Floats, price: float) -> bool:
    if clock[c.KIND] == c.TRADE:
        return True
    if clock[c.KIND] == c.VOLUME:
        return levels[c.TOTAL] >= clock[c.THRESHOLD] * (1.0 - _ROUNDING)
    reference = levels[c.REFERENCE]
    threshold = clock[c.THRESHOLD] * (reference if clock[c.RELATIVE] else 1.0)
    move = abs(price - reference)
    return move > 0.0 and move >= threshold - _ROUNDING * reference


@kernel(forceinline=True)
def _describe_ended(
    counters: Ints, levels: Floats, time: int, earliest: int, event: Floats
) -> None:
    """With each event in [t^l, t^u], x_i lies in [t_i^l - t_{i-1}^u, t_i^u - t_{i-1}^l]."""
    event[spells.VALUE] = (time - counters[c.SPELL_START]) / 1e9
    event[spells.LOWER] = (earliest - counters[c.SPELL_START]) / 1e9
    event[spells.UPPER] = (time - counters[c.SPELL_EARLIEST]) / 1e9
    event[spells.DAY_FRACTION] = levels[c.START_FRACTION]
    event[spells.WEEKDAY] = levels[c.START_WEEKDAY]
    event[spells.TICKS] = levels[c.TICK_COUNT]
    event[spells.TIED_TICKS] = levels[c.TIED_COUNT]
    event[spells.TIED_SIZE] = levels[c.TIED_TOTAL]
