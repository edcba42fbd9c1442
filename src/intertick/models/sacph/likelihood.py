"""The SACPH likelihood (eqs. 22 and 25) and its scores."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from intertick.models import binned
from intertick.models.sacph.latent import (
    PAST_LIMIT,
    PSI,
    THETA,
    Centred,
    advance,
    limits,
    open_covariates,
    phi_of,
    surprise,
)
from intertick.models.sacph.law import LAW, interval, pack_law
from intertick.numerics.jit import Floats, Ints, kernel
from intertick.numerics.layout import Layout, part

_CHUNK = 2048
# Added to decaying derivatives, which would otherwise turn subnormal and slow.
_TINY = 1e-100


class Path(NamedTuple):
    """One value per spell."""

    log_probabilities: Floats
    phis: Floats
    errors: Floats  # ẽ
    phi_scores: Floats  # ∂ ln P / ∂φ


PATH = Layout(*Path._fields)


@dataclass(frozen=True)
class Sample(ABC):
    """Spells that lie between `lower` and `upper`, and their centred regressors."""

    lower: Floats
    upper: Floats
    covariates: Floats

    @property
    @abstractmethod
    def limits(self) -> np.ndarray:
        """A row for each spell, with its two limits as `scorer` takes them."""

    @property
    @abstractmethod
    def scorer(self) -> Callable[..., None]:
        """The kernel that scores a run of spells."""

    @cached_property
    def _grid(self) -> Floats:
        return np.empty(0)

    def chunks(self, centred: Centred) -> Iterator[tuple[slice, Floats, Floats]]:
        """Runs of spells: their place, the columns of `Path`, and their scores.

        The scores are with respect to the fields of `Centred`, in order. The arrays are reused.
        """
        theta, v, lags = centred.pack(self._grid), centred.variance, len(centred.alpha)
        nudged = pack_law(v + 2e-7 * (1 + v) if v > 0 else 0.0)
        width = len(centred.thresholds) + len(centred.shape) + 2 * lags + len(centred.gamma) + 1
        state, slopes = np.zeros(lags + len(centred.gamma)), np.zeros((lags + 3, width))
        size = min(_CHUNK, len(self.lower))
        path, scores = np.empty((size, len(PATH))), np.empty((size, width))
        for begin in range(0, len(self.lower), size):
            run = slice(begin, begin + size)
            spells = self.limits[run]
            self.scorer(theta, nudged, state, slopes, spells, self.covariates[run], path, scores)
            yield run, path[: len(spells)], scores[: len(spells)]

    def loglik(self, centred: Centred) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        sums = [
            (path[:, PATH.log_probabilities].sum(), np.ones(len(s)) @ s)
            for _, path, s in self.chunks(centred)
        ]
        return float(sum(value for value, _ in sums)), np.sum([row for _, row in sums], axis=0)

    def score_products(self, centred: Centred) -> Floats:
        return np.sum([scores.T @ scores for _, _, scores in self.chunks(centred)], axis=0)

    def path(self, centred: Centred) -> Path:
        return Path(*np.concatenate([path.copy() for _, path, _ in self.chunks(centred)]).T.copy())


@dataclass(frozen=True)
class BinnedSample(Sample):
    bounds: tuple[float, ...]

    @cached_property
    def limits(self) -> Ints:
        """Each spell's first and last possible bin."""
        last = binned.bins_of(self.bounds, self.upper)
        first = binned.bins_of(self.bounds, self.lower * PAST_LIMIT)
        return np.column_stack(
            [np.where(self.lower < self.upper, np.minimum(first, last), last), last]
        )

    @property
    def scorer(self) -> Callable[..., None]:
        return _score

    @cached_property
    def counts(self) -> Ints:
        """How many spells are known to lie in each bin."""
        first, last = self.limits.T
        return np.bincount(first[first == last], minlength=len(self.bounds) + 1)

    @cached_property
    def _grid(self) -> Floats:
        return binned.pack_grid(self.bounds, binned.Ends())


