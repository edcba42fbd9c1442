"""The recursion for ψ, the conditional mean of the next adjusted duration x = ψ ε.

All variants are  h_i = ω + Σ α_j d_(i-j) + Σ β_j h_(i-j),  with the level h and the driver d:

    linear    h = ψ       d = x
    log1      h = ln ψ    d = ln ε
    log2      h = ln ψ    d = ε
"""

import math
from typing import Literal, get_args

import numpy as np

from intertick.innovations import LAW_SIZE
from intertick.numerics.jit import Floats, kernel

Variant = Literal["linear", "log1", "log2"]
LINEAR, LOG1, LOG2 = 0.0, 1.0, 2.0

# theta: the packed law, these, then α_1 ... α_p and β_1 ... β_q.
VARIANT, P, Q, PSI_START, LOWEST, HIGHEST, OMEGA, ALPHAS = range(LAW_SIZE, LAW_SIZE + 8)
# state: ψ, ψ times its seasonal factor, a Weibull law's rate and the shape that it holds for (see
# forecast.py), then p drivers and max(q, 1) levels, the latest first.
PSI, MEAN, RATE, RATE_SHAPE, DRIVERS = range(5)

# ψ stays within this factor of its start, so that no spell can overflow it or bring it to zero.
PSI_RANGE = 1e8
# An empty bar has no logarithm, and drives log1 as this ε would.
_EMPTY_BAR = 0.01


def pack_recursion(
    law: Floats, variant: Variant, order: tuple[int, int], psi_start: float, coefficients: Floats
) -> Floats:
    """The head of theta. `coefficients` is ω, the αs and the βs."""
    limits = np.array([psi_start / PSI_RANGE, psi_start * PSI_RANGE])
    levels = limits if variant == "linear" else np.log(limits)
    settings = [get_args(Variant).index(variant), *order, psi_start]
    return np.concatenate([law, settings, levels, coefficients])


def state_size(order: tuple[int, int]) -> int:
    return DRIVERS + order[0] + max(order[1], 1)


@kernel(forceinline=True)
def driver(theta: Floats, x: float, psi: float) -> float:
    if theta[VARIANT] == LINEAR:
        return x
    if theta[VARIANT] == LOG2:
        return x / psi
    return math.log(x / psi if x / psi > 0.0 else _EMPTY_BAR)


@kernel
def begin(theta: Floats, state: Floats) -> None:
    """ψ at its start, as if every earlier spell had been exactly that long."""
    psi, p = theta[PSI_START], int(theta[P])
    state[PSI] = state[MEAN] = psi
    for j in range(p):
        state[DRIVERS + j] = driver(theta, psi, psi)
    for j in range(max(int(theta[Q]), 1)):
        state[DRIVERS + p + j] = psi if theta[VARIANT] == LINEAR else math.log(psi)


@kernel(forceinline=True)
def advance(theta: Floats, state: Floats, d: float) -> float:
    """Take in the latest driver and move ψ on. Returns the new level, or -inf on a restart."""
    p, q = int(theta[P]), int(theta[Q])
    level = theta[OMEGA] + theta[ALPHAS] * d
    for j in range(p - 1, 0, -1):
        state[DRIVERS + j] = state[DRIVERS + j - 1]
        level += theta[ALPHAS + j] * state[DRIVERS + j]
    state[DRIVERS] = d
    for j in range(p + q - 1, p - 1, -1):
        level += theta[ALPHAS + j] * state[DRIVERS + j]
        if j > p:
            state[DRIVERS + j] = state[DRIVERS + j - 1]
    if level <= theta[LOWEST] and theta[VARIANT] == LOG2:
        # A tiny ψ makes the next ε huge, and a negative α would then bring ψ back here for ever.
        begin(theta, state)
        return -math.inf
    level = level if level < theta[HIGHEST] else theta[HIGHEST]
    level = level if level > theta[LOWEST] else theta[LOWEST]
    state[DRIVERS + p] = level
    state[PSI] = level if theta[VARIANT] == LINEAR else math.exp(level)
    return level


@kernel(allocates=True)
def generate(theta: Floats, state: Floats, errors: Floats) -> Floats:
    """The durations that these errors give."""
    values = np.empty(len(errors))
    begin(theta, state)
    for i in range(len(errors)):
        values[i] = state[PSI] * errors[i]
        advance(theta, state, driver(theta, values[i], state[PSI]))
    return values
