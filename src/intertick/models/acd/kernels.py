"""The ACD's filter. ψ is the conditional mean of the next adjusted duration, x = ψ ε.

Every variant is  h_i = ω + Σ α_j d_(i-j) + Σ β_j h_(i-j),  with its own h and driver d:

    linear    h = ψ       d = x
    log1      h = ln ψ    d = ln ε
    log2      h = ln ψ    d = ε
"""

import math

import numpy as np

from intertick import innovations
from intertick.estimation.spells import EVENT
from intertick.innovations.layout import CODE, LOCATION, SLOPE, WEIBULL
from intertick.models.acd.dynamics import VARIANTS, Dynamics
from intertick.models.filter import Filter, Kernels, Request
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part

VARIANT = Layout(*VARIANTS)
THETA = Layout(
    "variant",
    "psi_start",
    "lowest",  # the limits of h
    "highest",
    "omega",
    "mean_driver",
    parts=[
        "law",
        "alpha",
        "beta",
        "quantiles",  # of ε, at the request's levels
        # A Weibull law of shape k has ln S(x) = -rate x^k. With x^k tabled for the horizons, one
        # power in `step` serves them all.
        "horizons",
        "horizon_powers",
        "moment_factors",
    ],
)
# The state is these, then the last p drivers, then the last max(q, 1) values of h, latest first.
STATE = Layout(
    "psi",
    "mean",  # ψ times the seasonal factor
    "rate",  # of a Weibull law
    "rate_shape",  # the k that the rate holds for; after a refit it is not the law's
)
DRIVERS = len(STATE)

# ψ stays within this factor of its start, so that no spell can overflow it or bring it to zero.
PSI_RANGE = 1e8
# An empty bar has no logarithm, and drives log1 as this ε would.
_EMPTY_BAR = 0.01
# Searching a longer table of horizons would cost more than the powers that it saves.
_MOST_TABLED = 12
# Limits the logs of the rate and of x^k, so that their product neither overflows nor underflows.
_LARGEST_LOG = 300.0
_NOTHING = np.empty(0)
_NO_FORECASTS = dict.fromkeys(
    ("quantiles", "horizons", "horizon_powers", "moment_factors"), _NOTHING
)


def state_size(p: int, q: int) -> int:
    return DRIVERS + p + max(q, 1)


def pack_theta(dynamics: Dynamics, psi_start: float, request: Request | None = None) -> Floats:
    """Without a request, as in the likelihood, the tables for forecasts are left empty."""
    limits = np.array([psi_start / PSI_RANGE, psi_start * PSI_RANGE])
    lowest, highest = limits if dynamics.variant == "linear" else np.log(limits)
    return THETA.pack(
        variant=getattr(VARIANT, dynamics.variant),
        psi_start=psi_start,
        lowest=lowest,
        highest=highest,
        omega=dynamics.omega,
        mean_driver=dynamics.mean_driver if request else math.nan,
        law=dynamics.law,
        alpha=dynamics.alpha,
        beta=dynamics.beta,
        **(_forecast_parts(dynamics, request) if request else _NO_FORECASTS),
    )


def _forecast_parts(dynamics: Dynamics, request: Request) -> dict[str, Floats]:
    law, shape = dynamics.law, dynamics.law[SLOPE]
    horizons = request.horizons[:_MOST_TABLED] if law[CODE] == WEIBULL else ()
    tabled = [x for x in horizons if abs(shape * math.log(x)) < _LARGEST_LOG]
    return {
        "quantiles": np.array([innovations.quantile(law, float(p)) for p in request.quantiles]),
        "horizons": np.array(tabled),
        "horizon_powers": np.array([x**shape for x in tabled]),
        "moment_factors": dynamics.moment_factors(max(request.steps, default=1) - 1),
    }


def pack_filter(dynamics: Dynamics, psi_start: float, request: Request) -> Filter:
    p, q = len(dynamics.alpha), len(dynamics.beta)
    theta, size = pack_theta(dynamics, psi_start, request), state_size(p, q)
    return Filter(KERNELS, theta, size, f"acd {dynamics.variant} {p} {q}", work_size=size)


