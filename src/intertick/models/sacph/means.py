"""The mean of SACPH's next spell, and of the spells after it.

The next spell's law depends on the past only through φ, so its mean m(φ) is tabulated once.
The j-th spell after it has the mean E[m(φ_j)]. The generalised errors are uncorrelated, so the ARMA
recursion gives the mean of φ_j exactly. Its next three cumulants are taken as if the errors were
independent, with their law at the average φ, and three points with those cumulants stand in for
φ_j. The time of day stays as it is now, and other covariates return to their training means.
"""

import math
from collections.abc import Sequence

import numpy as np

from intertick.models import binned
from intertick.models.sacph.latent import (
    LARGEST_PHI,
    THETA,
    Centred,
    fill_hazards,
    limits,
    surprise,
)
from intertick.models.sacph.regressors import time_of_day_effect
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part, row_of

MEANS = Layout(
    "spacing",  # of φ in the table
    # The cumulants of ẽ at the average φ.
    "k2",
    "k3",
    "k4",
    parts=["table", "blocks"],  # the table has ln m(φ), with φ = 0 in its middle
)
_HALF_TABLE = 128
# A block is a run of later spells that share one forecast. Its row has these, and then the
# loadings of their φ on w.
_BLOCK = Layout(
    "last",  # its last spell
    "length",
    "effect",  # π, that of the open spell's error on their φ
    # Σπ², Σπ³ and Σπ⁴ over the spells between.
    "squares",
    "cubes",
    "fourths",
)
_LOADINGS = len(_BLOCK)


def pack_means(centred: Centred, grid: Floats, steps: Sequence[int]) -> Floats:
    theta, work = centred.pack(grid), np.empty(len(centred.thresholds))
    # The table spans about six standard deviations of the error each way.
    spacing, table = math.hypot(1.3, centred.variance) / 20, np.empty(2 * _HALF_TABLE + 1)
    k2, k3, k4 = _tabulate(theta, work, spacing, table)
    blocks = _blocks(centred, steps)
    return MEANS.pack(spacing=spacing, k2=k2, k3=k3, k4=k4, table=table, blocks=blocks)


@kernel
def residual_life(theta: Floats, work: Floats, phi: float, wait: float) -> float:
    grid = part(theta, THETA.grid)
    fill_hazards(theta, work, phi, 0, binned.bound_count(grid))
    return binned.mean_residual_life(grid, work, wait)


@kernel
def mean_at(theta: Floats, work: Floats, phi: float) -> float:
    """m(φ), by a quintic through six points of the table of its log."""
    means = part(theta, THETA.means)
    position = phi / means[MEANS.spacing] + _HALF_TABLE
    if not 2 <= position < 2 * _HALF_TABLE - 2:
        return residual_life(theta, work, phi, 0.0)
    table, at = part(means, MEANS.table), int(position)
    u = position - at
    w = 1 - u
    # Everett's formula, on second and fourth central differences.
    d0 = table[at - 2] - 2 * table[at - 1] + table[at]
    d1 = table[at - 1] - 2 * table[at] + table[at + 1]
    d2 = table[at] - 2 * table[at + 1] + table[at + 2]
    d3 = table[at + 1] - 2 * table[at + 2] + table[at + 3]
    left = table[at] + (w * w - 1) / 6 * (d1 + (w * w - 4) / 20 * (d0 - 2 * d1 + d2))
    right = table[at + 1] + (u * u - 1) / 6 * (d2 + (u * u - 4) / 20 * (d1 - 2 * d2 + d3))
    return math.exp(w * left + u * right)


