"""The ACD's kernels for the engine.

After the recursion's part, theta holds the number of quantiles, the law's quantiles, and for a log
variant the `moment_factors`. `work` is as large as the state.
"""

import math

import numpy as np

from intertick import innovations
from intertick.estimation.spells import NEXT_SEASON, SEASON, VALUE
from intertick.models.acd.recursion import (
    ALPHAS,
    DRIVERS,
    LINEAR,
    MEAN,
    PSI,
    VARIANT,
    P,
    Q,
    advance,
    begin,
    driver,
)
from intertick.models.filter import Kernels
from intertick.numerics.jit import Floats, kernel


def pack_forecast(recursion: Floats, levels: tuple[float, ...], factors: Floats) -> Floats:
    quantiles = [innovations.quantile(recursion, float(level)) for level in levels]
    return np.concatenate([recursion, [len(levels)], quantiles, factors])


@kernel(forceinline=True)
def _quantiles_at(theta: Floats) -> int:
    return ALPHAS + int(theta[P] + theta[Q]) + 1


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    begin(theta, state)


@kernel(forceinline=True)
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    if not math.isnan(event[VALUE]):
        advance(theta, state, driver(theta, event[VALUE] / event[SEASON], state[PSI]))
    state[MEAN] = state[PSI] * event[NEXT_SEASON]


@kernel(forceinline=True)
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    return innovations.log_survivor(theta, x / state[MEAN])


@kernel(forceinline=True)
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    return state[MEAN] * theta[_quantiles_at(theta) + j]


@kernel(forceinline=True)
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    return state[MEAN] if n == 1 and wait == 0.0 else _time_to_later(theta, state, work, wait, n)


@kernel
def _time_to_later(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    """The open spell's remainder plus the means of n - 1 more, at the present seasonal factor.

    The linear recursion is run on expected values, which is exact. A log variant is run with its
    future drivers at 0, and each ψ is then multiplied by the expected effect of those drivers;
    a wait shifts the first driver by as much as it shifts the open spell's expected length.
    """
    remainder = innovations.mean_residual(theta, wait / state[MEAN])
    psi, linear = state[PSI], theta[VARIANT] == LINEAR
    d = driver(theta, psi * (wait / state[MEAN] + remainder), psi)
    if not linear:
        d -= driver(theta, psi, psi)
    for j in range(DRIVERS + int(theta[P]) + max(int(theta[Q]), 1)):
        work[j] = state[j]
    factors = _quantiles_at(theta) + int(theta[_quantiles_at(theta) - 1])
    total = psi * remainder
    for k in range(n - 1):
        advance(theta, work, d)
        total += work[PSI] if linear else work[PSI] * theta[factors + k]
        d = work[PSI] if linear else 0.0
    total *= state[MEAN] / psi
    return total if total < math.inf else math.nan


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)