@kernel(forceinline=True)
def driver(theta: Floats, x: float, psi: float) -> float:
    if theta[THETA.variant] == VARIANT.linear:
        return x
    if theta[THETA.variant] == VARIANT.log2:
        return x / psi
    return math.log(x / psi if x / psi > 0.0 else _EMPTY_BAR)


@kernel
def begin(theta: Floats, state: Floats) -> None:
    """Put ψ at its start, as if every earlier spell had been exactly that long."""
    psi, p = theta[THETA.psi_start], len(part(theta, THETA.alpha))
    state[STATE.psi] = state[STATE.mean] = psi
    for j in range(p):
        state[DRIVERS + j] = driver(theta, psi, psi)
    for j in range(max(len(part(theta, THETA.beta)), 1)):
        state[DRIVERS + p + j] = psi if theta[THETA.variant] == VARIANT.linear else math.log(psi)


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


@kernel(forceinline=True)
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    if not math.isnan(event[EVENT.value]):
        adjusted = event[EVENT.value] / event[EVENT.season]
        advance(theta, state, driver(theta, adjusted, state[STATE.psi]))
    state[STATE.mean] = state[STATE.psi] * event[EVENT.next_season]
    state[STATE.rate] = state[STATE.rate_shape] = 0.0
    law = part(theta, THETA.law)
    if law[CODE] == WEIBULL:
        log_rate = -law[SLOPE] * (math.log(state[STATE.mean]) + law[LOCATION])
        if abs(log_rate) < _LARGEST_LOG:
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
    if wait != 0.0 or theta[THETA.variant] != VARIANT.linear or len(alpha) != 1 or len(beta) != 1:
        return _time_to_later(theta, state, work, wait, n)
    # The usual case needs no array: E[ψ_(i+1)] = ω + (α + β) E[ψ_i].
    persistence = alpha[0] + beta[0]
    total = psi = state[STATE.psi]
    for _ in range(n - 1):
        psi = theta[THETA.omega] + persistence * psi
        psi = psi if psi < theta[THETA.highest] else theta[THETA.highest]
        total += psi
    return total * (state[STATE.mean] / state[STATE.psi])


@kernel
def _time_to_later(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    """The open spell's remainder plus the means of n - 1 more, at the present seasonal factor.

    The linear recursion is run on expected values, which is exact. A log variant is run with its
    future drivers at their mean, and each ψ is then multiplied by the expected effect of their
    spread; a wait shifts the first driver by as much as it shifts the open spell's expected length.
    """
    psi, mean, mean_driver = state[STATE.psi], state[STATE.mean], theta[THETA.mean_driver]
    linear, factors = theta[THETA.variant] == VARIANT.linear, part(theta, THETA.moment_factors)
    remainder = innovations.mean_residual(part(theta, THETA.law), wait / mean)
    d = driver(theta, psi * (wait / mean + remainder), psi)
    if not linear:
        d += mean_driver - driver(theta, psi, psi)
    # The recursion runs ahead on a copy of the state.
    for j in range(DRIVERS + len(part(theta, THETA.alpha)) + max(len(part(theta, THETA.beta)), 1)):
        work[j] = state[j]
    total = psi * remainder
    for k in range(n - 1):
        advance(theta, work, d)
        total += work[STATE.psi] if linear else work[STATE.psi] * factors[k]
        d = work[STATE.psi] if linear else mean_driver
    total *= mean / psi
    return total if total < math.inf else math.nan


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)


def generate(dynamics: Dynamics, psi_start: float, errors: Floats) -> Floats:
    """The durations that these errors ε give."""
    state = np.zeros(state_size(len(dynamics.alpha), len(dynamics.beta)))
    values = np.empty(len(errors))
    _generate(pack_theta(dynamics, psi_start), state, errors, values)
    return values


@kernel
def _generate(theta: Floats, state: Floats, errors: Floats, values: Floats) -> None:
    begin(theta, state)
    for i in range(len(errors)):
        values[i] = state[STATE.psi] * errors[i]
        advance(theta, state, driver(theta, values[i], state[STATE.psi]))
