"""Learning from horizons that have ended, so that the levels hold when the market changes.

Four times in each horizon, a *trial* notes the price and the forecast in force. When it ends, its
return corrects the variance, and each limit and shortfall. Trials are evenly spaced in clock time,
as a desk's looks are; trials at events would give busy moments too much weight.
"""

import math
from collections.abc import Callable

from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, row_of

_TRIALS = 4

# A horizon's settings are these, then a TAIL for each level and side, falls first.
HORIZON = Layout(
    "seconds",
    "variance",  # when all the features are 0
    "reversal",  # the share of a stray print's square that adds to it
    "moving",  # the share of its returns that are not zero
    "capped_mean",  # of the squared standardised returns, each at most LARGEST_SQUARE / moving
    "mean_size",  # of the absolute standardised returns, under the same cap
)
TAIL = Layout("rate", "limit", "excess")  # the last two in standard deviations
# A horizon's memory is these, then a TAIL_MEMORY for each tail, then the trials.
LEARNED = Layout(
    "next_trial",
    "oldest",
    "checks",
    "log_factor",  # the correction to the variance
    "drift",  # the last horizons' mean absolute error, over that in training
)
TAIL_MEMORY = Layout("breaches", "limit", "excess")  # factors on the fitted ones
# A forecast is the sd, each tail's limit, and each tail's shortfall. A trial is the price and then
# the forecast.
HORIZON_HEAD, TAIL_WIDTH = len(HORIZON), len(TAIL)
LEARNED_HEAD, TAIL_MEMORY_WIDTH = len(LEARNED), len(TAIL_MEMORY)

# Rates are for each horizon in which the price moves.
VARIANCE_RATE = 1 / 500
_VARIANCE_FADE = 0.1
LARGEST_SQUARE = 30.0
# While the errors of the last horizons are far to one side, the market has changed: learn faster.
_DRIFT_RATE, _USUAL_DRIFT, _HASTE = 1 / 200, 0.15, 30.0
# The share of such a hasty correction that goes to the longer horizons too.
PASSED_ON = 0.6
# A breach of a 1% limit widens it by this much, and 99 horizons without one take that back.
_LIMIT_STEP = 0.04
_EXCESS_STEP, _LARGEST_EXCESS = 0.03, 12.0
_LARGEST_LOG_FACTOR = 6.0
_SMALLEST_TAIL_FACTOR, _LARGEST_TAIL_FACTOR = 0.3, 12.0


@kernel(forceinline=True)
def memory_size(tails: int, forecast_width: int) -> int:
    return LEARNED_HEAD + tails * TAIL_MEMORY_WIDTH + _TRIALS * (1 + forecast_width)


@kernel(forceinline=True)
def tail_count(horizon: Floats) -> int:
    return (len(horizon) - HORIZON_HEAD) // TAIL_WIDTH


@kernel
def restart(memory: Floats, tails: int) -> None:
    """Forget the corrections, but not the counts of checks and breaches."""
    memory[LEARNED.log_factor], memory[LEARNED.drift] = 0.0, 1.0
    for tail in range(tails):
        own = row_of(memory[LEARNED_HEAD:], TAIL_MEMORY_WIDTH, tail)
        own[TAIL_MEMORY.limit] = own[TAIL_MEMORY.excess] = 1.0


@kernel
def drop_trials(memory: Floats, tails: int, next_trial: float) -> None:
    for place in range(LEARNED_HEAD + tails * TAIL_MEMORY_WIDTH, len(memory)):
        memory[place] = 0.0
    memory[LEARNED.next_trial] = next_trial


def catching_up(settle: Callable[..., float]) -> Callable[..., float]:
    """A kernel that ends and starts the trials before `now`, and has `settle` learn from them.

    Both return the hasty part of the correction, which longer horizons would be slow to find.
    """

    @kernel
    def catch_up(
        horizon: Floats, memory: Floats, adapt: float, now: float, price: float, forecast: Floats
    ) -> float:
        """Since the last event, the price and the forecast have held."""
        hasty = 0.0
        tails, stride = tail_count(horizon), horizon[HORIZON.seconds] / _TRIALS
        trials = memory[LEARNED_HEAD + tails * TAIL_MEMORY_WIDTH :]
        due = math.ceil((now - memory[LEARNED.next_trial]) / stride)
        memory[LEARNED.next_trial] += due * stride
        # Trials beyond the first few both start and end in the silence, so they count as one.
        for number in range(min(due, _TRIALS + 1)):
            trial = row_of(trials, 1 + len(forecast), int(memory[LEARNED.oldest]))
            move, then = price - trial[0], trial[1:]
            if then[0] > 0.0:
                count = 1.0 if number < _TRIALS else float(due - _TRIALS)
                memory[LEARNED.checks] += count
                hasty += settle(horizon, memory, then, move, adapt * count / _TRIALS)
            trial[0] = price
            for place in range(len(forecast)):
                then[place] = forecast[place]
            memory[LEARNED.oldest] = (int(memory[LEARNED.oldest]) + 1) % _TRIALS
        return hasty

    return catch_up


