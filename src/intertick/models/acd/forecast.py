"""The ACD's kernels for the engine. `work` is as large as the state.

After the recursion's part, theta holds the two counts, the law's quantiles, a pair (h, h^k) for
each tabled horizon, and for a log variant the mean driver and the `moment_factors`.

A Weibull law of shape k has ln S(h) = -RATE h^k, so one power in `step` serves every horizon. A
state that was carried over a refit holds the rate of another shape, which RATE_SHAPE gives away.
"""

import math

import numpy as np

from intertick import innovations
from intertick.estimation.spells import NEXT_SEASON, SEASON, VALUE
from intertick.innovations.layout import CODE, LOCATION, SLOPE, WEIBULL
from intertick.models.acd.dynamics import Dynamics
from intertick.models.acd.recursion import (
    ALPHAS,
    DRIVERS,
    HIGHEST,
    LINEAR,
    MEAN,
    OMEGA,
    PSI,
    RATE,
    RATE_SHAPE,
    VARIANT,
    P,
    Q,
    advance,
    begin,
    driver,
)
from intertick.models.filter import Kernels, Request
from intertick.numerics.jit import Floats, kernel

# Offsets from the end of the recursion's part.
_QUANTILE_COUNT, _HORIZON_COUNT, _QUANTILES = range(3)
# Searching a longer table would cost more than the powers that it saves.
_MOST_TABLED = 12
# Of the rate and of h^k, so that their product is a normal float.
_LARGEST_LOG = 300.0


def pack_forecast(recursion: Floats, dynamics: Dynamics, request: Request) -> Floats:
    quantiles = [innovations.quantile(recursion, float(level)) for level in request.quantiles]
    horizons = request.horizons[:_MOST_TABLED] if recursion[CODE] == WEIBULL else ()
    shape = recursion[SLOPE]
    table = [(h, h**shape) for h in horizons if abs(shape * math.log(h)) < _LARGEST_LOG]
    factors = dynamics.moment_factors(max(request.steps, default=1) - 1)
    counts = [len(quantiles), len(table)]
    return np.concatenate([recursion, counts, quantiles, *table, [dynamics.mean_driver], factors])


@kernel(forceinline=True)
def _layout(theta: Floats) -> tuple[int, int, int]:
    """Where in theta the quantiles, the table of horizons and the mean driver are."""
    counts = ALPHAS + int(theta[P] + theta[Q])
    table = counts + _QUANTILES + int(theta[counts + _QUANTILE_COUNT])
    return counts + _QUANTILES, table, table + 2 * int(theta[counts + _HORIZON_COUNT])


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    begin(theta, state)


@kernel(forceinline=True)
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    if not math.isnan(event[VALUE]):
        advance(theta, state, driver(theta, event[VALUE] / event[SEASON], state[PSI]))
    state[MEAN] = state[PSI] * event[NEXT_SEASON]
    state[RATE] = state[RATE_SHAPE] = 0.0
    if theta[CODE] == WEIBULL:
        log_rate = -theta[SLOPE] * (math.log(state[MEAN]) + theta[LOCATION])
        if abs(log_rate) < _LARGEST_LOG:
            state[RATE], state[RATE_SHAPE] = math.exp(log_rate), theta[SLOPE]


@kernel(forceinline=True)
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    if state[RATE_SHAPE] == theta[SLOPE]:
        _, at, end = _layout(theta)
        while at < end:
            if theta[at] == x:
                return -state[RATE] * theta[at + 1]
            at += 2
    return innovations.log_survivor(theta, x / state[MEAN])


@kernel(forceinline=True)
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    return state[MEAN] * theta[_layout(theta)[0] + j]


@kernel(forceinline=True)
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    if n == 1 and wait == 0.0:
        return state[MEAN]
    if wait != 0.0 or theta[VARIANT] != LINEAR or theta[P] != 1.0 or theta[Q] != 1.0:
        return _time_to_later(theta, state, work, wait, n)
    # The usual case, in registers: E[ψ_(i+1)] = ω + (α + β) E[ψ_i].
    persistence = theta[ALPHAS] + theta[ALPHAS + 1]
    total = psi = state[PSI]
    for _ in range(n - 1):
        psi = theta[OMEGA] + persistence * psi
        psi = psi if psi < theta[HIGHEST] else theta[HIGHEST]
        total += psi
    return total * (state[MEAN] / state[PSI])


@kernel
def _time_to_later(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    """The open spell's remainder plus the means of n - 1 more, at the present seasonal factor.

    The linear recursion is run on expected values, which is exact. A log variant is run with its
    future drivers at their mean, and each ψ is then multiplied by the expected effect of their
    spread; a wait shifts the first driver by as much as it shifts the open spell's expected length.
    """
    remainder = innovations.mean_residual(theta, wait / state[MEAN])
    psi, linear, at = state[PSI], theta[VARIANT] == LINEAR, _layout(theta)[2]
    d = driver(theta, psi * (wait / state[MEAN] + remainder), psi)
    if not linear:
        d += theta[at] - driver(theta, psi, psi)
    for j in range(DRIVERS + int(theta[P]) + (int(theta[Q]) or 1)):
        work[j] = state[j]
    total = psi * remainder
    for k in range(1, n):
        advance(theta, work, d)
        total += work[PSI] if linear else work[PSI] * theta[at + k]
        d = work[PSI] if linear else theta[at]
    total *= state[MEAN] / psi
    return total if total < math.inf else math.nan


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)
