"""What the hazard model knows about the next spell, updated in constant time per event.

Features are free of units: times are in typical spells, sizes in typical sizes and returns in
typical returns. One that cannot be known, such as the spread of a tick without quotes, is NaN.
The order of the features is part of the model file, and that of the memory is part of snapshots.
"""

import math

import numpy as np

from intertick.estimation import spells
from intertick.numerics import vector_math
from intertick.numerics.jit import Floats, kernel

# Moving averages weigh the newest event by these rates.
_RATES = (0.3, 0.05, 0.005)
# Fading sums forget in clock time, as a Hawkes process does, over these many typical spells.
_COUNT_SPANS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 30.0, 300.0)
_SIZE_SPANS = (0.03, 1.0)
_MOVE_SPANS = (0.1, 3.0)
_SPANS = np.array(_COUNT_SPANS + _SIZE_SPANS + _MOVE_SPANS)
_FADING = len(_SPANS)
_FIRST_SIZE = len(_COUNT_SPANS)
_FIRST_MOVE = _FIRST_SIZE + len(_SIZE_SPANS)
# Added before the logarithm, so that an empty sum is not far from a nearly empty one.
_FADING_FLOORS = np.array([0.3 * max(span, 1.0) for span in _COUNT_SPANS] + [0.3] * 4)
# Spells shorter than this many typical ones are a burst.
_BURST = 0.1
# The closed hours count as a pause of this many typical spells.
_NIGHT = 3.0
# No duration, size or return counts for more than this many typical ones.
_CAP = 100.0

_LOGGED = (
    *(f"count_{span:g}" for span in _COUNT_SPANS),
    *(f"volume_{span:g}" for span in _SIZE_SPANS),
    *(f"move_{span:g}" for span in _MOVE_SPANS),
    *(f"mean_duration_{rate:g}" for rate in _RATES),
    *("previous_duration", "burst_events", "burst_time", "wait_before_burst"),
    *("return", "volatility_fast", "volatility_slow", "stray_fast", "stray_slow"),
    *("ticks", "tick_rate", "tied_ticks", "tied_size", "previous_tied_ticks", "mean_tied_ticks"),
    *("spread", "season"),
)
_PLAIN = (
    *(f"mean_log_duration_{rate:g}" for rate in _RATES),
    *("duration", "size", "previous_size", "mean_size", "same_size", "one_lot", "whole_lots"),
    *("odd_lot", "same_price", "trend_fast", "trend_slow", "on_grid", "share_on_grid"),
    *("half_step", "round_price", "breakout"),
)
TIME_OF_DAY = ("time_of_day", "from_midday", "near_open", "near_close")
NAMES = _LOGGED + _PLAIN + TIME_OF_DAY
COUNT = len(NAMES)
_LOGGED_COUNT = len(_LOGGED)
_FIRST_TIME = COUNT - len(TIME_OF_DAY)
# Where each group starts, counted from the end of the fading sums and among the plain features.
_LOGGED_PRICE, _LOGGED_TICKS, _LOGGED_SPREAD = (
    _LOGGED.index(name) - _FADING for name in ("return", "ticks", "spread")
)
_PLAIN_SIZE, _PLAIN_PRICE = _PLAIN.index("size"), _PLAIN.index("same_price")
# Each bin also has features of its own.
BIN_NAMES = ("count", "last_spell_ended_here", "recent_hazard", "recent_hazard_after_alike")
BIN_COUNT = len(BIN_NAMES)

# `units`: what is typical of the symbol.
DURATION, SIZE, LOT, RETURN, PRICE_GRID = range(5)
UNIT_COUNT = 5

# `memory`: the fading sums, two sets of moving averages, then single numbers.
_MEAN = _FADING
_MEAN_LOG = _MEAN + len(_RATES)
_SINGLES = _MEAN_LOG + len(_RATES)
MEMORY_SIZE = _SINGLES + 19
(
    _LAST_DURATION,
    _BURST_EVENTS,
    _BURST_TIME,
    _BEFORE_BURST,
    _LAST_SIZE,
    _LAST_LOG_SIZE,
    _MEAN_LOG_SIZE,
    _VOLATILITY_FAST,
    _VOLATILITY_SLOW,
    _STRAY_FAST,
    _STRAY_SLOW,
    _DIRECTION,
    _SHARE_ON_GRID,
    _MEAN_TICKS,
    _MEAN_TICK_TIME,
    _LAST_TIED,
    _MEAN_TIED,
    _BELOW_HIGH,
    _ABOVE_LOW,
) = range(_SINGLES, MEMORY_SIZE)
# `bin_memory`: the last spell's kind, then a row of fading counts and four rows of moving hazards.
_KINDS = 3
BIN_MEMORY_ROWS = 2 + _KINDS


