"""SACPH forecasts: the next spell's law, and the expected time to later events.

The next spell's law depends on the past only through φ, so its mean m(φ) is tabulated once.
The j-th spell after it has the mean E[m(φ_j)]. The generalised errors are uncorrelated, so the ARMA
recursion gives the mean of φ_j exactly. Its next three cumulants are taken as if the errors were
independent, with their law at the average φ, and three points with those cumulants stand in for
φ_j. The season stays as it is now, and other covariates return to their training means.
"""

import math
from collections.abc import Sequence

import numpy as np

from intertick.models import binned
from intertick.models.filter import Filter, Kernels, Request
from intertick.models.sacph import recursion
from intertick.models.sacph.covariates import COVARIATE_SIZE, NAMES
from intertick.models.sacph.law import VARIANCE, cumulative_hazard
from intertick.models.sacph.recursion import (
    ALPHA,
    BLOCKS,
    COVARIATES,
    GAMMA,
    LAW,
    MEANS,
    ODDS,
    Centred,
    level,
    limits,
    size_of,
    start_of,
    surprise,
)
from intertick.numerics.jit import Floats, kernel

# Within these the mean and the quantiles are finite and above zero for any end exponents.
_LEAST_HAZARD, _MOST_HAZARD = 1e-30, 1e30
_SEASON = NAMES.index("season")
# MEANS holds the table's spacing, three cumulants of ẽ, ln m(φ), then the quantiles' levels.
_SPACING, _CUMULANTS, _TABLE = 0, 1, 4
_HALF_TABLE = 128
_LEVELS = _TABLE + 2 * _HALF_TABLE + 1
# A block is a run of later spells that share one forecast. It holds its last spell and its length,
# the open spell's effect π on φ, Σπ², Σπ³ and Σπ⁴ over the spells between, then the loadings on w.
_LAST, _LENGTH, _EFFECT, _POWERS, _LOADINGS = 0, 1, 2, 3, 6


@kernel
def _fill_hazards(theta: Floats, work: Floats, phi: float, first: int, last: int) -> None:
    """The cumulative hazards at bounds `first` to `last`, as far as those exist."""
    v, odds, factor = theta[start_of(theta, LAW) + VARIANCE], start_of(theta, ODDS), math.exp(-phi)
    for k in range(max(first, 0), min(last + 1, binned.bound_count(theta))):
        hazard = cumulative_hazard(v, theta[odds + k] * factor)
        work[k] = min(max(hazard, _LEAST_HAZARD), _MOST_HAZARD)


@kernel
def log_survivor_at(theta: Floats, work: Floats, phi: float, x: float) -> float:
    k = binned.bin_of(theta, x)
    _fill_hazards(theta, work, phi, k - 1, k)
    return binned.log_survivor(theta, work, x)


@kernel
def quantile_at(theta: Floats, work: Floats, phi: float, probability: float) -> float:
    _fill_hazards(theta, work, phi, 0, binned.bound_count(theta))
    return binned.quantile(theta, work, probability)


@kernel
def _residual_life(theta: Floats, work: Floats, phi: float, wait: float) -> float:
    _fill_hazards(theta, work, phi, 0, binned.bound_count(theta))
    return binned.mean_residual_life(theta, work, wait)


@kernel
def mean_at(theta: Floats, work: Floats, phi: float) -> float:
    """m(φ), by a quintic through six points of the table of its log."""
    means = start_of(theta, MEANS)
    position = phi / theta[means + _SPACING] + _HALF_TABLE
    if not 2 <= position < 2 * _HALF_TABLE - 2:
        return _residual_life(theta, work, phi, 0.0)
    u = position - int(position)
    at = means + _TABLE + int(position)
    w = 1 - u
    # Everett's formula, on second and fourth central differences.
    d0 = theta[at - 2] - 2 * theta[at - 1] + theta[at]
    d1 = theta[at - 1] - 2 * theta[at] + theta[at + 1]
    d2 = theta[at] - 2 * theta[at + 1] + theta[at + 2]
    d3 = theta[at + 1] - 2 * theta[at + 2] + theta[at + 3]
    left = theta[at] + (w * w - 1) / 6 * (d1 + (w * w - 4) / 20 * (d0 - 2 * d1 + d2))
    right = theta[at + 1] + (u * u - 1) / 6 * (d2 + (u * u - 4) / 20 * (d1 - 2 * d2 + d3))
    return math.exp(w * left + u * right)


