"""Simulating a fitted ACD at the training data's pace, where the pace sets the volatility.

The long-run mean, ω / (1 - Σα - Σβ), is a ratio of two small numbers that the one-step likelihood
hardly constrains. On real data it is up to four times the training mean, or infinite. The real ψ
does not stray so far, so a simulation draws around ψ held within a limit that restores the mean.
"""

import math

import numpy as np

from intertick.innovations import sample
from intertick.models.acd import kernels as acd
from intertick.models.acd.dynamics import Dynamics
from intertick.models.acd.layout import STATE, THETA, pack_theta
from intertick.numerics.jit import Floats, kernel

Limits = tuple[float, float]
NO_LIMITS = (0.0, math.inf)

# A trial run of this length finds the limit. Its seed is fixed, so the limit is the model's own.
_TRIAL = 1 << 18
# A mean this near the training mean is left alone: the trial run is no more precise.
_TOLERANCE = 0.02
# The limit lies within this many natural logarithms of the mean.
_REACH = 12.0


def psi_limits(dynamics: Dynamics, psi_start: float, mean: float, mean_error: float = 1) -> Limits:
    """A floor or a ceiling for ψ, under which the values have this mean."""
    from scipy.optimize import brentq

    errors = sample(dynamics.law, _TRIAL, np.random.default_rng(0))
    errors *= mean_error / errors.mean()

    def excess(limits: Limits) -> float:
        return math.log(generate_within(dynamics, psi_start, errors, limits).mean() / mean)

    unlimited = excess(NO_LIMITS)
    if abs(unlimited) < _TOLERANCE:
        return NO_LIMITS

    def limits_at(log_limit: float) -> Limits:
        limit = mean / mean_error * math.exp(log_limit)
        return (0.0, limit) if unlimited > 0 else (limit, math.inf)

    # Just past the mean, a limit is sure to overcorrect.
    near, far = (-0.1, _REACH) if unlimited > 0 else (0.1, -_REACH)
    if excess(limits_at(far)) * unlimited <= 0:
        return limits_at(far)
    return limits_at(brentq(lambda at: excess(limits_at(at)), near, far, xtol=1e-3))


def generate_within(dynamics: Dynamics, psi_start: float, errors: Floats, limits: Limits) -> Floats:
    """The values that these errors ε give."""
    theta, values = pack_theta(dynamics, psi_start), np.empty(len(errors))
    _generate(theta, np.zeros(int(theta[THETA.state_size])), *limits, errors, values)
    return values


@kernel
def _generate(
    theta: Floats, state: Floats, lowest: float, highest: float, errors: Floats, values: Floats
) -> None:
    acd.begin(theta, state)
    for i in range(len(errors)):
        psi = state[STATE.psi]
        values[i] = min(max(psi, lowest), highest) * errors[i]
        acd.advance(theta, state, acd.driver(theta, values[i], psi))
