"""FHMD's best linear forecast (eq. 25), for any k, as a Kalman filter.

Multiplied out, eq. 14 is Σ_m e_m(ϑ) λ^(mh), where e_m are the elementary symmetric polynomials:
the autocovariance of k AR(1) terms. Their Kalman filter therefore gives the Levinson-Durbin
forecast from the whole past, with a state that does not grow.

That forecast is only a mean. For probabilities, ψ is taken to be lognormal about it, with the
variance that gives the forecast's known mean squared error.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from intertick.errors import InputError
from intertick.estimation.spells import EVENT
from intertick.models.filter import Filter, Kernels
from intertick.models.hamilton import mixture
from intertick.models.hamilton.chains import total
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part

# `ratios` and `variances` are those of the AR(1) terms. The nodes and weights are a quadrature
# rule for a standard normal.
THETA = Layout(
    "psi_bar", "noise_variance", parts=["mixture", "ratios", "variances", "nodes", "weights"]
)
# The state is this, then the terms' forecasts, then the covariance matrix of their errors, in
# units of psi_bar.
STATE = Layout("seasonal_factor")
_FORECASTS = len(STATE)
_NODE_COUNT = 32
# A linear forecast can be negative when p < 1/2. It is kept above this share of psi_bar.
_LEAST = 1e-6


def pack_linear(process: Process) -> Filter:
    variances = np.poly(-(process.spreads**2))[1:].astype(np.float64)
    noise = process.variance() / process.scale**2 - variances.sum()
    if not math.isfinite(noise):
        raise InputError(
            "the linear forecast needs a finite variance, which a Burr law has only if "
            'a > 2 eta; use forecast = "filter" or another innovation'
        )
    # The terms shrink faster than geometrically; those that no float could register are dropped.
    terms = 1 + np.flatnonzero(variances > 1e-18 * variances.max())[-1]
    ratios = (1 - 2 * process.switches[0]) ** np.arange(1, terms + 1)
    nodes, weights = hermegauss(_NODE_COUNT)
    theta = THETA.pack(
        psi_bar=process.scale,
        noise_variance=noise,
        mixture=mixture.pack(process),
        ratios=ratios,
        variances=variances[:terms],
        nodes=nodes,
        weights=weights / weights.sum(),
    )
    return Filter(
        KERNELS,
        theta,
        state_size=int(_FORECASTS + terms + terms**2),
        state_label=f"fhmd linear {terms}",
        work_size=int(terms) + _NODE_COUNT + mixture.work_size(process, _NODE_COUNT),
    )


def describe(theta: Floats, state: Floats) -> dict[str, Any]:
    return {"terms": state[_FORECASTS:][: len(part(theta, THETA.ratios))].copy()}


@kernel(inline="always")
def _forecasts(theta: Floats, state: Floats) -> Floats:
    return state[_FORECASTS : _FORECASTS + len(part(theta, THETA.ratios))]


@kernel(inline="always")
def _covariance(theta: Floats, state: Floats) -> Floats:
    return state[_FORECASTS + len(part(theta, THETA.ratios)) :]


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    variances, p = part(theta, THETA.variances), _covariance(theta, state)
    for m in range(len(variances)):
        p[m * len(variances) + m] = variances[m]


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    """With g = P 1 and F = 1ᵀg + noise: a ← Λ (a + g error / F), P ← Λ (P - g gᵀ / F) Λ + Q."""
    state[STATE.seasonal_factor] = event[EVENT.next_season]
    if math.isnan(event[EVENT.value]):
        return
    ratios, variances = part(theta, THETA.ratios), part(theta, THETA.variances)
    scale, noise = theta[THETA.psi_bar], theta[THETA.noise_variance]
    terms = len(ratios)
    a, p, g = _forecasts(theta, state), _covariance(theta, state), work[:terms]
    for m in range(terms):
        g[m] = total(p[m * terms : (m + 1) * terms])
    f = total(g) + noise
    error = event[EVENT.value] / event[EVENT.season] / scale - 1.0 - total(a)
    for m in range(terms):
        a[m] = ratios[m] * (a[m] + g[m] * error / f)
        for j in range(terms):
            p[m * terms + j] = ratios[m] * ratios[j] * (p[m * terms + j] - g[m] * g[j] / f)
        p[m * terms + m] += variances[m] * (1.0 - ratios[m] * ratios[m])


@kernel
def _mean(theta: Floats, state: Floats) -> float:
    relative = 1.0 + total(_forecasts(theta, state))
    return theta[THETA.psi_bar] * max(relative, _LEAST)


@kernel
def _fill_log_means(theta: Floats, state: Floats, out: Floats) -> None:
    """The nodes of ψ = forecast × U, where E[U²] = E[ψ²] / E[forecast²] and E[U] = 1."""
    variances = part(theta, THETA.variances)
    nodes = part(theta, THETA.nodes)
    weights = part(theta, THETA.weights)
    second_moment, error = 1.0 + total(variances), total(_covariance(theta, state))
    sigma = math.sqrt(max(math.log(second_moment / max(second_moment - error, 1.0)), 0.0))
    mass = 0.0
    for i in range(len(nodes)):
        mass += weights[i] * math.exp(sigma * nodes[i])
    centre = math.log(_mean(theta, state) / mass)
    for i in range(len(nodes)):
        out[i] = centre + sigma * nodes[i]


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    log_means, rest = work[:_NODE_COUNT], work[_NODE_COUNT:]
    _fill_log_means(theta, state, log_means)
    return mixture.log_survivor(
        part(theta, THETA.mixture),
        log_means,
        part(theta, THETA.weights),
        rest,
        x / state[STATE.seasonal_factor],
    )


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    """A wait changes the open spell's forecast, but not the linear forecasts of later ones."""
    time = _mean(theta, state)
    if wait > 0.0:
        log_means, rest = work[:_NODE_COUNT], work[_NODE_COUNT:]
        _fill_log_means(theta, state, log_means)
        time = mixture.time_left(
            part(theta, THETA.mixture),
            log_means,
            part(theta, THETA.weights),
            rest,
            wait / state[STATE.seasonal_factor],
        )
    ratios, a, later = part(theta, THETA.ratios), _forecasts(theta, state), n - 1.0
    if n > 1:
        for m in range(len(ratios)):
            later += a[m] * (ratios[m] - ratios[m] ** float(n)) / (1.0 - ratios[m])
    return state[STATE.seasonal_factor] * (
        time + theta[THETA.psi_bar] * max(later, _LEAST * (n - 1))
    )


KERNELS = Kernels(start, step, log_survivor, time_to)