# `slopes` has a column for each score. Its rows are the derivatives of w; zeros, as the w after the
# last one; and the derivatives of one spell's ψ̃ and of its ẽ.


@kernel(forceinline=True)
def start_scores(
    slopes: Floats, score: Floats, z: Floats, score_by_phi: float, error_by_phi: float
) -> None:
    """Fill in what the parameters do to a spell's score and to its error by way of φ."""
    d_psi, d_error = slopes[len(slopes) - 2], slopes[len(slopes) - 1]
    for m in range(len(score)):
        d_psi[m] = slopes[PSI, m]
        score[m] = score_by_phi * d_psi[m]
        d_error[m] = error_by_phi * d_psi[m] + _TINY
    at_gamma = len(score) - 1 - len(z)
    for j in range(len(z)):
        score[at_gamma + j] += score_by_phi * z[j]
        d_error[at_gamma + j] += error_by_phi * z[j]


@kernel(forceinline=True)
def carry_slopes(theta: Floats, slopes: Floats, psi: float, error: float) -> None:
    """`advance`, for the derivatives of w."""
    alpha, beta = part(theta, THETA.alpha), part(theta, THETA.beta)
    d_psi, d_error = slopes[len(slopes) - 2], slopes[len(slopes) - 1]
    at_alpha = len(part(theta, THETA.thresholds)) + len(part(theta, THETA.shape))
    for j in range(len(alpha)):
        a, gain = alpha[j], alpha[j] + beta[j]
        for m in range(len(d_psi)):
            slopes[j, m] = slopes[j + 1, m] + a * d_psi[m] + gain * d_error[m]
        slopes[j, at_alpha + j] += psi + error
        slopes[j, at_alpha + len(alpha) + j] += error


@kernel
def _score(
    theta: Floats,
    nudged: Floats,
    state: Floats,
    slopes: Floats,
    bins: Ints,
    z: Floats,
    path: Floats,
    scores: Floats,
) -> None:
    """Run the step, and carry the derivatives of w along with it in the first rows of `slopes`.

    On (l, u] with mass P: ∂ln P/∂l = -f(l)/P, ∂e/∂l = (e - l) f(l)/P, and likewise for u.
    The direct effect of v is a difference against the `nudged` law.
    """
    law, count = part(theta, THETA.law), len(part(theta, THETA.thresholds))
    nudge, own = nudged[LAW.variance] - law[LAW.variance], open_covariates(theta, state)
    d_error, at_v = slopes[len(slopes) - 1], scores.shape[1] - 1
    for i in range(len(bins)):
        first, last, score = bins[i, 0], bins[i, 1], scores[i]
        for j in range(z.shape[1]):
            own[j] = z[i, j]
        phi, psi = phi_of(theta, state), state[PSI]
        lower, upper = limits(theta, phi, first, last)
        log_p, error, at_lower, at_upper = surprise(theta, lower, upper)
        advance(theta, state, error)

        e = error + law[LAW.mean]
        by_lower = at_lower * (e - lower) if math.isfinite(lower) else 0.0
        by_upper = at_upper * (upper - e) if math.isfinite(upper) else 0.0
        score_by_phi, error_by_phi = at_lower - at_upper, -by_lower - by_upper
        start_scores(slopes, score, z[i], score_by_phi, error_by_phi)
        if first > 0:
            score[first - 1] -= at_lower
            d_error[first - 1] += by_lower
        if last < count:
            score[last] += at_upper
            d_error[last] += by_upper
        if nudge > 0:
            nudged_log_p, nudged_e, _, _ = interval(nudged, lower, upper)
            score[at_v] += (nudged_log_p - log_p) / nudge
            d_error[at_v] += (nudged_e - nudged[LAW.mean] - error) / nudge
        carry_slopes(theta, slopes, psi, error)
        path[i, PATH.log_probabilities], path[i, PATH.phis] = log_p, phi
        path[i, PATH.errors], path[i, PATH.phi_scores] = error, score_by_phi
