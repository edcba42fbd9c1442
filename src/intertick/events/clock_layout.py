"""A clock as kernels see it: packed settings, and a state of integers and floats."""

import numpy as np

from intertick.events.clocks import BarClock, Clock, FittedClock, PriceClock
from intertick.events.session import Session
from intertick.numerics.jit import Floats
from intertick.schema import DAY, span_ns

# Packed settings. Spans are in nanoseconds.
(
    KIND,
    NEVER_CLOSES,
    USE_MID,
    MIN_GAP,
    THRESHOLD,
    RELATIVE,
    OVERSHOOT,
    CENSOR_WINDOW,  # 0 when spells end at the close
    INTERVAL,  # 0 for one bar a session
    MEASURE,
    WEEKDAY_BITS,
    CLOCK_SIZE,
) = range(12)
TRADE, PRICE, VOLUME, BAR = range(4)
SUM_VOLUME, SUM_TRADES, SUM_VARIANCE = range(3)

# The state's integers. Snapshots store both arrays, and a new clock is all zeros.
(
    SEQ,  # records published
    STARTED,
    SPELL_START,  # the last event's time, or the open bar's start
    SPELL_EARLIEST,  # the earliest that the last event can really have happened
    STRETCH_CLOSE,  # the close of the stretch that held the last tick
    LAST_CLOSE,  # and of the one before that had ticks
    BAR_END,
    BAR_IS_GUESS,  # no tick has yet shown that the open bar's day is a trading day
    EMPTY_BARS,
    COUNTER_WIDTH,
) = range(10)
# The state's floats.
(
    REFERENCE,  # a price clock's reference, or a bar's last price
    EVENT_PRICE,
    TOTAL,  # the size or measure so far
    TICK_COUNT,
    TIED_COUNT,
    TIED_TOTAL,
    START_FRACTION,
    START_WEEKDAY,
    LEVEL_WIDTH,
) = range(9)

# What a clock made of a tick. After a bar's outcomes the same tick is offered again.
NO_EVENT, EVENT, BAR_CLOSED, FIRST_BAR_OPENED = range(4)


def pack_clock(clock: Clock, fitted: FittedClock, session: Session) -> Floats:
    packed = np.zeros(CLOCK_SIZE)
    packed[KIND] = ("trade", "price", "volume", "bar").index(clock.kind)
    packed[NEVER_CLOSES] = session.never_closes
    packed[USE_MID] = fitted.use_mid
    packed[THRESHOLD] = fitted.threshold
    packed[OVERSHOOT] = fitted.overshoot
    packed[WEEKDAY_BITS] = sum(1 << day for day in set(fitted.weekdays))
    if isinstance(clock, BarClock):
        packed[INTERVAL] = 0 if clock.interval == "session" else span_ns(clock.interval) % DAY
        packed[MEASURE] = ("volume", "trades", "variance").index(clock.measure)
    elif clock.min_gap:
        packed[MIN_GAP] = span_ns(clock.min_gap)
    if isinstance(clock, PriceClock):
        packed[RELATIVE] = clock.unit == "bps"
        packed[CENSOR_WINDOW] = span_ns(clock.censor_window) * (clock.overnight == "censor")
    return packed
