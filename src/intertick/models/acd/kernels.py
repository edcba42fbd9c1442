"""The ACD's filter. ψ is the conditional mean of the next adjusted duration, x = ψ ε.

Every variant is  h_i = ω + Σ α_j d_(i-j) + Σ β_j h_(i-j),  with its own h and driver d:

    linear    h = ψ       d = x
    log1      h = ln ψ    d = ln ε
    log2      h = ln ψ    d = ε

A duration is x times its seasonal factor and the covariates' factor exp(γ'z).
"""

import math

import numpy as np

from intertick import innovations
from intertick.estimation.spells import EVENT
from intertick.innovations.layout import CODE, LOCATION, SLOPE, WEIBULL
from intertick.models.acd.censoring import interval_mean, interval_mean_log
from intertick.models.acd.dynamics import Dynamics
from intertick.models.acd.layout import (
    DRIVERS,
    EXTRA,
    LARGEST_LOG,
    STATE,
    THETA,
    VARIANT,
    pack_theta,
)
from intertick.models.covariates import COVARIATE, COVARIATE_WIDTH, SEASON, read_covariate
from intertick.models.filter import Kernels
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import part, row_of

# An empty bar has no logarithm, and drives log1 as this ε would.
_EMPTY_BAR = 0.01
# Limits the log of the covariates' factor.
LARGEST_EFFECT = 30.0


@kernel(forceinline=True)
def driver(theta: Floats, x: float, psi: float) -> float:
    if theta[THETA.variant] == VARIANT.linear:
        return x
    if theta[THETA.variant] == VARIANT.log2:
        return x / psi
    return math.log(x / psi if x / psi > 0.0 else _EMPTY_BAR)


@kernel
def censored_driver(theta: Floats, lower: float, upper: float, psi: float) -> float:
    """The driver's mean, given that x lies between these limits."""
    law = part(theta, THETA.law)
    if theta[THETA.variant] == VARIANT.log1:
        return interval_mean_log(law, lower / psi, upper / psi)
    error = interval_mean(law, lower / psi, upper / psi)
    return error * psi if theta[THETA.variant] == VARIANT.linear else error


@kernel(forceinline=True)
def is_held(theta: Floats, state: Floats) -> bool:
    return theta[THETA.held] > 0.0 and state[int(theta[THETA.extras]) + EXTRA.held] > 0.0


@kernel
def begin(theta: Floats, state: Floats) -> None:
    """Put ψ at its start, as if every earlier spell had been exactly that long."""
    psi, p = theta[THETA.psi_start], len(part(theta, THETA.alpha))
    state[STATE.psi] = state[STATE.mean] = psi
    for j in range(p):
        state[DRIVERS + j] = driver(theta, psi, psi)
    for j in range(max(len(part(theta, THETA.beta)), 1)):
        state[DRIVERS + p + j] = psi if theta[THETA.variant] == VARIANT.linear else math.log(psi)
    if theta[THETA.held] > 0.0:
        state[int(theta[THETA.extras]) + EXTRA.held] = theta[THETA.held]


@kernel(forceinline=True)
def advance(theta: Floats, state: Floats, d: float) -> float:
    """Take in the latest driver and move ψ on. Returns the new h, or -inf on a restart."""
    alpha, beta = part(theta, THETA.alpha), part(theta, THETA.beta)
    latest_h, lowest, highest = DRIVERS + len(alpha), theta[THETA.lowest], theta[THETA.highest]
    h = theta[THETA.omega] + alpha[0] * d
    for j in range(len(alpha) - 1, 0, -1):
        state[DRIVERS + j] = state[DRIVERS + j - 1]
        h += alpha[j] * state[DRIVERS + j]
    state[DRIVERS] = d
    for j in range(len(beta) - 1, -1, -1):
        h += beta[j] * state[latest_h + j]
        if j > 0:
            state[latest_h + j] = state[latest_h + j - 1]
    if is_held(theta, state):
        state[int(theta[THETA.extras]) + EXTRA.held] -= 1.0
        return state[latest_h]
    if h <= lowest and theta[THETA.variant] == VARIANT.log2:
        # A tiny ψ makes the next ε huge, and a negative α would then bring ψ back here for ever.
        begin(theta, state)
        return -math.inf
    h = h if h < highest else highest
    h = h if h > lowest else lowest
    state[latest_h] = h
    state[STATE.psi] = h if theta[THETA.variant] == VARIANT.linear else math.exp(h)
    return h


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    begin(theta, state)
    if theta[THETA.has_covariates] > 0.0:
        extras = int(theta[THETA.extras])
        state[extras + EXTRA.factor] = state[extras + EXTRA.later_ratio] = 1.0


@kernel
def _apply_covariates(theta: Floats, state: Floats, event: Floats) -> None:
    """Later spells keep the season's effect, and have the other covariates at their means."""
    gamma, table = part(theta, THETA.gamma), part(theta, THETA.covariates)
    effect = lasting = 0.0
    for j in range(len(gamma)):
        covariate = row_of(table, COVARIATE_WIDTH, j)
        term = gamma[j] * read_covariate(covariate, event)
        effect += term
        lasting += term if covariate[COVARIATE.source] == SEASON else 0.0
    effect = min(max(effect, -LARGEST_EFFECT), LARGEST_EFFECT)
    lasting = min(max(lasting, -LARGEST_EFFECT), LARGEST_EFFECT)
    extras = int(theta[THETA.extras])
    state[extras + EXTRA.factor] = math.exp(effect)
    state[extras + EXTRA.later_ratio] = math.exp(lasting - effect)
    state[STATE.mean] *= state[extras + EXTRA.factor]


