"""Maximising a log-likelihood inside bounds, with an honest verdict on convergence."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from intertick.errors import FitError
from intertick.estimation.parameters import ParameterSpace
from intertick.numerics.jit import Floats

# Full parameter vector -> log-likelihood and its gradient; -inf or NaN outside the valid region.
Objective = Callable[[Floats], tuple[float, Floats]]

_RESTARTS = 6
# In log-likelihood units: far below anything that a likelihood-ratio test could notice.
_NEGLIGIBLE_GAIN = 1e-4
# A gradient below this counts as zero. It is per observation, for parameters of order 1.
_FLAT_GRADIENT = 1e-3


@dataclass(frozen=True)
class Optimum:
    vector: Floats
    loglik: float
    converged: bool
    message: str = ""


Run = TypeVar("Run", bound=Optimum)


def best_of(runs: Iterable[Run]) -> Run:
    """The highest of the climbs from several starts. In a near tie, one that converged wins."""
    return max(runs, key=lambda run: run.loglik + _NEGLIGIBLE_GAIN * run.converged)


def maximise(
    objective: Objective, space: ParameterSpace, starts: Iterable[Floats], nobs: int
) -> Optimum:
    """The best of L-BFGS-B runs from each start. Parameters should be of order 1."""
    best = best_of(_climb(objective, space, start, nobs) for start in starts)
    if not np.isfinite(best.loglik):
        raise FitError("the likelihood is not finite at any starting point; check fixed parameters")
    return best


def _climb(objective: Objective, space: ParameterSpace, start: Floats, nobs: int) -> Optimum:
    from scipy.optimize import Bounds, minimize

    free = space.free & (space.lower < space.upper)
    vector = np.clip(start, space.lower, space.upper)
    loglik, gradient = objective(vector)
    if not np.isfinite(loglik):
        return Optimum(vector, -np.inf, False)
    if not free.any():
        return Optimum(vector, loglik, True)

    def loss(point: Floats) -> tuple[float, Floats]:
        trial = vector.copy()
        trial[free] = point
        value, slope = objective(trial)
        if np.isfinite(value) and np.isfinite(slope[free]).all():
            return -value / nobs, -slope[free] / nobs
        # A finite wall makes the line search step back; an infinite one makes it give up.
        return 1.0 - loglik / nobs, np.zeros_like(point)

    bounds = Bounds(space.lower[free], space.upper[free])
    options = {"maxiter": 500, "ftol": 1e-13, "gtol": 1e-7, "maxcor": 30, "maxls": 40}
    for _ in range(_RESTARTS):
        run = minimize(
            loss, vector[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        vector[free] = run.x
        previous = loglik
        loglik, gradient = objective(vector)
        slope = _largest_open_slope(vector, gradient, space) / nobs
        if slope < 1e-6 or loglik - previous < _NEGLIGIBLE_GAIN:
            if slope < _FLAT_GRADIENT:
                return Optimum(vector, loglik, True)
            return Optimum(vector, loglik, False, f"stalled with a gradient of {slope:.2g}")
    return Optimum(vector, loglik, False, "the likelihood was still rising at the iteration limit")


def _largest_open_slope(vector: Floats, gradient: Floats, space: ParameterSpace) -> float:
    """The steepest slope in a direction that no bound blocks."""
    blocked = np.where(gradient < 0, vector <= space.lower, vector >= space.upper)
    return float(np.abs(gradient[space.free & ~blocked]).max(initial=0.0))
