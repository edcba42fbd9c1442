"""The seasons' innovation variances, and the joint covariance of those and the coefficients."""

from typing import NamedTuple

import numpy as np

from intertick.estimation.covariance import plain_covariance, robust_covariance
from intertick.estimation.parameters import ParameterSpace
from intertick.models.pacd.likelihood import QuasiLikelihood
from intertick.numerics.jit import Floats


class Variances(NamedTuple):
    of_season: Floats  # eq. 4.8
    # For each value: ξ - 1, and its influence on its season's variance.
    errors: Floats
    influence: Floats


def variances(likelihood: QuasiLikelihood, space: ParameterSpace, vector: Floats) -> Variances:
    """Each season's σ² = mean (ξ - 1)².

    Eq. 4.10 treats ψ as known. But a fit brings each season's residuals to a mean of 1, which takes
    2σ² (ξ - 1) from each term's influence, and for exponential errors halves the variance.
    """
    errors = likelihood.values / likelihood.means(vector) - 1
    variance = likelihood.season_means(errors**2)
    own = variance[likelihood.season_of]
    influence = errors**2 - own
    if {"omega", "alpha"} <= set(space.missing):
        influence -= 2 * own * errors
    return Variances(variance, errors, influence)


def covariances(
    likelihood: QuasiLikelihood,
    space: ParameterSpace,
    vector: Floats,
    profile: Floats,
    spread: Variances,
) -> tuple[Floats, Floats]:
    """Plain and robust, of the coefficients and then the variances.

    The coefficients' is J⁻¹ I J⁻¹ (eq. 4.6). The plain one takes each moment of ξ as depending on
    the season alone, and the robust one uses each value's own error.
    """
    size, season_of, counts = len(vector), likelihood.season_of, likelihood.counts.clip(1)
    both = np.full((2, size + len(counts), size + len(counts)), np.nan)
    both[:, size:, size:] = np.diag(likelihood.season_means(spread.influence**2) / counts)
    if space.free.any():
        weight, errors = 1 / profile[season_of], likelihood.values / likelihood.means(vector) - 1
        information, *products = likelihood.slope_products(
            vector, weight, weight**2 * spread.of_season[season_of], weight**2 * errors**2
        )
        information[~space.free] = np.nan
        inverse = np.nan_to_num(plain_covariance(information))
        usual = likelihood.season_means(spread.errors * spread.influence)[season_of]
        sums = likelihood.slope_sums(vector, weight * usual, weight * errors * spread.influence)
        for matrix, product, total in zip(both, products, sums, strict=True):
            matrix[:size, :size] = robust_covariance(information, product)
            matrix[:size, size:] = inverse @ total / counts
            matrix[size:, :size] = matrix[:size, size:].T
    return both[0], both[1]
