"""SACPH's filter. latent.py has its recursion, and means.py its expected durations."""

import math

from intertick.estimation.spells import EVENT
from intertick.models import binned
from intertick.models.covariates import COVARIATE_WIDTH, read_covariate
from intertick.models.filter import Filter, Kernels, Request
from intertick.models.sacph.latent import (
    THETA,
    Centred,
    fill_hazards,
    learn,
    open_covariates,
    phi_of,
)
from intertick.models.sacph.means import add_later_spells, mean_at, pack_means, residual_life
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import part, row_of


def pack_filter(
    centred: Centred, grid: Floats, covariates: Floats, request: Request, label: str
) -> Filter:
    means = pack_means(centred, grid, request.steps)
    return Filter(
        KERNELS,
        centred.pack(grid, covariates, means, request.quantiles),
        state_size=len(centred.alpha) + len(centred.gamma),
        state_label=label,
        work_size=len(centred.thresholds),
    )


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
    z, covariates = open_covariates(theta, state), part(theta, THETA.covariates)
    for j in range(len(part(theta, THETA.gamma))):
        z[j] = read_covariate(row_of(covariates, COVARIATE_WIDTH, j), event)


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
    """Turn uniform `values` into durations, with the centred covariates `z`."""
    own = open_covariates(theta, state)
    for i in range(len(values)):
        for j in range(z.shape[1]):
            own[j] = z[i, j]
        values[i] = quantile_at(theta, work, phi_of(theta, state), values[i])
        learn(theta, state, values[i], values[i])