@kernel
def _error_cumulants(
    theta: Floats, work: Floats, phi: float, wait: float
) -> tuple[float, float, float, float]:
    """The first four cumulants of the open spell's ẽ, given that it has lasted `wait`."""
    count, first = binned.bound_count(theta), binned.bin_of(theta, wait)
    _fill_hazards(theta, work, phi, 0, count)
    reached = -binned.log_survivor(theta, work, wait)
    survivor, m1, m2, m3, m4 = 1.0, 0.0, 0.0, 0.0, 0.0
    for k in range(first, count + 1):
        after = math.exp(reached - work[k]) if k < count else 0.0
        lower, upper = limits(theta, phi, k, k)
        e, p = surprise(theta, lower, upper)[1], survivor - after
        m1, m2, m3, m4 = m1 + p * e, m2 + p * e**2, m3 + p * e**3, m4 + p * e**4
        survivor = after
    k2, k3 = m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3
    return m1, k2, k3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 - 3 * k2**2


@kernel
def _mean_over(theta: Floats, work: Floats, phi: float, k2: float, k3: float, k4: float) -> float:
    """E[m] over three points, one of them at the mean φ, that have these cumulants."""
    phi = min(max(phi, -recursion.LARGEST_LEVEL), recursion.LARGEST_LEVEL)
    middle = mean_at(theta, work, phi)
    if not 1e-10 < k2 < 1e4:
        return middle
    sd = math.sqrt(k2)
    skew = min(max(k3 / (k2 * sd), -5.0), 5.0)
    half = math.sqrt(min(max(3 + k4 / k2**2, skew**2 + 1), 30.0) - 0.75 * skew**2)
    a, b = skew / 2 + half, skew / 2 - half
    high, low = mean_at(theta, work, phi + sd * a), mean_at(theta, work, phi + sd * b)
    weight_a, weight_b = 1 / (a * (a - b)), 1 / (b * (b - a))
    return weight_a * high + weight_b * low + max(1 - weight_a - weight_b, 0.0) * middle


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    phi = level(theta, state)
    total = _residual_life(theta, work, phi, wait) if wait > 0 else mean_at(theta, work, phi)
    if n == 1:
        return total
    lags, usual = size_of(theta, ALPHA), start_of(theta, MEANS) + _CUMULANTS
    k1, k2, k3, k4 = 0.0, theta[usual], theta[usual + 1], theta[usual + 2]
    if wait > 0:
        k1, k2, k3, k4 = _error_cumulants(theta, work, phi, wait)
    season = 0.0
    for j in range(size_of(theta, GAMMA)):
        if theta[start_of(theta, COVARIATES) + COVARIATE_SIZE * j] == _SEASON:
            season = theta[start_of(theta, GAMMA) + j] * state[lags + j]
    for block in range(start_of(theta, BLOCKS), len(theta), _LOADINGS + lags):
        if theta[block + _LAST] > n:
            break
        pi, powers = theta[block + _EFFECT], block + _POWERS
        ahead = season + pi * k1
        for j in range(lags):
            ahead += theta[block + _LOADINGS + j] * state[j]
        total += theta[block + _LENGTH] * _mean_over(
            theta,
            work,
            ahead,
            pi**2 * k2 + theta[powers] * theta[usual],
            pi**3 * k3 + theta[powers + 1] * theta[usual + 1],
            pi**4 * k4 + theta[powers + 2] * theta[usual + 2],
        )
    return total


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    return log_survivor_at(theta, work, level(theta, state), x)


@kernel
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    probability = theta[start_of(theta, MEANS) + _LEVELS + j]
    return quantile_at(theta, work, level(theta, state), probability)


