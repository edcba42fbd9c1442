"""The gamma quasi-likelihood (eq. 4.3) of values scaled to mean 1, and its derivatives.

A vector holds all ω, then α and β season by season, as the parameters are published.
"""

import math
from collections.abc import Iterator

import numpy as np

from intertick.models.pacd import kernels
from intertick.models.pacd.seasons import Seasons
from intertick.numerics.jit import Floats, Ints, kernel
from intertick.numerics.layout import part

# Bounds the memory of the derivatives, in numbers.
_CHUNK = 1_000_000


class QuasiLikelihood:
    def __init__(
        self,
        values: Floats,
        season_of: Ints,
        seasons: Seasons,
        order: tuple[int, int],
        start: float,
    ) -> None:
        self.values, self.season_of, self.order, self.start = values, season_of, order, start
        self.counts = np.bincount(season_of, minlength=len(seasons))
        size, (p, q) = len(seasons), order
        self._theta = seasons.pack_theta(order, start, np.zeros((size, 1 + p + q)))
        # A view, through which each trial's coefficients are written into theta.
        self._coefficients = part(self._theta, kernels.THETA.coefficients).reshape(size, -1)
        groups = np.split(np.arange(size * (1 + p + q)), [size, size * (1 + p)])
        # Where each season's (ω, α…, β…) lie in a vector.
        self.places = np.hstack([each.reshape(size, len(each) // size) for each in groups])

    def means(self, vector: Floats) -> Floats:
        self._coefficients[:] = vector[self.places]
        psi, lags = np.empty_like(self.values), kernels.first_lags(self.order, self.start)
        kernels.filter_series(self._theta, lags, self.season_of, self.values, psi)
        return psi

    def season_means(self, series: Floats) -> Floats:
        return np.bincount(self.season_of, series, len(self.counts)) / np.maximum(self.counts, 1)

    def evaluate(self, vector: Floats, weights: Floats) -> tuple[float, Floats]:
        """-Σ w_v (ln ψ + Y / ψ) with a weight for each season, and its gradient."""
        psi, gradient = self.means(vector), np.zeros_like(vector)
        if psi.max() >= kernels.HIGHEST * self.start:
            return -math.inf, gradient
        loglik = -weights[self.season_of] @ (np.log(psi) + self.values / psi)
        series = self.season_of, self.values, psi, self.start, self.order[0]
        _add_gradient(vector, self.places, *series, weights, np.empty_like(psi), gradient)
        return float(loglik), gradient

    def slope_products(self, vector: Floats, *weights: Floats) -> Floats:
        """Σ w ψ⁻² ∂ψ ∂ψᵀ, for each series of weights (eq. 4.5).

        β carries a season's parameters into the seasons after it, so no block of this is zero.
        """
        products = np.zeros((len(weights), len(vector), len(vector)))
        for times, relative in self._relative_slopes(vector):
            for product, weight in zip(products, weights, strict=True):
                product += relative.T @ (relative * weight[times, None])
        return products

    def slope_sums(self, vector: Floats, *weights: Floats) -> Floats:
        """Σ w ψ⁻¹ ∂ψ over each season (a column), for each series of weights."""
        sums = np.zeros((len(weights), len(vector), len(self.counts)))
        for times, relative in self._relative_slopes(vector):
            members = self.season_of[times, None] == np.arange(len(self.counts))
            for total, weight in zip(sums, weights, strict=True):
                total += relative.T @ (members * weight[times, None])
        return sums

    def _relative_slopes(self, vector: Floats) -> Iterator[tuple[slice, Floats]]:
        """ψ⁻¹ ∂ψ, with a row for each value, a stretch of the series at a time."""
        psi, q = self.means(vector), self.order[1]
        rows = min(len(psi), _CHUNK // len(vector))
        slopes = np.zeros((q + rows, len(vector)))
        series = self.season_of, self.values, psi, self.start, self.order[0]
        for first in range(0, len(psi), rows):
            last = min(first + rows, len(psi))
            _fill_slopes(vector, self.places, *series, first, last, slopes)
            yield slice(first, last), slopes[q : q + last - first] / psi[first:last, None]
            slopes[:q] = slopes[rows:]


@kernel(inline="always")
def _regressor(values: Floats, psi: Floats, start: float, p: int, t: int, k: int) -> float:
    """What the k-th of (ω, α…, β…) multiplies at time t."""
    if k == 0:
        return 1.0
    if k <= p:
        return values[t - k] if t >= k else start
    return psi[t - k + p] if t >= k - p else start


@kernel
def _add_gradient(
    vector: Floats,
    places: Ints,
    season_of: Ints,
    values: Floats,
    psi: Floats,
    start: float,
    p: int,
    weights: Floats,
    effect: Floats,
    gradient: Floats,
) -> None:
    """Backwards in time, so that the cost does not grow with the period.

    The whole effect of ψ_t on the likelihood is λ_t = w (Y_t - ψ_t) / ψ_t² + Σ β_(t+j),j λ_(t+j).
    """
    n, width = len(values), places.shape[1]
    for t in range(n - 1, 0, -1):
        season = season_of[t]
        total = weights[season] * (values[t] - psi[t]) / (psi[t] * psi[t])
        for j in range(1, min(width - p, n - t)):
            total += vector[places[season_of[t + j], p + j]] * effect[t + j]
        effect[t] = total
        for k in range(width):
            gradient[places[season, k]] += total * _regressor(values, psi, start, p, t, k)


@kernel
def _fill_slopes(
    vector: Floats,
    places: Ints,
    season_of: Ints,
    values: Floats,
    psi: Floats,
    start: float,
    p: int,
    first: int,
    last: int,
    slopes: Floats,
) -> None:
    """∂ψ_t = regressors + Σ β_j ∂ψ_(t-j). The first q rows hold those of the times before."""
    q = places.shape[1] - 1 - p
    for t in range(first, last):
        row, season = q + t - first, season_of[t]
        for column in range(len(vector)):
            slopes[row, column] = 0.0
        if t == 0:
            continue
        for j in range(1, q + 1):
            beta = vector[places[season, p + j]]
            for column in range(len(vector)):
                slopes[row, column] += beta * slopes[row - j, column]
        for k in range(1 + p + q):
            slopes[row, places[season, k]] += _regressor(values, psi, start, p, t, k)
