"""What the risk model remembers of the recent market: averages that fade in clock time.

The *gap* at a lag is the log price less its own fading mean over that lag. It stands in for the
return over the lag, but needs no history. Between trades a gap decays exponentially, so its whole
future share of an average is known at once, and a silence costs no work. A bad print that the next
trade undoes takes back nearly all that it added.
"""

import math

import numpy as np

from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, row_of
from intertick.numerics.vector_math import exp, log, stand_alone

# Seconds, from 1 to 18 hours. They serve as the lags of gaps and as the spans of averages.
SPANS = 4.0 ** np.arange(9)
SPAN_COUNT = len(SPANS)
GAP_COUNT = 7
# Each row of averages follows one input over every span. These inputs are a power of the gap at a
# lag, given by its place in SPANS; they use only the spans that are longer than the lag.
GAP_INPUTS = ((0, 1), (1, 2), (3, 2), (5, 2))
GAP_ROWS = len(GAP_INPUTS)
# The other inputs are rates: of trades, and of the square root of their sizes.
TRADES, VOLUME = GAP_ROWS, GAP_ROWS + 1
ROW_COUNT = GAP_ROWS + 2
FIRST_SPANS = (*(lag + 1 for lag, _ in GAP_INPUTS), 0, 0)
# The gaps whose sign may matter too, as when falls raise volatility.
_SIGNED = (3, 5)

# The features are the logs of the averages, row by row, then those of the gaps and of the spread,
# then the signed gaps, and last two that say how long the market has been silent.
AVERAGES = tuple(
    (row, span) for row, first in enumerate(FIRST_SPANS) for span in range(first, SPAN_COUNT)
)
_FIRST_GAP = len(AVERAGES)
_SPREAD = _FIRST_GAP + GAP_COUNT
_FIRST_SIGNED = _SPREAD + 1
SILENCE = _FIRST_SIGNED + len(_SIGNED)
COUNT = SILENCE + 2
# After the features comes the square of how far the price has strayed from the last few trades',
# beyond what is usual. Such a print is often undone, which adds to the variance at every horizon.
STRAY = COUNT
WIDTH = COUNT + 1

# What is usual for the symbol. These are followed by each row's input and the absolute gaps.
USUAL = Layout(
    "move",  # the mean price change that is not zero
    "wait",  # between events
    "size",
    "spread",
    "longest_unmoved",  # a price that stays put for longer is stuck, as at a limit, and not calm
    "largest_move",  # what one trade can count as, in recent price changes
    "moves_remembered",  # how many changes those are the mean of
)
USUAL_INPUTS = len(USUAL)
USUAL_GAPS = USUAL_INPUTS + ROW_COUNT
USUAL_SIZE = USUAL_GAPS + GAP_COUNT
# The memory is these, then the gaps, then the rows of averages.
MEMORY = Layout("move", "spread", "stray")
_GAPS = len(MEMORY)
FIRST_AVERAGE = _GAPS + GAP_COUNT
MEMORY_SIZE = FIRST_AVERAGE + ROW_COUNT * SPAN_COUNT

# One trade moves the gaps by at most this many recent price changes, which bounds the effect of a
# split or a bad print. A real crash takes many trades, and so counts in full.
LARGEST_MOVE = 40.0
MOVES_REMEMBERED = 100.0
_LARGEST_INPUT = 10.0
# The share of the stray that outlives a trade; and its usual and largest size, in price changes.
_STRAY_KEPT, _USUAL_STRAY, _LARGEST_STRAY = 0.7, 1.5, 15.0
# Each average borrows this share from the next longer one, and this much of its usual size, so a
# quiet spell never makes it zero.
BORROWED, FLOOR = 0.2, 0.2
# Over closed hours, what is left of each average; the rest becomes the longest one.
_OVERNIGHT = np.exp(-3000.0 / SPANS)

_RATES = 1 / SPANS
# With d/dt gap = -gap / lag, the average of |gap|^p over a span, plus this times |gap|^p, simply
# decays over that span.
_SHARES = np.concatenate(
    [
        np.where(lag < np.arange(SPAN_COUNT), 1 / np.maximum(power * SPANS / SPANS[lag] - 1, 1), 0)
        for lag, power in GAP_INPUTS
    ]
)