@kernel(forceinline=True)
def _settle(horizon: Floats, memory: Floats, forecast: Floats, move: float, weight: float) -> float:
    z, moving = move / forecast[0], horizon[HORIZON.moving]
    square = min(z * z, LARGEST_SQUARE / moving)
    error = square / horizon[HORIZON.capped_mean] - 1.0
    size = math.sqrt(square) / horizon[HORIZON.mean_size]
    hasty = learn_variance(memory, error, size, weight * moving, VARIANCE_RATE)
    learn_tails(horizon, memory, forecast, move, weight)
    return hasty


catch_up = catching_up(_settle)


@kernel
def keep_in_bounds(memory: Floats, tails: int) -> None:
    """For corrections that come from outside, where a factor of zero means none."""
    memory[LEARNED.drift] = 1.0
    correct(memory, 0.0)
    for tail in range(tails):
        own = row_of(memory[LEARNED_HEAD:], TAIL_MEMORY_WIDTH, tail)
        for place in (TAIL_MEMORY.limit, TAIL_MEMORY.excess):
            own[place] = _scaled(own[place], 0.0) if own[place] else 1.0


@kernel(forceinline=True)
def correct(memory: Floats, change: float) -> None:
    log_factor = memory[LEARNED.log_factor] + change
    memory[LEARNED.log_factor] = min(max(log_factor, -_LARGEST_LOG_FACTOR), _LARGEST_LOG_FACTOR)


@kernel(forceinline=True)
def learn_variance(memory: Floats, error: float, size: float, weight: float, rate: float) -> float:
    """A step down the gradient of the loss ln v + r² / v.

    `error` is z² over its usual mean, less 1, and `size` is |z| over its usual mean.
    """
    memory[LEARNED.drift] += min(weight * _DRIFT_RATE, 1.0) * (size - memory[LEARNED.drift])
    drift = max(memory[LEARNED.drift], 1.0 / memory[LEARNED.drift]) - 1.0
    haste = _HASTE * min(max(drift - _USUAL_DRIFT, 0.0), 1.0)
    step = weight * rate * (error - _VARIANCE_FADE * memory[LEARNED.log_factor])
    hasty = _bounded(weight * VARIANCE_RATE * haste * error)
    correct(memory, _bounded(step) + hasty)
    return hasty


@kernel(forceinline=True)
def _bounded(log_change: float) -> float:
    return min(max(log_change, -0.25), 0.25)


@kernel(forceinline=True)
def learn_tails(
    horizon: Floats, memory: Floats, forecast: Floats, move: float, weight: float
) -> None:
    """Steps down the gradient of the quantile loss, and towards the mean of the breaches."""
    tails = tail_count(horizon)
    for tail in range(tails):
        rate = horizon[HORIZON_HEAD + tail * TAIL_WIDTH + TAIL.rate]
        own = row_of(memory[LEARNED_HEAD:], TAIL_MEMORY_WIDTH, tail)
        limit, shortfall = forecast[1 + tail], forecast[1 + tails + tail]
        beyond = (move if tail % 2 else -move) - limit
        step = weight * _LIMIT_STEP * math.sqrt(0.01 / rate) * ((beyond > 0.0) - rate)
        own[TAIL_MEMORY.limit] = _scaled(own[TAIL_MEMORY.limit], step)
        if beyond > 0.0:
            own[TAIL_MEMORY.breaches] += 1.0
            step = (
                weight * _EXCESS_STEP * (min(beyond / (shortfall - limit), _LARGEST_EXCESS) - 1.0)
            )
            own[TAIL_MEMORY.excess] = _scaled(own[TAIL_MEMORY.excess], step)


@kernel(forceinline=True)
def _scaled(factor: float, log_change: float) -> float:
    """factor e^change, within bounds. Opposite changes cancel, as they would with the true e^x."""
    half = 0.5 * _bounded(log_change)
    factor *= (1.0 + half) / (1.0 - half)
    return min(max(factor, _SMALLEST_TAIL_FACTOR), _LARGEST_TAIL_FACTOR)
