"""The SACPH step, and the layout of its parameters and state.

Everything is measured from its mean, which keeps it well conditioned when Σα is near 1. With
ẽ = e - E[e] and ψ̃ = ψ - E[ψ], eq. 17 in state-space form is

    ψ̃ = w_1,   w_j ← w_(j+1) + α_j ψ̃ + (α_j + β_j) ẽ,

and P(x > b_k) = S(c_k - φ) for the law in law.py, where φ = ψ̃ + γ'(z - z̄) and
c_k = mu_k + ln η - E[ψ] - γ'z̄. The state is w, then z - z̄ for the open spell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intertick.estimation.spells import LOWER, UPPER, VALUE
from intertick.models import binned
from intertick.models.sacph.covariates import COVARIATE_SIZE, read_covariate
from intertick.models.sacph.law import LAW_SIZE, MEAN, interval, pack_law
from intertick.numerics.jit import Floats, kernel

# theta is the grid, then where each of these parts starts, then the parts.
LAW, THRESHOLDS, ODDS, ALPHA, BETA, GAMMA, COVARIATES, MEANS, BLOCKS, _END = range(10)
# Together these keep exp(c - φ) finite and above zero.
LARGEST_THRESHOLD, LARGEST_LEVEL = 300.0, 200.0
# A censored spell is longer than its lower limit, so a limit on a bound starts the next bin.
PAST_LIMIT = 1 + 1e-13


@dataclass(frozen=True)
class Centred:
    """The parameters as the kernels take them. `alpha` and `beta` are padded to one length."""

    thresholds: Floats
    alpha: Floats
    beta: Floats
    gamma: Floats
    variance: float

    def pack(self, grid: Floats, forecasting: Sequence[Floats] = (np.empty(0),) * 3) -> Floats:
        """theta. The likelihood does without the last three parts, which serve forecasts."""
        parts = [pack_law(self.variance), self.thresholds, np.exp(self.thresholds)]
        parts += [self.alpha, self.beta, self.gamma, *forecasting]
        starts = np.cumsum([len(grid) + _END + 1, *map(len, parts)])
        return np.concatenate([grid, starts, *parts])


@kernel
def start_of(theta: Floats, part: int) -> int:
    return int(theta[binned.grid_size(theta) + part])


@kernel
def size_of(theta: Floats, part: int) -> int:
    return start_of(theta, part + 1) - start_of(theta, part)


@kernel
def level(theta: Floats, state: Floats) -> float:
    """φ, which lowers the open spell's hazard by the factor exp(-φ) (eqs. 14, 18)."""
    lags, gamma = size_of(theta, ALPHA), start_of(theta, GAMMA)
    phi = state[0]
    for j in range(size_of(theta, GAMMA)):
        phi += theta[gamma + j] * state[lags + j]
    return min(max(phi, -LARGEST_LEVEL), LARGEST_LEVEL)


@kernel
def limits(theta: Floats, phi: float, first: int, last: int) -> tuple[float, float]:
    """The range of the latent error of a spell that lies in bins `first` to `last`."""
    c = start_of(theta, THRESHOLDS)
    lower = theta[c + first - 1] - phi if first > 0 else -math.inf
    upper = theta[c + last] - phi if last < binned.bound_count(theta) else math.inf
    return lower, upper


@kernel
def surprise(theta: Floats, lower: float, upper: float) -> tuple[float, float, float, float]:
    """`interval`, with ẽ in place of e."""
    law = start_of(theta, LAW)
    log_p, error, at_lower, at_upper = interval(theta[law : law + LAW_SIZE], lower, upper)
    return log_p, error - theta[law + MEAN], at_lower, at_upper


@kernel
def advance(theta: Floats, state: Floats, error: float) -> None:
    """Move ψ̃ on by one spell, whose centred generalised error was `error`."""
    lags, alpha, beta = size_of(theta, ALPHA), start_of(theta, ALPHA), start_of(theta, BETA)
    psi = state[0]
    for j in range(lags):
        carried = state[j + 1] if j + 1 < lags else 0.0
        moved = carried + theta[alpha + j] * (psi + error) + theta[beta + j] * error
        state[j] = min(max(moved, -LARGEST_LEVEL), LARGEST_LEVEL)


@kernel
def learn(theta: Floats, state: Floats, shortest: float, longest: float) -> None:
    """Take in a spell that lasted between `shortest` and `longest`."""
    last = binned.bin_of(theta, longest)
    first = min(binned.bin_of(theta, shortest * PAST_LIMIT), last) if shortest < longest else last
    lower, upper = limits(theta, level(theta, state), first, last)
    advance(theta, state, surprise(theta, lower, upper)[1])


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    """Nothing to fill: a zero state is ψ at its mean."""


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    if not math.isnan(event[VALUE]):
        learn(theta, state, event[LOWER], event[UPPER])
    lags, table = size_of(theta, ALPHA), start_of(theta, COVARIATES)
    for j in range(size_of(theta, GAMMA)):
        state[lags + j] = read_covariate(theta[table + COVARIATE_SIZE * j :], event)
