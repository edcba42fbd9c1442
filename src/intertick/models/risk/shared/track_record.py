"""A symbol's own record at one horizon: it sets the pace of learning, and is the safety net.

The forecast is a mix of two rivals: the shared weights' variance, and the symbol's running one.
Each trial notes both, and its return moves the mix towards the one that would have been better.
"""

import math

from intertick.models.risk import learning
from intertick.models.risk.learning import HORIZON, LARGEST_SQUARE, VARIANCE_RATE
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout

# It comes last in a horizon's memory. From `moved` to `square` they are running means.
RECORD = Layout(
    "horizons",  # how many have ended
    "moved",  # 1 if the return was not zero
    "variance",  # the squared return
    "size",  # |z|, for the return z in forecast standard deviations
    "square",  # z²
    "evidence",  # the total of the rivals' squared disagreement
    "mix",  # the running variance's share, plus _SLACK, less what is borrowed
)
RECORD_SIZE = len(RECORD)
# These come last in a forecast.
RIVALS = Layout("shared", "running")
RIVAL_COUNT = len(RIVALS)

_MOST_HORIZONS = 5000.0
# What is believed before any horizon has ended counts as this many of them.
_VARIANCE_BELIEF, _SHAPE_BELIEF, _LEVEL_BELIEF = 10.0, 50.0, 100.0
# The tails first learn this much faster, and half of that is gone after this many horizons.
_TAIL_HASTE, _TAIL_BELIEF = 2.0, 300.0
_MIX_BELIEF, _MOST_EVIDENCE = 30.0, 500.0
# The share starts this far below 0, and may run a little past either end, so that chance seldom
# gives the worse rival any.
_SLACK = 0.1


@kernel(inline="always")
def record_of(memory: Floats) -> Floats:
    return memory[len(memory) - RECORD_SIZE :]


@kernel
def start(record: Floats) -> None:
    """It keeps a warm start, within bounds that make any such numbers safe."""
    for place in range(RECORD.mix):
        record[place] = min(max(record[place], 0.0), _MOST_HORIZONS)
    record[RECORD.moved] = min(record[RECORD.moved], 1.0)
    record[RECORD.mix] = min(max(record[RECORD.mix], -2.0), 2.0)


@kernel(forceinline=True)
def running_variance(record: Floats, usual: float) -> float:
    return _believed(record, RECORD.variance, usual, _VARIANCE_BELIEF)


@kernel(forceinline=True)
def running_share(record: Floats, borrowed: float) -> float:
    return min(max(record[RECORD.mix] - _SLACK + borrowed, 0.0), 1.0)


@kernel(forceinline=True)
def moving_share(record: Floats) -> float:
    return _believed(record, RECORD.moved, 1.0, 1.0)


@kernel(forceinline=True)
def _believed(record: Floats, place: int, belief: float, weight: float) -> float:
    count = record[RECORD.horizons]
    return (count * record[place] + weight * belief) / (count + weight)


@kernel(forceinline=True)
def bound_mix(record: Floats, borrowed: float) -> None:
    mix = max(record[RECORD.mix], -_SLACK - borrowed)
    record[RECORD.mix] = min(mix, 1.0 + 2.0 * _SLACK - borrowed)


@kernel(forceinline=True)
def _learn_mix(record: Floats, rivals: Floats, error: float, weight: float) -> None:
    """A step of recursive least squares. `error` is z² - 1."""
    shared, running = rivals[RIVALS.shared], rivals[RIVALS.running]
    apart = 2.0 * (running - shared) / (running + shared)
    evidence = min(record[RECORD.evidence] + weight * apart * apart, _MOST_EVIDENCE)
    record[RECORD.evidence] = evidence
    record[RECORD.mix] += weight * apart * error / (_MIX_BELIEF + evidence)


@kernel
def settle(horizon: Floats, memory: Floats, forecast: Floats, move: float, weight: float) -> float:
    """Learn from one trial. Returns the hasty part of the correction."""
    record, rivals = record_of(memory), forecast[len(forecast) - RIVAL_COUNT :]
    count = record[RECORD.horizons]
    tail_haste = 1.0 + _TAIL_HASTE * _TAIL_BELIEF / (_TAIL_BELIEF + count)
    learning.learn_tails(horizon, memory, forecast, move, weight * tail_haste)
    if weight == 0.0:
        return 0.0

    moving = moving_share(record)
    largest = LARGEST_SQUARE / moving
    square = min((move / forecast[0]) ** 2, largest)
    _learn_mix(record, rivals, square - 1.0, weight * moving)

    # The usual |z| if the variance were right, which depends on the symbol's tails.
    belief = horizon[HORIZON.mean_size] * math.sqrt(moving)
    usual_size = _believed(record, RECORD.size, belief, _SHAPE_BELIEF)
    usual_size /= math.sqrt(_believed(record, RECORD.square, 1.0, _SHAPE_BELIEF))
    error, size = square / horizon[HORIZON.capped_mean] - 1.0, math.sqrt(square)
    rate = max(1.0 / (_LEVEL_BELIEF + count * moving), VARIANCE_RATE)
    hasty = learning.learn_variance(memory, error, size / usual_size, weight * moving, rate)

    record[RECORD.horizons] = min(count + weight, _MOST_HORIZONS)
    share = weight / (count + weight)
    record[RECORD.moved] += share * ((1.0 if abs(move) > 1e-12 else 0.0) - record[RECORD.moved])
    capped = min(move * move, largest * max(rivals[RIVALS.shared], rivals[RIVALS.running]))
    record[RECORD.variance] += share * (capped - record[RECORD.variance])
    record[RECORD.size] += share * (size - record[RECORD.size])
    record[RECORD.square] += share * (square - record[RECORD.square])
    return hasty


catch_up = learning.catching_up(settle)
