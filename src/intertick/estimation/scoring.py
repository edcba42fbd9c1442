"""Fisher scoring inside bounds, for likelihoods that also yield an information matrix."""

import math
from collections.abc import Callable

import numpy as np

from intertick.estimation.optimise import Optimum, maximise
from intertick.estimation.parameters import ParameterSpace
from intertick.numerics.jit import Floats, kernel

# Full parameter vector -> log-likelihood, gradient, and a positive semi-definite stand-in for minus
# the Hessian (the expected information, or the scores' outer products), which gets overwritten.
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
    secants = np.zeros((0, 2, len(vector)))
    for _ in range(_MOST_STEPS):
        if not np.isfinite(loglik + information.sum()):
            break
        low, high = space.lower - vector, space.upper - vector
        low[~space.free] = high[~space.free] = 0.0
        step = _step(gradient, information, low, high)
        distance = step @ gradient
        if abs(distance) < _NEAR_ENOUGH + 1e-13 * nobs:
            return Optimum(vector, loglik, True)
        _correct(information, secants, np.empty_like(step))
        step = _step(gradient, information, low, high)
        for _ in range(_MOST_HALVINGS):
            trial = np.minimum(np.maximum(vector + step, space.lower), space.upper)
            found = scored(trial)
            if found[0] > loglik:
                break
            step /= 2
        else:
            break
        # Far from the top the curvature changes too fast for a secant to tell anything.
        if distance < 0.02 * nobs:
            latest = [[trial - vector, gradient - found[1]]]
            secants = np.concatenate([secants, latest])[-_SECANTS_KEPT:]
        vector, (loglik, gradient, information) = trial, found
    return maximise(lambda point: scored(point)[:2], space, [vector], nobs)


# The small linear algebra is compiled: in numpy it costs more than a short series' likelihood, and
# holds the lock that other symbols' fits are waiting for.


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _correct(information: Floats, secants: Floats, expected: Floats) -> None:
    """BFGS updates. Under a wrong model the information is not the curvature; scoring crawls."""
    for k in range(len(secants)):
        move, change = secants[k, 0], secants[k, 1]
        for i in range(len(move)):
            expected[i] = _dot(information[i], move)
        seen, assumed = _dot(move, change), _dot(move, expected)
        if seen > 1e-3 * assumed > 0.0:
            for i in range(len(move)):
                for j in range(len(move)):
                    information[i, j] += change[i] * change[j] / seen
                    information[i, j] -= expected[i] * expected[j] / assumed


def _step(gradient: Floats, information: Floats, low: Floats, high: Floats) -> Floats:
    """The top of the local quadratic within low <= step <= high."""
    n = len(gradient)
    step, held = np.zeros(n), 1.0 * ((low == high) | ~(information.diagonal() > 0))
    _active_set(gradient, information, low, high, held, step, np.zeros(n), np.zeros((n, n)))
    return step


@kernel
def _active_set(
    gradient: Floats,
    information: Floats,
    low: Floats,
    high: Floats,
    held: Floats,
    step: Floats,
    change: Floats,
    factor: Floats,
) -> None:
    """Hold each coordinate that runs into a bound, and release those that pull away from one."""
    n = len(gradient)
    for _ in range(4 * n):
        for i in range(n):
            change[i] = gradient[i] - _dot(information[i], step)
        _solve(information, held, factor, change)
        room, blocking = 1.0, -1
        for i in range(n):
            limit = (high[i] if change[i] > 0.0 else low[i]) - step[i]
            if change[i] != 0.0 and limit / change[i] < room:
                room, blocking = limit / change[i], i
        for i in range(n):
            step[i] += room * change[i]
        if blocking >= 0:
            step[blocking] = high[blocking] if change[blocking] > 0.0 else low[blocking]
            held[blocking] = 1.0
            continue
        strongest, released = 1e-9, -1
        for i in range(n):
            if held[i] and low[i] < high[i] and information[i, i] > 0.0:
                pull = (gradient[i] - _dot(information[i], step)) / math.sqrt(information[i, i])
                inward = pull if step[i] <= low[i] else -pull
                if inward > strongest:
                    strongest, released = inward, i
        if released < 0:
            break
        held[released] = 0.0


@kernel
def _solve(matrix: Floats, held: Floats, factor: Floats, x: Floats) -> None:
    """Replace x by matrix⁻¹ x on the rows not held, and by 0 on the rest, by Cholesky's method."""
    n = len(x)
    for i in range(n):
        for j in range(i + 1):
            rest = 0.0 if held[i] or held[j] else matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
                x[i] -= factor[i, j] * x[j]
            else:
                # The ridge keeps a step finite along a direction that the data do not identify.
                factor[i, i] = 1.0 if held[i] else math.sqrt(abs(rest) + 1e-10 * matrix[i, i])
        x[i] = 0.0 if held[i] else x[i] / factor[i, i]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            x[i] -= factor[j, i] * x[j]
        x[i] /= factor[i, i]
