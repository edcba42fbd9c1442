"""The exponential, profile gamma and two-stage gamma QMLEs (section 4), on values of mean 1."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from intertick.estimation.covariance import robust_covariance
from intertick.estimation.optimise import Optimum, maximise
from intertick.estimation.parameters import ParameterSpace
from intertick.models.pacd.likelihood import QuasiLikelihood
from intertick.numerics.jit import Floats

VARIANCE_RANGE = (1e-4, 100.0)
# Σα and Σβ to start from. Short series often have several peaks, so they climb from each.
_STARTS = ((0.05, 0.9), (0.3, 0.6), (0.3, 0.1))
_SHORT_SEASON = 200


@dataclass(frozen=True)
class Estimate:
    optimum: Optimum
    means: Floats  # ψ of each value
    # Of the whole vector. The first trusts that the variance depends on the season alone.
    covariance: Floats
    robust_covariance: Floats
    variance: Floats  # eq. 4.8
    variance_of_variance: Floats


def estimate(
    likelihood: QuasiLikelihood, space: ParameterSpace, profile: Floats, *, two_stage: bool
) -> Estimate:
    """Maximise with the `profile` variances, and for `two_stage` again with the estimated ones."""
    optimum = _climb(likelihood, space, profile, _starts(likelihood, space))
    variance, variance_of_variance = _variances(likelihood, space, optimum.vector)
    if two_stage and len(variance) > 1:
        profile = np.clip(variance, *VARIANCE_RANGE)
        optimum = _climb(likelihood, space, profile, [optimum.vector])
    means = likelihood.means(optimum.vector)
    covariances = _covariances(likelihood, space, optimum.vector, means, profile, variance)
    return Estimate(optimum, means, *covariances, variance, variance_of_variance)


def pin_empty_seasons(likelihood: QuasiLikelihood, space: ParameterSpace) -> None:
    """Hold at their lowest the parameters of a season of zeros, and those that multiply only it.

    Left free, a huge β would carry memory through a tiny ψ, and explode at the first real value.
    """
    p, q = likelihood.order
    empty = likelihood.season_means(likelihood.values) == 0
    is_filled = ~empty[likelihood.season_of]
    pinned = [empty]
    for lag in (*range(1, p + 1), *range(1, q + 1)):
        pinned.append(empty | (likelihood.season_means(np.roll(is_filled, lag)) == 0))
    places = likelihood.places[np.column_stack(pinned)]
    places = places[space.free[places]]
    space.upper[places] = space.lower[places]


def _variances(
    likelihood: QuasiLikelihood, space: ParameterSpace, vector: Floats
) -> tuple[Floats, Floats]:
    """Each season's σ² = mean (ξ - 1)², and the variance of that estimate.

    Eq. 4.10 treats ψ as known. But a fit brings each season's residuals to a mean of 1, which takes
    2σ² (ξ - 1) from each term's influence, and for exponential errors halves the variance.
    """
    errors = likelihood.values / likelihood.means(vector) - 1
    variance = likelihood.season_means(errors**2)
    own = variance[likelihood.season_of]
    influence = errors**2 - own
    if {"omega", "alpha"} <= set(space.missing):
        influence -= 2 * own * errors
    return variance, likelihood.season_means(influence**2) / likelihood.counts.clip(1)


def _climb(
    likelihood: QuasiLikelihood, space: ParameterSpace, profile: Floats, starts: list[Floats]
) -> Optimum:
    weights = 1 / profile / np.average(1 / profile, weights=likelihood.counts)
    objective = partial(likelihood.evaluate, weights=weights)
    return maximise(objective, space, starts, len(likelihood.values))


def _starts(likelihood: QuasiLikelihood, space: ParameterSpace) -> list[Floats]:
    """Parameters that give each season its own mean, and share it out among the terms."""
    p, q = likelihood.order
    level = likelihood.season_means(likelihood.values) + 1e-3
    lagged = [np.roll(likelihood.values, lag) for lag in range(1, max(p, q) + 1)]
    ratios = np.column_stack([level / (likelihood.season_means(x) + 1e-3) for x in lagged])
    starts = []
    for alpha, beta in _STARTS:
        omega = level * (1 - alpha - (beta if q else 0))
        shares = {"alpha": ratios[:, :p] * alpha / p, "beta": ratios[:, :q] * beta / max(q, 1)}
        starts.append(space.flatten({"omega": omega, **shares}))
    if likelihood.counts.min() < _SHORT_SEASON:
        return starts
    return [max(starts, key=lambda start: likelihood.evaluate(start, np.ones_like(level))[0])]


def _covariances(
    likelihood: QuasiLikelihood,
    space: ParameterSpace,
    vector: Floats,
    means: Floats,
    profile: Floats,
    variance: Floats,
) -> tuple[Floats, Floats]:
    """J⁻¹ I J⁻¹ (eq. 4.6), with I from the seasons' variances and from each value's own error."""
    if not space.free.any():
        unknown = np.full((len(vector), len(vector)), np.nan)
        return unknown, unknown
    weight = 1 / profile[likelihood.season_of]
    errors = (likelihood.values / means - 1) ** 2
    information, expected, observed = likelihood.slope_products(
        vector, weight, weight**2 * variance[likelihood.season_of], weight**2 * errors
    )
    information[~space.free] = np.nan
    return robust_covariance(information, expected), robust_covariance(information, observed)
