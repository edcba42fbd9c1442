"""A clock as kernels see it: packed settings, and a state of integers and floats."""

import numpy as np

from intertick.events.clocks import BarClock, Clock, FittedClock, PriceClock, VolumeClock
from intertick.events.session import Session
from intertick.numerics.jit import Floats
from intertick.numerics.layout import Layout
from intertick.schema import DAY, span_ns

CLOCK_KIND = Layout("trade", "price", "volume", "bar")
MEASURE = Layout("volume", "trades", "variance")
# What a threshold that is not fitted follows.
LEARNS = Layout("nothing", "rate", "spread")

# A clock's settings. Spans are in nanoseconds.
CLOCK = Layout(
    "kind",
    "never_closes",
    "use_mid",
    "min_gap",
    "threshold",
    "relative",  # the threshold is a share of the price
    "overshoot",
    "censor_window",  # 0 when spells end at the close
    "interval",  # 0 for one bar a session
    "measure",
    "weekday_bits",  # bit n is set if weekday n had trades in training
    "learns",
    "learns_overshoot",
    "target",  # of a threshold that learns: seconds a spell, or the multiple of the spread
)
CLOCK_WIDTH = len(CLOCK)

# A clock's state is an array of integers and one of floats. Snapshots store both, so their order
# is fixed. A new clock is all zeros.
COUNTERS = Layout(
    "seq",  # records published
    "started",
    "spell_start",  # the last event's time, or the open bar's start
    "spell_earliest",  # the earliest that the last event can really have happened
    "stretch_close",  # the close of the stretch that held the last tick
    "last_close",  # the close of the stretch with ticks before that one
    "bar_end",
    "bar_is_guess",  # no tick has yet shown that the open bar's day is a trading day
    "empty_bars",
    "history",  # spells that the model has learned from
)
AMOUNTS = Layout(
    "reference",  # the price that a price clock measures moves from, or a bar's last price
    "event_price",
    "total",  # the size or measure so far
    "tick_count",
    "tied_count",
    "tied_total",
    "start_fraction",
    "start_weekday",
    # For `learned_threshold.py`.
    "threshold",
    "smallest_step",  # the smallest size, or price change, so far
    "trial_length",
    "trial_count",  # of spells, or of quotes
    "trial_total",  # their seconds, or their spreads
    # For `learned_overshoot.py`.
    "overshoot_count",
    "overshoot_square",
)
AMOUNTS_WIDTH = len(AMOUNTS)

# What a clock made of a tick.
OUTCOME = Layout("no_event", "event", "bar_closed", "first_bar_opened")


def pack_clock(clock: Clock, fitted: FittedClock, session: Session) -> Floats:
    packed = np.zeros(len(CLOCK))
    packed[CLOCK.kind] = getattr(CLOCK_KIND, clock.kind)
    packed[CLOCK.never_closes] = session.never_closes
    packed[CLOCK.use_mid] = fitted.use_mid
    packed[CLOCK.threshold] = fitted.threshold
    packed[CLOCK.overshoot] = fitted.overshoot
    packed[CLOCK.learns_overshoot] = fitted.learns_overshoot
    packed[CLOCK.weekday_bits] = sum(1 << day for day in set(fitted.weekdays))
    if isinstance(clock, BarClock):
        packed[CLOCK.interval] = 0 if clock.interval == "session" else span_ns(clock.interval) % DAY
        packed[CLOCK.measure] = getattr(MEASURE, clock.measure)
    elif clock.min_gap:
        packed[CLOCK.min_gap] = span_ns(clock.min_gap)
    if fitted.learns and isinstance(clock, PriceClock | VolumeClock):
        if clock.events_per_day:
            packed[CLOCK.learns] = LEARNS.rate
            packed[CLOCK.target] = day_seconds(session) / clock.events_per_day
        else:
            packed[CLOCK.learns], packed[CLOCK.target] = LEARNS.spread, clock.threshold
    if isinstance(clock, PriceClock):
        packed[CLOCK.relative] = clock.unit == "bps"
        packed[CLOCK.censor_window] = span_ns(clock.censor_window) * (clock.overnight == "censor")
    return packed


def day_seconds(session: Session) -> int:
    return sum(closes - opens for opens, closes in session.stretches())
