"""Fisher scoring inside bounds, for likelihoods that also yield an information matrix."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from intertick.estimation.optimise import Optimum, maximise
from intertick.estimation.parameters import ParameterSpace
from intertick.numerics.jit import Floats

# Full parameter vector -> log-likelihood, gradient, and a positive semi-definite stand-in for minus
# the Hessian: the expected information, or the scores' outer products.
Scored = Callable[[Floats], tuple[float, Floats, Floats]]

_MOST_STEPS = 150
_MOST_HALVINGS = 25
# gᵀ I⁻¹ g is the squared distance to the top in standard errors.
_NEAR_ENOUGH = 1e-7
_SECANTS_KEPT = 4


def maximise_by_scoring(scored: Scored, space: ParameterSpace, start: Floats, nobs: int) -> Optimum:
    """Climb by scoring, and hand over to `maximise` where that stalls."""
    vector = np.clip(start, space.lower, space.upper)
    loglik, gradient, information = scored(vector)
    secants: deque[tuple[Floats, Floats]] = deque(maxlen=_SECANTS_KEPT)
    for _ in range(_MOST_STEPS):
        if not np.isfinite(loglik + information.sum()):
            break
        step = _step(vector, gradient, information, space)
        distance = step @ gradient
        if distance < _NEAR_ENOUGH + 1e-13 * nobs:
            return Optimum(vector, loglik, True)
        if secants:
            step = _step(vector, gradient, _corrected(information, secants), space)
        for _ in range(_MOST_HALVINGS):
            trial = np.clip(vector + step, space.lower, space.upper)
            found = scored(trial)
            if found[0] > loglik:
                break
            step /= 2
        else:
            break
        # Far from the top the curvature changes too fast for a secant to tell anything.
        if distance < 0.02 * nobs:
            secants.append((trial - vector, gradient - found[1]))
        vector, (loglik, gradient, information) = trial, found
    return maximise(lambda point: scored(point)[:2], space, [vector], nobs)


def _corrected(information: Floats, secants: Iterable[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates. Under a wrong model the information is not the curvature; scoring crawls."""
    for move, change in secants:
        expected = information @ move
        if move @ change > 1e-3 * (move @ expected) > 0:
            information = information - np.outer(expected, expected) / (move @ expected)
            information += np.outer(change, change) / (move @ change)
    return information


def _step(vector: Floats, gradient: Floats, information: Floats, space: ParameterSpace) -> Floats:
    """The top of the local quadratic within the bounds, by the active set method."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-100))
    # The ridge keeps a step finite along a direction that the data do not identify.
    curvature = information / np.outer(scale, scale) + 1e-10 * np.eye(len(vector))
    slope = gradient / scale
    low, high = (space.lower - vector) * scale, (space.upper - vector) * scale
    step, moving = np.zeros_like(vector), space.free.copy()
    for _ in range(4 * len(vector)):
        change = np.zeros_like(step)
        pull = slope - curvature @ step
        change[moving] = np.linalg.solve(curvature[np.ix_(moving, moving)], pull[moving])
        limit = np.where(change > 0, high, low)
        room = np.divide(limit - step, change, out=np.full_like(step, np.inf), where=change != 0)
        first = np.argmin(room)
        if room[first] < 1:
            step += room[first] * change
            step[first], moving[first] = limit[first], False
            continue
        step += change
        pull = slope - curvature @ step
        inward = np.where(step <= low, pull, -pull) * (space.free & ~moving)
        if inward.max() <= 1e-9:
            break
        moving[np.argmax(inward)] = True
    return step / scale