@kernel
def start(memory: Floats, mean_log_duration: float) -> None:
    """Remember an ordinary past."""
    for j in range(_FIRST_MOVE):
        memory[j] = _SPANS[j]
    for j in range(len(_RATES)):
        memory[_MEAN + j] = 1.0
        memory[_MEAN_LOG + j] = mean_log_duration
    memory[_LAST_DURATION] = memory[_BEFORE_BURST] = memory[_SHARE_ON_GRID] = 1.0
    memory[_VOLATILITY_FAST] = memory[_VOLATILITY_SLOW] = 1.0
    memory[_MEAN_TICKS] = memory[_MEAN_TICK_TIME] = 1.0


@kernel(forceinline=True)
def _capped(value: float, least: float) -> float:
    """NaN, the unknown, becomes 0."""
    return 0.0 if math.isnan(value) else min(max(value, least), _CAP)


@kernel(forceinline=True)
def _average(memory: Floats, index: int, value: float, rate: float) -> float:
    memory[index] += rate * (value - memory[index])
    return memory[index]


@kernel(forceinline=True)
def _is_whole(value: float) -> float:
    return 1.0 if abs(value - np.rint(value)) < 1e-4 else 0.0


@kernel
def observe(units: Floats, memory: Floats, event: Floats, x: Floats) -> None:
    """Take in an event and write the features that all bins share, in the order of NAMES."""
    closes = not math.isnan(event[spells.VALUE])
    d = _capped(event[spells.VALUE] / units[DURATION], 1e-12) if closes else _NIGHT
    size = _capped(event[spells.SIZE] / units[SIZE], 0.0)
    r = _capped(event[spells.RETURN] / units[RETURN], -_CAP)

    for j in range(_FADING):
        memory[j] *= vector_math.exp(-d / _SPANS[j])
    for j in range(_FADING):
        is_count = j < _FIRST_SIZE
        if not is_count:
            memory[j] += math.sqrt(size) if j < _FIRST_MOVE else r
        x[j] = abs(memory[j]) + _FADING_FLOORS[j]
        if is_count:
            memory[j] += 1.0

    logged, plain = x[_FADING:_LOGGED_COUNT], x[_LOGGED_COUNT:_FIRST_TIME]
    steps = event[spells.PRICE] / units[PRICE_GRID]
    _observe_duration(memory, d, closes, logged, plain)
    _observe_size(units, memory, event[spells.SIZE], size, plain[_PLAIN_SIZE:])
    _observe_price(memory, r, steps, logged[_LOGGED_PRICE:], plain[_PLAIN_PRICE:])
    _observe_ticks(units, memory, event, d, logged[_LOGGED_TICKS:])
    logged[_LOGGED_SPREAD] = event[spells.SPREAD] + 1e-6
    logged[_LOGGED_SPREAD + 1] = event[spells.NEXT_SEASON]
    for j in range(_LOGGED_COUNT):
        x[j] = vector_math.log(x[j]) if 1e-300 < x[j] < 1e300 else math.nan

    t = event[spells.NEXT_DAY_FRACTION]
    x[_FIRST_TIME] = t
    x[_FIRST_TIME + 1] = (2 * t - 1) ** 2
    x[_FIRST_TIME + 2] = 2 / (1 + 15 * t) ** 2
    x[_FIRST_TIME + 3] = 2 / (1 + 15 * (1 - t)) ** 2


@kernel(forceinline=True)
def _observe_duration(
    memory: Floats, d: float, closes: bool, logged: Floats, plain: Floats
) -> None:
    log_d = math.log(d)
    for j in range(len(_RATES)):
        rate = _RATES[j] if closes else 0.0
        logged[j] = _average(memory, _MEAN + j, d, rate)
        plain[j] = _average(memory, _MEAN_LOG + j, log_d, rate)
    plain[3] = log_d if closes else math.nan
    logged[3] = memory[_LAST_DURATION]
    memory[_LAST_DURATION] = d
    if d < _BURST:
        memory[_BURST_EVENTS] += 1.0
        memory[_BURST_TIME] += d
    else:
        memory[_BURST_EVENTS] = memory[_BURST_TIME] = 0.0
        memory[_BEFORE_BURST] = d
    logged[4] = memory[_BURST_EVENTS] + 1.0
    logged[5] = memory[_BURST_TIME] + 1e-3
    logged[6] = memory[_BEFORE_BURST]