@kernel
def _error_cumulants(
    theta: Floats, work: Floats, phi: float, wait: float
) -> tuple[float, float, float, float]:
    """The first four cumulants of the open spell's ẽ, given that it has lasted `wait`."""
    grid = part(theta, THETA.grid)
    count, first = binned.bound_count(grid), binned.bin_of(grid, wait)
    fill_hazards(theta, work, phi, 0, count)
    reached = -binned.log_survivor(grid, work, wait)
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
def mean_over(theta: Floats, work: Floats, phi: float, k2: float, k3: float, k4: float) -> float:
    """E[m] over three points, one of them at the mean φ, that have these cumulants."""
    phi = min(max(phi, -LARGEST_PHI), LARGEST_PHI)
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
def add_later_spells(
    theta: Floats, state: Floats, work: Floats, phi: float, wait: float, n: int, total: float
) -> float:
    """`total` plus the means of spells 2 to n, given the open spell's φ and its wait."""
    means, season = part(theta, THETA.means), time_of_day_effect(theta, state)
    k1, k2, k3, k4 = 0.0, means[MEANS.k2], means[MEANS.k3], means[MEANS.k4]
    if wait > 0:
        k1, k2, k3, k4 = _error_cumulants(theta, work, phi, wait)
    blocks, lags = part(means, MEANS.blocks), len(part(theta, THETA.alpha))
    for index in range(len(blocks) // (_LOADINGS + lags)):
        block = row_of(blocks, _LOADINGS + lags, index)
        if block[_BLOCK.last] > n:
            break
        pi = block[_BLOCK.effect]
        ahead = season + pi * k1
        for j in range(lags):
            ahead += block[_LOADINGS + j] * state[j]
        total += block[_BLOCK.length] * mean_over(
            theta,
            work,
            ahead,
            pi**2 * k2 + block[_BLOCK.squares] * means[MEANS.k2],
            pi**3 * k3 + block[_BLOCK.cubes] * means[MEANS.k3],
            pi**4 * k4 + block[_BLOCK.fourths] * means[MEANS.k4],
        )
    return total


@kernel
def _tabulate(
    theta: Floats, work: Floats, spacing: float, table: Floats
) -> tuple[float, float, float]:
    """Fill in the table, and return the cumulants of ẽ at the average φ."""
    for j in range(len(table)):
        table[j] = math.log(residual_life(theta, work, (j - _HALF_TABLE) * spacing, 0.0))
    _, k2, k3, k4 = _error_cumulants(theta, work, 0.0, 0.0)
    return k2, k3, k4


@kernel
def _sum_blocks(alpha: Floats, beta: Floats, blocks: Floats, loadings: Floats) -> None:
    """Average each block's entries over its spells. `loadings` starts as those of ψ̃ on w."""
    lags, spell = len(alpha), 1
    squares = cubes = fourths = 0.0
    for block in range(len(blocks)):
        share = 1 / blocks[block, _BLOCK.length]
        while spell < blocks[block, _BLOCK.last]:
            spell += 1
            pi = first = 0.0
            for j in range(lags):
                pi += loadings[j] * (alpha[j] + beta[j])
                first += loadings[j] * alpha[j]
            for j in range(lags - 1, -1, -1):
                loadings[j] = loadings[j - 1] if j else first
                blocks[block, _LOADINGS + j] += share * loadings[j]
            blocks[block, _BLOCK.effect] += share * pi
            blocks[block, _BLOCK.squares] += share * squares
            blocks[block, _BLOCK.cubes] += share * cubes
            blocks[block, _BLOCK.fourths] += share * fourths
            squares, cubes, fourths = squares + pi**2, cubes + pi**3, fourths + pi**4


def responses(centred: Centred, steps: int) -> tuple[Floats, Floats]:
    """For spells 2 to `steps`: the effect of spell 1's error on φ, and the loadings of φ on w."""
    rows = _blocks(centred, range(2, steps + 1)).reshape(-1, _LOADINGS + len(centred.alpha))
    return rows[:, _BLOCK.effect], rows[:, _LOADINGS:]


def _blocks(centred: Centred, steps: Sequence[int]) -> Floats:
    """Blocks grow by a quarter each, so the work per event grows as the log of the steps."""
    ends = [1]
    for n in steps:
        while ends[-1] < n:
            ends.append(min(ends[-1] + max(1, ends[-1] // 4), n))
    blocks = np.zeros((len(ends) - 1, _LOADINGS + len(centred.alpha)))
    blocks[:, _BLOCK.last], blocks[:, _BLOCK.length] = ends[1:], np.diff(ends)
    if len(blocks):
        _sum_blocks(centred.alpha, centred.beta, blocks, np.eye(len(centred.alpha))[0])
    return blocks.ravel()