@kernel(forceinline=True)
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    if not math.isnan(event[EVENT.value]):
        adjusted = event[EVENT.value] / event[EVENT.season]
        advance(theta, state, driver(theta, adjusted, state[STATE.psi]))
    state[STATE.mean] = state[STATE.psi] * event[EVENT.next_season]
    _set_rate(theta, state)


@kernel(forceinline=True)
def full_step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    """`step` with covariates and censored spells. Apart, they cost the usual model no time."""
    has_covariates = theta[THETA.has_covariates] > 0.0
    if not math.isnan(event[EVENT.value]):
        scale, psi = event[EVENT.season], state[STATE.psi]
        if has_covariates:
            scale *= state[int(theta[THETA.extras]) + EXTRA.factor]
        if event[EVENT.lower] < event[EVENT.upper] and theta[THETA.reads_limits]:
            d = censored_driver(theta, event[EVENT.lower] / scale, event[EVENT.upper] / scale, psi)
        else:
            d = driver(theta, event[EVENT.value] / scale, psi)
        advance(theta, state, d)
    state[STATE.mean] = state[STATE.psi] * event[EVENT.next_season]
    if has_covariates:
        _apply_covariates(theta, state, event)
    _set_rate(theta, state)


@kernel(forceinline=True)
def _set_rate(theta: Floats, state: Floats) -> None:
    state[STATE.rate] = state[STATE.rate_shape] = 0.0
    law = part(theta, THETA.law)
    if law[CODE] == WEIBULL:
        log_rate = -law[SLOPE] * (math.log(state[STATE.mean]) + law[LOCATION])
        if abs(log_rate) < LARGEST_LOG:
            state[STATE.rate], state[STATE.rate_shape] = math.exp(log_rate), law[SLOPE]


@kernel(forceinline=True)
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    law = part(theta, THETA.law)
    if state[STATE.rate_shape] == law[SLOPE]:
        horizons = part(theta, THETA.horizons)
        for j in range(len(horizons)):
            if horizons[j] == x:
                return -state[STATE.rate] * part(theta, THETA.horizon_powers)[j]
    return innovations.log_survivor(law, x / state[STATE.mean])


@kernel(forceinline=True)
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    return state[STATE.mean] * part(theta, THETA.quantiles)[j]


@kernel(forceinline=True)
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    if n == 1 and wait == 0.0:
        return state[STATE.mean]
    alpha, beta = part(theta, THETA.alpha), part(theta, THETA.beta)
    is_usual = theta[THETA.variant] == VARIANT.linear and len(alpha) == 1 and len(beta) == 1
    if wait != 0.0 or not is_usual or theta[THETA.has_covariates] > 0.0:
        return _time_to_later(theta, state, work, wait, n)
    # The usual case needs no array: E[ψ_(i+1)] = ω + (α + β) E[ψ_i].
    persistence = alpha[0] + beta[0]
    total = psi = state[STATE.psi]
    for _ in range(n - 1):
        psi = theta[THETA.omega] + persistence * psi
        psi = psi if psi < theta[THETA.highest] else theta[THETA.highest]
        psi = psi if psi > theta[THETA.lowest] else theta[THETA.lowest]
        total += psi
    return total * (state[STATE.mean] / state[STATE.psi])


@kernel
def _time_to_later(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    """The open spell's remainder plus the means of n - 1 more, at the present seasonal factor.

    The linear recursion is run on expected values, which is exact unless ψ can reach its floor. A
    log variant is run with its future drivers at their mean, and each ψ is then multiplied by the
    expected effect of their spread; a wait shifts the first driver by as much as it shifts the open
    spell's expected length.
    """
    psi, mean, mean_driver = state[STATE.psi], state[STATE.mean], theta[THETA.mean_driver]
    linear, factors = theta[THETA.variant] == VARIANT.linear, part(theta, THETA.moment_factors)
    remainder = innovations.mean_residual(part(theta, THETA.law), wait / mean)
    d = driver(theta, psi * (wait / mean + remainder), psi)
    if not linear:
        d += mean_driver - driver(theta, psi, psi)
    # The recursion runs ahead on a copy of the state.
    for j in range(int(theta[THETA.state_size])):
        work[j] = state[j]
    total, ratio = psi * remainder, 1.0
    if theta[THETA.has_covariates] > 0.0:
        ratio = state[int(theta[THETA.extras]) + EXTRA.later_ratio]
    for k in range(n - 1):
        advance(theta, work, d)
        total += ratio * (work[STATE.psi] if linear else work[STATE.psi] * factors[k])
        d = work[STATE.psi] if linear else mean_driver
    total *= mean / psi
    return total if total < math.inf else math.nan


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)
FULL_KERNELS = Kernels(start, full_step, log_survivor, time_to, quantile)


def generate(dynamics: Dynamics, psi_start: float, errors: Floats) -> Floats:
    """The durations that these errors ε give."""
    theta, values = pack_theta(dynamics, psi_start), np.empty(len(errors))
    _generate(theta, np.zeros(int(theta[THETA.state_size])), errors, values)
    return values


@kernel
def _generate(theta: Floats, state: Floats, errors: Floats, values: Floats) -> None:
    begin(theta, state)
    for i in range(len(errors)):
        values[i] = state[STATE.psi] * errors[i]
        advance(theta, state, driver(theta, values[i], state[STATE.psi]))