@kernel(forceinline=True)
def _observe_size(units: Floats, memory: Floats, raw: float, size: float, plain: Floats) -> None:
    if not size > 0.0:
        for j in range(7):
            plain[j] = math.nan
        return
    log_size, lots = math.log(size + 0.01), raw / units[LOT]
    plain[0] = log_size
    plain[1] = memory[_LAST_LOG_SIZE]
    plain[2] = _average(memory, _MEAN_LOG_SIZE, log_size, 0.1)
    plain[3] = raw == memory[_LAST_SIZE]
    plain[4] = lots == 1.0
    plain[5] = _is_whole(lots)
    plain[6] = lots < 1.0
    memory[_LAST_SIZE], memory[_LAST_LOG_SIZE] = raw, log_size


@kernel(forceinline=True)
def _observe_price(memory: Floats, r: float, steps: float, logged: Floats, plain: Floats) -> None:
    """A stray is the price less its moving average; a trend is a stray along the last move."""
    if r != 0.0:
        memory[_DIRECTION] = math.copysign(1.0, r)
    logged[0] = abs(r) + 0.3
    logged[1] = _average(memory, _VOLATILITY_FAST, abs(r), 0.2) + 0.1
    logged[2] = _average(memory, _VOLATILITY_SLOW, abs(r), 0.02) + 0.1
    plain[0] = r == 0.0
    for j in range(2):
        stray = (memory[_STRAY_FAST + j] + r) * (1 - _RATES[j])
        memory[_STRAY_FAST + j] = stray
        logged[3 + j] = abs(stray) + 0.3
        plain[1 + j] = memory[_DIRECTION] * stray / math.sqrt(1 + abs(stray))
    # Trades between the steps of the price grid are mostly made off the exchanges.
    plain[3] = 1.0 if math.isnan(steps) else _is_whole(steps)
    plain[4] = _average(memory, _SHARE_ON_GRID, plain[3], 0.1)
    plain[5] = _is_whole(steps + 0.5)
    plain[6] = _is_whole(steps / 5)
    # The recent high and low close in on the price, and a breakout passes one of them.
    below, above = 0.9 * memory[_BELOW_HIGH] - r, 0.9 * memory[_ABOVE_LOW] + r
    plain[7] = min(below, above) < 0.0
    memory[_BELOW_HIGH], memory[_ABOVE_LOW] = max(below, 0.0), max(above, 0.0)


@kernel(forceinline=True)
def _observe_ticks(units: Floats, memory: Floats, event: Floats, d: float, logged: Floats) -> None:
    """The tied ticks are those of the previous event: this one's are still to come."""
    ticks, tied = event[spells.TICKS], event[spells.TIED_TICKS]
    logged[0] = ticks = 1.0 if math.isnan(ticks) else ticks
    logged[1] = _average(memory, _MEAN_TICKS, ticks, 0.1) / (
        _average(memory, _MEAN_TICK_TIME, d, 0.1) + 1e-6
    )
    logged[2] = 1.0 + tied
    logged[3] = 1.0 + event[spells.TIED_SIZE] / units[SIZE]
    logged[4] = 1.0 + memory[_LAST_TIED]
    memory[_LAST_TIED] = _capped(tied, 0.0)
    logged[5] = _average(memory, _MEAN_TIED, min(memory[_LAST_TIED], 3.0), 0.02) + 0.1


@kernel
def observe_bins(
    bounds: Floats, usual: Floats, memory: Floats, elapsed: float, ended: int, x: Floats
) -> None:
    """Write each bin's own features, a row for each of BIN_NAMES.

    `usual` holds the bins' hazards in training. The spell lasted `elapsed` seconds and ended in
    bin `ended`; on an event that ends no spell these are infinity and -1. Spells are alike when
    they are in the same third of the bins.
    """
    count = len(bounds)
    counts, recent = memory[1:], memory[1 + count :]
    for k in range(count):
        faded = counts[k] * vector_math.exp(-elapsed / (3.0 * bounds[k]))
        counts[k] = faded + 1.0
        x[k] = vector_math.log(faded + 1.0)

    after_last = memory[1 + (2 + int(memory[0])) * count :]
    for k in range(min(ended + 1, count)):
        surprise = (k == ended) - usual[k]
        recent[k] += 0.03 * (surprise - recent[k])
        after_last[k] += 0.02 * (surprise - after_last[k])
    kind = _KINDS * ended // (count + 1) if ended >= 0 else _KINDS - 1
    memory[0] = kind
    after_this = memory[1 + (2 + kind) * count :]
    for k in range(count):
        x[count + k] = k == ended
        x[2 * count + k] = recent[k]
        x[3 * count + k] = after_this[k]