KERNELS = Kernels(recursion.start, recursion.step, log_survivor, time_to, quantile)


@kernel
def _tabulate(theta: Floats, work: Floats) -> None:
    means = start_of(theta, MEANS)
    _, k2, k3, k4 = _error_cumulants(theta, work, 0.0, 0.0)
    theta[means + _CUMULANTS] = k2
    theta[means + _CUMULANTS + 1] = k3
    theta[means + _CUMULANTS + 2] = k4
    for j in range(2 * _HALF_TABLE + 1):
        phi = (j - _HALF_TABLE) * theta[means + _SPACING]
        theta[means + _TABLE + j] = math.log(_residual_life(theta, work, phi, 0.0))


@kernel
def _sum_blocks(alpha: Floats, beta: Floats, blocks: Floats, loadings: Floats) -> None:
    """Average each block's entries over its spells. `loadings` starts as those of ψ̃ on w."""
    lags, spell = len(alpha), 1
    squares = cubes = fourths = 0.0
    for block in range(len(blocks)):
        share = 1 / blocks[block, _LENGTH]
        while spell < blocks[block, _LAST]:
            spell += 1
            pi = first = 0.0
            for j in range(lags):
                pi += loadings[j] * (alpha[j] + beta[j])
                first += loadings[j] * alpha[j]
            for j in range(lags - 1, -1, -1):
                loadings[j] = loadings[j - 1] if j else first
                blocks[block, _LOADINGS + j] += share * loadings[j]
            blocks[block, _EFFECT] += share * pi
            blocks[block, _POWERS] += share * squares
            blocks[block, _POWERS + 1] += share * cubes
            blocks[block, _POWERS + 2] += share * fourths
            squares, cubes, fourths = squares + pi**2, cubes + pi**3, fourths + pi**4


def _blocks(centred: Centred, steps: Sequence[int]) -> Floats:
    """Blocks grow by a quarter each, so the work per event grows as the log of the steps."""
    ends = [1]
    for n in steps:
        while ends[-1] < n:
            ends.append(min(ends[-1] + max(1, ends[-1] // 4), n))
    blocks = np.zeros((len(ends) - 1, _LOADINGS + len(centred.alpha)))
    blocks[:, _LAST], blocks[:, _LENGTH] = ends[1:], np.diff(ends)
    if len(blocks):
        _sum_blocks(centred.alpha, centred.beta, blocks, np.eye(len(centred.alpha))[0])
    return blocks.ravel()


def build_filter(
    centred: Centred, grid: Floats, covariates: Floats, request: Request, shape: str
) -> Filter:
    means = np.concatenate([np.zeros(_LEVELS), request.quantiles])
    # The table spans about six standard deviations of the error each way.
    means[_SPACING] = math.hypot(1.3, centred.variance) / 20
    theta = centred.pack(grid, [covariates, means, _blocks(centred, request.steps)])
    work = np.empty(len(centred.thresholds))
    _tabulate(theta, work)
    return Filter(KERNELS, theta, len(centred.alpha) + len(centred.gamma), shape, len(work))


@kernel
def forecast_series(
    theta: Floats, work: Floats, levels: Floats, x: Floats, means: Floats, log_survivors: Floats
) -> None:
    """For spells with known φ: each one's mean, and its log survivor at its row of `x`."""
    for i in range(len(levels)):
        means[i] = mean_at(theta, work, levels[i])
        for j in range(x.shape[1]):
            log_survivors[i, j] = log_survivor_at(theta, work, levels[i], x[i, j])


@kernel
def draw_series(theta: Floats, state: Floats, work: Floats, z: Floats, values: Floats) -> None:
    """Turn uniform `values` into durations, with the centred covariates `z`."""
    lags = size_of(theta, ALPHA)
    for i in range(len(values)):
        for j in range(z.shape[1]):
            state[lags + j] = z[i, j]
        values[i] = quantile_at(theta, work, level(theta, state), values[i])
        recursion.learn(theta, state, values[i], values[i])
