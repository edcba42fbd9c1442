"""Any model's kernels, run outside the engine: over a series, for a quantile, or to simulate."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from intertick.estimation.spells import EVENT, Spells
from intertick.models.arguments import checked_horizons, checked_steps
from intertick.models.filter import Filter, Kernels, Request
from intertick.numerics.jit import Floats, kernel

# Beyond e^200 seconds a quantile does not exist for any purpose.
_LOG_LIMIT = 200.0
# Spare floats after an array, so that a model which overruns it in a fit survives to be diagnosed
# by `check_model`.
_SPARE = 256


@cache
def survivor_inverse(kernels: Kernels) -> Callable[..., float]:
    """A kernel for the x at which P(spell <= wait + x | spell > wait) reaches `level`."""
    log_survivor = kernels.log_survivor

    @kernel
    def invert(
        theta: Floats, state: Floats, work: Floats, wait: float, level: float, guess: float
    ) -> float:
        # The log cumulative hazard is close to a line in u = ln x, so secant steps converge fast.
        base = log_survivor(theta, state, work, wait) if wait > 0.0 else 0.0
        target = math.log(-math.log1p(-level))
        low, high = -_LOG_LIMIT, _LOG_LIMIT
        u = min(max(math.log(guess), -100.0), 100.0) if guess > 0.0 else 0.0
        last_u = last_gap = math.nan
        for iteration in range(100):
            cumulative = base - log_survivor(theta, state, work, wait + math.exp(u))
            gap = math.log(cumulative) - target if cumulative > 0.0 else -math.inf
            if gap > 0.0:
                high = u
            else:
                low = u
            if abs(gap) < 1e-12 or high - low < 1e-12:
                break
            slope = (gap - last_gap) / (u - last_u) if iteration else 1.0
            last_u, last_gap = u, gap
            u = u - gap / slope if slope else math.nan
            if not low < u < high or u == last_u or (iteration > 8 and iteration % 2):
                u = 0.5 * (low + high)
        return math.exp(u) if u < _LOG_LIMIT - 1.0 else math.nan

    return invert


def new_state(packed: Filter) -> tuple[Floats, Floats]:
    """A started state, and scratch for it."""
    state, work = (np.zeros(size + _SPARE)[:size] for size in (packed.state_size, packed.work_size))
    packed._warm(state)
    packed.kernels.start(packed.theta, state, work)
    return state, work


def trace(packed: Filter, events: Floats, points: Floats, first: int = 0) -> tuple[Floats, Floats]:
    """After each event from `first` on: the next spell's mean, and its log survivor at `points`.

    The points are the same for all those events, or a row for each.
    """
    arrays = (packed.theta, *new_state(packed))
    _run(packed, arrays, events[:first], np.empty(0))
    return _run(packed, arrays, events[first:], points)


def means_ahead(build: Callable[[Request], Filter], events: Floats, steps: int) -> Floats:
    """The mean of each of the spells that follow the events; NaN where there is none."""
    checked_steps(steps)
    counts = range(1, steps + 1)
    packed = build(Request(steps=tuple(counts)))
    arrays = (packed.theta, *new_state(packed))
    _run(packed, arrays, events, np.empty(0))
    return np.diff([0.0, *(packed.kernels.time_to(*arrays, 0.0, n) for n in counts)])


def chances(packed: Filter, events: Floats, horizons: ArrayLike, ahead: bool) -> Floats:
    """`Model.probabilities`, for the events of a plain series."""
    log_survivors = trace(packed, events, checked_horizons(horizons))[1]
    return -np.expm1(log_survivors if ahead else log_survivors[:-1])


def transforms(packed: Filter, events: Floats) -> Floats:
    """`Model.pit`, for the events of a plain series."""
    return -np.expm1(trace(packed, events[:-1], events[1:, [EVENT.value]])[1][:, 0])


def _run(
    packed: Filter, arrays: tuple[Floats, ...], events: Floats, points: Floats
) -> tuple[Floats, Floats]:
    rows = np.ascontiguousarray(np.atleast_2d(points))
    means, log_survivors = np.empty(len(events)), np.empty((len(events), rows.shape[1]))
    _tracer(packed.kernels)(*arrays, events, rows, means, log_survivors)
    return means, log_survivors


def draw_series(packed: Filter, levels: Floats) -> Floats:
    """The series whose probability integral transforms are `levels`."""
    values = np.empty(len(levels))
    opening, event = Spells.from_values([1.0]).events
    _drawer(packed.kernels)(packed.theta, *new_state(packed), opening, event, levels, values)
    return values


@cache
def _tracer(kernels: Kernels) -> Callable[..., None]:
    step, log_survivor, time_to = kernels.step, kernels.log_survivor, kernels.time_to

    @kernel
    def run(
        theta: Floats,
        state: Floats,
        work: Floats,
        events: Floats,
        points: Floats,
        means: Floats,
        log_survivors: Floats,
    ) -> None:
        for i in range(len(events)):
            step(theta, state, work, events[i])
            means[i] = time_to(theta, state, work, 0.0, np.int64(1))  # type: ignore[arg-type]
            row = min(i, len(points) - 1)
            for j in range(points.shape[1]):
                log_survivors[i, j] = log_survivor(theta, state, work, points[row, j])

    return run


@cache
def _drawer(kernels: Kernels) -> Callable[..., None]:
    step, invert = kernels.step, survivor_inverse(kernels)

    @kernel
    def run(
        theta: Floats,
        state: Floats,
        work: Floats,
        opening: Floats,
        event: Floats,
        levels: Floats,
        values: Floats,
    ) -> None:
        step(theta, state, work, opening)
        for i in range(len(levels)):
            values[i] = invert(theta, state, work, 0.0, levels[i], event[EVENT.value])
            event[EVENT.value] = event[EVENT.lower] = event[EVENT.upper] = values[i]
            step(theta, state, work, event)

    return run