@kernel
def start(usual: Floats, memory: Floats) -> None:
    memory[MEMORY.move], memory[MEMORY.spread] = usual[USUAL.move], usual[USUAL.spread]
    inputs = usual[USUAL_INPUTS:]
    for place in range(ROW_COUNT * SPAN_COUNT):
        memory[FIRST_AVERAGE + place] = inputs[place // SPAN_COUNT]


@kernel(forceinline=True)
def longest_fade(usual_wait: float) -> float:
    """A longer silence is more likely a halt or an outage than a calm market."""
    return max(120.0, 30.0 * usual_wait)


@kernel
def fade(usual: Floats, memory: Floats, seconds: float, factors: Floats) -> None:
    factor = exp(-min(seconds, longest_fade(usual[USUAL.wait])) * _RATES[SPAN_COUNT - 1])
    for span in range(SPAN_COUNT - 1, -1, -1):
        factors[span] = factor if factor > 1e-30 else 0.0
        factor = factors[span] * factors[span]
        factor *= factor
    for lag in range(GAP_COUNT):
        gap = memory[_GAPS + lag] * factors[lag]
        # Numbers that decay towards zero would become subnormal, and very slow.
        memory[_GAPS + lag] = gap if abs(gap) > 1e-30 else 0.0
    for row in range(ROW_COUNT):
        averages = row_of(memory[FIRST_AVERAGE:], SPAN_COUNT, row)
        for span in range(SPAN_COUNT):
            averages[span] = averages[span] * factors[span] + 1e-60


@kernel
def reopen(memory: Floats) -> None:
    """The last minutes before the close say little about the first ones after the open."""
    memory[MEMORY.stray] = 0.0
    for lag in range(GAP_COUNT):
        memory[_GAPS + lag] *= _OVERNIGHT[lag]
    for row in range(ROW_COUNT):
        return_to_longest(row_of(memory[FIRST_AVERAGE:], SPAN_COUNT, row))


@kernel(forceinline=True)
def return_to_longest(averages: Floats) -> None:
    longest = averages[SPAN_COUNT - 1]
    for span in range(SPAN_COUNT):
        averages[span] = longest + _OVERNIGHT[span] * (averages[span] - longest)


@kernel
def take_move(usual: Floats, memory: Floats, move: float) -> None:
    """Add a change of the log price, from which the time of day's pattern has been taken out."""
    largest = usual[USUAL.largest_move] * memory[MEMORY.move]
    move = min(max(move, -largest), largest)
    # The bound must hardly change, or a bad print's way back would be longer than its way out.
    size = min(abs(move), 0.1 * (LARGEST_MOVE * memory[MEMORY.move]))
    memory[MEMORY.move] += (size - memory[MEMORY.move]) / usual[USUAL.moves_remembered]
    memory[MEMORY.stray] += move
    for row in range(GAP_ROWS):
        lag, power = GAP_INPUTS[row]
        gap = memory[_GAPS + lag]
        change = abs(gap + move) - abs(gap) if power == 1 else move * (2.0 * gap + move)
        averages = row_of(memory[FIRST_AVERAGE:], SPAN_COUNT, row)
        for span in range(SPAN_COUNT):
            averages[span] += change * _SHARES[row * SPAN_COUNT + span]
    for lag in range(GAP_COUNT):
        memory[_GAPS + lag] += move


@kernel
def take_trades(usual: Floats, memory: Floats, count: float, size: float, season: float) -> None:
    trades = min(count, _LARGEST_INPUT) / season
    volume = min(math.sqrt(size / usual[USUAL.size]), _LARGEST_INPUT) / season
    for span in range(SPAN_COUNT):
        memory[FIRST_AVERAGE + TRADES * SPAN_COUNT + span] += trades * _RATES[span]
        memory[FIRST_AVERAGE + VOLUME * SPAN_COUNT + span] += volume * _RATES[span]


@kernel(forceinline=True)
def before_trade(memory: Floats, spread: float) -> None:
    stray = _STRAY_KEPT * memory[MEMORY.stray]
    memory[MEMORY.stray] = stray if abs(stray) > 1e-30 else 0.0
    if spread >= 0.0:
        memory[MEMORY.spread] = spread


@kernel
def read(usual: Floats, memory: Floats, wait: float, x: Floats) -> None:
    """Fill in the features, `wait` seconds after the last event. All are near 0 on a usual day."""
    inputs, place = usual[USUAL_INPUTS:], 0
    for row in range(ROW_COUNT):
        averages, first = row_of(memory[FIRST_AVERAGE:], SPAN_COUNT, row), FIRST_SPANS[row]
        unit, level = 1.0 / inputs[row], averages[SPAN_COUNT - 1]
        for span in range(SPAN_COUNT - 1, first - 1, -1):
            level = (1.0 - BORROWED) * averages[span] + BORROWED * level
            x[place + span - first] = max(level * unit, 0.0) + FLOOR
        place += SPAN_COUNT - first
    read_rest(usual, memory, wait, x)


@kernel(inline="always")
def read_rest(usual: Floats, memory: Floats, wait: float, x: Floats) -> None:
    """Finish the features, which start with the averages as multiples of their usual sizes."""
    # Gaps are judged against the last days' volatility.
    gaps, scale = usual[USUAL_GAPS:], 1.0 / x[SPAN_COUNT - FIRST_SPANS[0] - 1]
    for lag in range(GAP_COUNT):
        x[_FIRST_GAP + lag] = 0.5 + 0.5 * abs(memory[_GAPS + lag]) * scale / gaps[lag]
    x[_SPREAD] = 1.0
    if usual[USUAL.spread] > 0.0:
        x[_SPREAD] = 0.2 + min(0.8 * memory[MEMORY.spread] / usual[USUAL.spread], 8.0)
    _take_logs(x[:_FIRST_SIGNED])
    for number in range(len(_SIGNED)):
        gap = memory[_GAPS + _SIGNED[number]] * scale / gaps[_SIGNED[number]]
        x[_FIRST_SIGNED + number] = 0.5 * gap / (2.0 + abs(gap))
    waits = min(wait, longest_fade(usual[USUAL.wait])) / usual[USUAL.wait]
    x[SILENCE], x[SILENCE + 1] = waits / (waits + 0.5), waits / (waits + 5.0)
    stray = min(abs(memory[MEMORY.stray]), _LARGEST_STRAY * memory[MEMORY.move])
    x[STRAY] = max(stray - _USUAL_STRAY * memory[MEMORY.move], 0.0) ** 2


@kernel
def _take_logs(x: Floats) -> None:
    stand_alone()
    for place in range(len(x)):
        x[place] = log(x[place])
