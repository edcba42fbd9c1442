"""FHMD's best linear forecast (eq. 25), for any k, as a Kalman filter.

Multiplied out, eq. 14 is Σ_m e_m(ϑ) λ^(mh), where e_m are the elementary symmetric polynomials:
the autocovariance of k AR(1) terms. Their Kalman filter therefore gives the Levinson-Durbin
forecast from the whole past, with a state that does not grow.

That forecast is only a mean. For probabilities, ψ is taken to be lognormal about it, with the
variance that gives the forecast's known mean squared error.

The state is the seasonal factor, then, in units of psi_bar, the terms' forecasts and the covariance
of their errors.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from intertick.errors import InputError
from intertick.estimation.spells import NEXT_SEASON, SEASON, VALUE
from intertick.models.filter import Filter, Kernels
from intertick.models.hamilton import mixture
from intertick.models.hamilton.chains import total
from intertick.models.hamilton.mixture import OWN_PARTS, part
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats, kernel

# SCALARS are psi_bar and the variance of the noise. NODES and WEIGHTS stand for a standard normal.
SCALARS, RATIOS, VARIANCES, NODES, WEIGHTS = range(OWN_PARTS, OWN_PARTS + 5)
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
    scalars = np.array([process.scale, noise])
    return Filter(
        KERNELS,
        mixture.pack(process, scalars, ratios, variances[:terms], nodes, weights / weights.sum()),
        state_size=int(1 + terms + terms**2),
        shape=f"fhmd linear {terms}",
        work_size=int(terms) + _NODE_COUNT + mixture.work_size(process, _NODE_COUNT),
    )


def describe(theta: Floats, state: Floats) -> dict[str, Any]:
    terms = len(part.py_func(theta, RATIOS))  # type: ignore[attr-defined]
    return {"terms": state[1 : 1 + terms].copy()}


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    variances = part(theta, VARIANCES)
    terms = len(variances)
    for m in range(terms):
        state[1 + terms + m * terms + m] = variances[m]


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    """With g = P 1 and F = 1ᵀg + noise: a ← Λ (a + g error / F), P ← Λ (P - g gᵀ / F) Λ + Q."""
    state[0] = event[NEXT_SEASON]
    if math.isnan(event[VALUE]):
        return
    ratios, variances = part(theta, RATIOS), part(theta, VARIANCES)
    scale, noise = part(theta, SCALARS)[0], part(theta, SCALARS)[1]
    terms = len(ratios)
    a, p, g = state[1 : 1 + terms], state[1 + terms :], work[:terms]
    for m in range(terms):
        g[m] = total(p[m * terms : (m + 1) * terms])
    f = total(g) + noise
    error = event[VALUE] / event[SEASON] / scale - 1.0 - total(a)
    for m in range(terms):
        a[m] = ratios[m] * (a[m] + g[m] * error / f)
        for j in range(terms):
            p[m * terms + j] = ratios[m] * ratios[j] * (p[m * terms + j] - g[m] * g[j] / f)
        p[m * terms + m] += variances[m] * (1.0 - ratios[m] * ratios[m])


@kernel
def _mean(theta: Floats, state: Floats) -> float:
    relative = 1.0 + total(state[1 : 1 + len(part(theta, RATIOS))])
    return part(theta, SCALARS)[0] * max(relative, _LEAST)


@kernel
def _fill_log_means(theta: Floats, state: Floats, out: Floats) -> None:
    """The nodes of ψ = forecast × U, where E[U²] = E[ψ²] / E[forecast²] and E[U] = 1."""
    variances, nodes, weights = part(theta, VARIANCES), part(theta, NODES), part(theta, WEIGHTS)
    terms, second_moment = len(variances), 1.0 + total(variances)
    error = total(state[1 + terms : 1 + terms + terms * terms])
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
    return mixture.log_survivor(theta, log_means, part(theta, WEIGHTS), rest, x / state[0])


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    """A wait changes the open spell's forecast, but not the linear forecasts of later ones."""
    time = _mean(theta, state)
    if wait > 0.0:
        log_means, rest = work[:_NODE_COUNT], work[_NODE_COUNT:]
        _fill_log_means(theta, state, log_means)
        time = mixture.time_left(theta, log_means, part(theta, WEIGHTS), rest, wait / state[0])
    ratios, later = part(theta, RATIOS), n - 1.0
    if n > 1:
        for m in range(len(ratios)):
            later += state[1 + m] * (ratios[m] - ratios[m] ** float(n)) / (1.0 - ratios[m])
    return state[0] * (time + part(theta, SCALARS)[0] * max(later, _LEAST * (n - 1)))


KERNELS = Kernels(start, step, log_survivor, time_to)
