"""SACPH's latent ARMA process, which the filter and the likelihood share.

Everything is measured from its mean, which keeps it well conditioned when Σα is near 1. With
ẽ = e - E[e] and ψ̃ = ψ - E[ψ], eq. 17 in state-space form is

    ψ̃ = w_1,   w_j ← w_(j+1) + α_j ψ̃ + (α_j + β_j) ẽ,

and P(x > b_k) = S(c_k - φ) for the law in law.py, where φ = ψ̃ + γ'(z - z̄) and
c_k = mu_k + ln η - E[ψ] - γ'z̄. The state is w, then z - z̄ for the open spell. Here z ends with
any Fourier terms, and γ with their δ. The Weibull baseline has one c, that of a spell of 1 s.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from intertick.models import binned
from intertick.models.sacph.law import LAW, cumulative_hazard, interval, pack_law
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part

# The likelihood does without the degree and the last four parts, which serve forecasts.
THETA = Layout(
    "fourier_degree",
    parts=[
        "grid",
        "law",
        "thresholds",  # c_k
        "odds",  # exp c_k
        "shape",  # of the Weibull baseline
        "alpha",
        "beta",
        "gamma",
        "covariates",
        "fourier_means",
        "means",  # see means.py
        "levels",  # of the request's quantiles
    ],
)
# ψ̃ is w_1, the state's first number.
PSI = 0

# Together these keep exp(c - φ) finite and above zero.
LARGEST_THRESHOLD, LARGEST_PHI = 300.0, 200.0
# A censored spell is longer than its lower limit, so a limit on a bound starts the next bin.
PAST_LIMIT = 1 + 1e-13
# Within these the mean and the quantiles are finite and above zero for any end exponents.
_LEAST_HAZARD, _MOST_HAZARD = 1e-30, 1e30


class Inputs(NamedTuple):
    """How the filter reads z from an event."""

    covariates: ArrayLike = ()
    fourier_degree: int = 0
    fourier_means: ArrayLike = ()


_NO_INPUTS = Inputs()


@dataclass(frozen=True)
class Centred:
    """The parameters as the kernels take them. `alpha` and `beta` are padded to one length."""

    thresholds: Floats
    shape: Floats  # one number for the Weibull baseline, and none for bins
    alpha: Floats
    beta: Floats
    gamma: Floats
    variance: float

    def pack(
        self,
        grid: ArrayLike,
        inputs: Inputs = _NO_INPUTS,
        means: ArrayLike = (),
        levels: ArrayLike = (),
    ) -> Floats:
        return THETA.pack(
            grid=grid,
            law=pack_law(self.variance),
            thresholds=self.thresholds,
            odds=np.exp(self.thresholds),
            shape=self.shape,
            alpha=self.alpha,
            beta=self.beta,
            gamma=self.gamma,
            means=means,
            levels=levels,
            **inputs._asdict(),
        )


@kernel(inline="always")
def open_covariates(theta: Floats, state: Floats) -> Floats:
    """The end of the state: z - z̄ for the open spell."""
    return state[len(part(theta, THETA.alpha)) :]


@kernel
def phi_of(theta: Floats, state: Floats) -> float:
    """φ, which lowers the open spell's hazard by the factor exp(-φ) (eqs. 14, 18)."""
    gamma, z = part(theta, THETA.gamma), open_covariates(theta, state)
    phi = state[PSI]
    for j in range(len(gamma)):
        phi += gamma[j] * z[j]
    return min(max(phi, -LARGEST_PHI), LARGEST_PHI)


@kernel
def limits(theta: Floats, phi: float, first: int, last: int) -> tuple[float, float]:
    """The range of the latent error of a spell that lies in bins `first` to `last`."""
    c = part(theta, THETA.thresholds)
    lower = c[first - 1] - phi if first > 0 else -math.inf
    upper = c[last] - phi if last < len(c) else math.inf
    return lower, upper


@kernel
def surprise(theta: Floats, lower: float, upper: float) -> tuple[float, float, float, float]:
    """`interval`, with ẽ in place of e."""
    law = part(theta, THETA.law)
    log_p, error, at_lower, at_upper = interval(law, lower, upper)
    return log_p, error - law[LAW.mean], at_lower, at_upper


@kernel
def advance(theta: Floats, state: Floats, error: float) -> None:
    """Move ψ̃ on by one spell, whose centred generalised error was `error`."""
    alpha, beta, psi = part(theta, THETA.alpha), part(theta, THETA.beta), state[PSI]
    for j in range(len(alpha)):
        carried = state[j + 1] if j + 1 < len(alpha) else 0.0
        moved = carried + alpha[j] * (psi + error) + beta[j] * error
        state[j] = min(max(moved, -LARGEST_PHI), LARGEST_PHI)


@kernel
def learn(theta: Floats, state: Floats, shortest: float, longest: float) -> None:
    """Take in a spell that lasted between `shortest` and `longest`."""
    grid = part(theta, THETA.grid)
    last = binned.bin_of(grid, longest)
    first = min(binned.bin_of(grid, shortest * PAST_LIMIT), last) if shortest < longest else last
    lower, upper = limits(theta, phi_of(theta, state), first, last)
    _, error, _, _ = surprise(theta, lower, upper)
    advance(theta, state, error)


@kernel
def fill_hazards(theta: Floats, work: Floats, phi: float, first: int, last: int) -> None:
    """Write to `work` the cumulative hazards at bounds `first` to `last`, where those exist."""
    v, odds, factor = part(theta, THETA.law)[LAW.variance], part(theta, THETA.odds), math.exp(-phi)
    for k in range(max(first, 0), min(last + 1, len(odds))):
        work[k] = min(max(cumulative_hazard(v, odds[k] * factor), _LEAST_HAZARD), _MOST_HAZARD)
