"""SACPH's filter. latent.py has its recursion, and means.py its expected durations."""

import math

import numpy as np

from intertick.estimation.spells import EVENT
from intertick.models import binned
from intertick.models.filter import Filter, Kernels, Request
from intertick.models.sacph.latent import (
    THETA,
    Centred,
    Inputs,
    fill_hazards,
    learn,
    open_covariates,
    phi_of,
)
from intertick.models.sacph.means import (
    MEANS,
    add_later_spells,
    mean_at,
    mean_over,
    pack_means,
    residual_life,
    responses,
)
from intertick.models.sacph.regressors import read_regressors
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import part


def pack_filter(
    centred: Centred, grid: Floats, inputs: Inputs, request: Request, label: str
) -> Filter:
    means = pack_means(centred, grid, request.steps)
    return Filter(
        KERNELS,
        centred.pack(grid, inputs, means, request.quantiles),
        state_size=len(centred.alpha) + len(centred.gamma),
        state_label=label,
        work_size=len(centred.thresholds),
    )


def means_ahead(packed: Filter, centred: Centred, phis: Floats) -> Floats:
    """The means of the spells to come, from the mean of each one's φ."""
    means, work = part(packed.theta, THETA.means), np.empty(packed.work_size)
    effects = np.append(0.0, responses(centred, len(phis))[0])
    of_error = means[[MEANS.k2, MEANS.k3, MEANS.k4]]
    cumulants = np.cumsum(effects[:, None] ** [2, 3, 4], axis=0) * of_error
    pairs = zip(phis, cumulants, strict=True)
    return np.array([mean_over(packed.theta, work, phi, *own) for phi, own in pairs])


@kernel
def log_survivor_at(theta: Floats, work: Floats, phi: float, x: float) -> float:
    grid = part(theta, THETA.grid)
    k = binned.bin_of(grid, x)
    fill_hazards(theta, work, phi, k - 1, k)
    return binned.log_survivor(grid, work, x)


@kernel
def quantile_at(theta: Floats, work: Floats, phi: float, level: float) -> float:
    grid = part(theta, THETA.grid)
    fill_hazards(theta, work, phi, 0, binned.bound_count(grid))
    return binned.quantile(grid, work, level)


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    """Nothing to fill: a zero state is ψ at its mean."""


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    if not math.isnan(event[EVENT.value]):
        learn(theta, state, event[EVENT.lower], event[EVENT.upper])
    read_regressors(theta, state, event)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    return log_survivor_at(theta, work, phi_of(theta, state), x)


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    phi = phi_of(theta, state)
    first = residual_life(theta, work, phi, wait) if wait > 0 else mean_at(theta, work, phi)
    return first if n == 1 else add_later_spells(theta, state, work, phi, wait, n, first)


@kernel
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    return quantile_at(theta, work, phi_of(theta, state), part(theta, THETA.levels)[j])


KERNELS = Kernels(start, step, log_survivor, time_to, quantile)


@kernel
def forecast_series(
    theta: Floats, work: Floats, phis: Floats, x: Floats, means: Floats, log_survivors: Floats
) -> None:
    """For spells with known φ: each one's mean, and its log survivor at its row of `x`."""
    for i in range(len(phis)):
        means[i] = mean_at(theta, work, phis[i])
        for j in range(x.shape[1]):
            log_survivors[i, j] = log_survivor_at(theta, work, phis[i], x[i, j])


@kernel
def draw_series(theta: Floats, state: Floats, work: Floats, z: Floats, values: Floats) -> None:
    """Turn uniform `values` into durations, with the centred regressors `z`."""
    own = open_covariates(theta, state)
    for i in range(len(values)):
        for j in range(z.shape[1]):
            own[j] = z[i, j]
        values[i] = quantile_at(theta, work, phi_of(theta, state), values[i])
        learn(theta, state, values[i], values[i])
