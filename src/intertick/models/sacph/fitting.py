"""Maximum likelihood for SACPH: placing the bounds, and climbing for each order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from intertick.errors import FitError
from intertick.estimation.complex_step import with_jacobian
from intertick.estimation.covariance import (
    observed_information,
    plain_covariance,
    robust_covariance,
    transformed,
)
from intertick.estimation.optimise import Objective, Optimum, best_of, maximise
from intertick.estimation.parameters import ParameterSpace
from intertick.estimation.spells import checked_values
from intertick.models import binned
from intertick.models.covariates import ranges_of
from intertick.models.sacph.coordinates import LEAST_SHAPE, MOST_SHAPE, Coordinates, to_partial
from intertick.models.sacph.latent import LARGEST_THRESHOLD
from intertick.models.sacph.likelihood import BinnedSample, Sample
from intertick.models.sacph.settings import Settings
from intertick.numerics.jit import Floats

Fitted = TypeVar("Fitted", bound=Settings)

_ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (1, 2), (2, 2))
# An empty bin counts as this many spells at the average φ. Left alone, its thresholds would merge
# or run to infinity, and the model would call the bin impossible.
EMPTY_BIN_SPELLS = 0.5
# Roots of the α and β polynomials to start from: near cancelling, as in real durations, or not.
_ARMA_ROOTS = [
    ((0.9,), (0.8,)),
    ((0.99,), (0.96,)),
    ((0.5,), (0.0,)),
    ((-0.5,), (0.0,)),
    ((0.0,), (0.0,)),
    ((0.995, 0.7), (0.98, 0.6)),
    ((0.98, 0.15), (0.95, 0.0)),
]
_SMALL_SAMPLE = 5000
_ERROR_SD = math.pi / math.sqrt(6)


@dataclass(frozen=True, kw_only=True)
class Peak(Optimum):
    """An optimum, with which coordinates were free and which of those ended on a bound."""

    free: NDArray[np.bool_]
    on_edge: NDArray[np.bool_]


@dataclass(frozen=True)
class Search:
    sample: Sample
    coordinates: Coordinates

    def climb(self) -> Peak:
        starts = sorted(self._starts(), key=lambda start: -self._objective(start)[0])
        tries = 3 if self._may_have_several_peaks() else 1
        return best_of(self._climb_from(start) for start in starts[:tries])

    def covariances(self, point: Floats) -> tuple[Floats, Floats]:
        """Plain and robust, for the paper's parameters."""
        scales, box, objective = self._scaled(point)
        information = observed_information(objective, box, point / scales)
        products = self._score_products(point) * np.outer(scales, scales)
        jacobian = with_jacobian(self.coordinates.published, point)[1] * scales
        plain = transformed(plain_covariance(information), jacobian)
        robust = transformed(robust_covariance(information, products), jacobian)
        return plain, robust

    def _may_have_several_peaks(self) -> bool:
        """With both α and β free, a small sample or an order above (1, 1) often has several."""
        space = self.coordinates.parameters
        sizes = [p.size for p in space.parameters if p.name in {"alpha", "beta"} & {*space.missing}]
        return len(sizes) == 2 and (sum(sizes) > 2 or len(self.sample.lower) < _SMALL_SAMPLE)

    def _climb_from(self, point: Floats) -> Peak:
        scales, box, objective = self._scaled(point)
        found = maximise(objective, box, [point / scales], len(self.sample.lower))
        point = found.vector * scales
        loglik = found.loglik - self._empty_bins(point)[0]
        on_edge = box.free & ((found.vector <= box.lower) | (found.vector >= box.upper))
        return Peak(point, loglik, found.converged, found.message, free=box.free, on_edge=on_edge)

    def _scaled(self, point: Floats) -> tuple[Floats, ParameterSpace, Objective]:
        """The problem in units that give each coordinate about the same curvature."""
        curvature = np.diag(self._score_products(point)) + EMPTY_BIN_SPELLS
        scales = np.sqrt(len(self.sample.lower) / np.nan_to_num(curvature, nan=1.0, posinf=1.0))

        def objective(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self._objective(scaled * scales)
            return value, gradient * scales

        return scales, self.coordinates.box(scales), objective

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        centred, jacobian = self.coordinates.centred(point)
        if not np.abs(centred.thresholds).max() < LARGEST_THRESHOLD:
            return -np.inf, np.zeros_like(point)
        loglik, gradient = self.sample.loglik(centred)
        extra, extra_gradient = self._empty_bins(point)
        return loglik + extra, gradient @ jacobian + extra_gradient

    def _score_products(self, point: Floats) -> Floats:
        centred, jacobian = self.coordinates.centred(point)
        return jacobian.T @ self.sample.score_products(centred) @ jacobian

    def _empty_bins(self, point: Floats) -> tuple[float, Floats]:
        """The log-likelihood of the spells credited to empty bins, and its gradient."""
        gradient = np.zeros_like(point)
        if not isinstance(self.sample, BinnedSample) or "mu" in self.coordinates.parameters.fixed:
            return 0.0, gradient
        spells = EMPTY_BIN_SPELLS * (self.sample.counts == 0)
        ended, passed = spells[:-1], np.cumsum(spells[::-1])[-2::-1]
        hazards = np.exp(point[: len(ended)])
        gradient[: len(ended)] = hazards * (ended / np.expm1(hazards) - passed)
        return float(ended @ np.log(-np.expm1(-hazards)) - passed @ hazards), gradient

    def _starts(self) -> Iterator[Floats]:
        """The spells' own baseline, with each kind of dynamics that fits the order."""
        places = self.coordinates.places
        point = np.zeros(len(self.coordinates.parameters.free))
        if isinstance(self.sample, BinnedSample):
            first, last = self.sample.limits.T
            counts = np.bincount((first + last) // 2, minlength=len(self.sample.counts)) + 0.5
            reached = np.cumsum(counts[::-1])[::-1]
            point[places["mu"]] = np.log(np.log(reached[:-1] / reached[1:]))
        else:
            logs = _typical_logs(self.sample)
            # An outlier's error must not overflow the likelihood.
            spread = max(logs.std() / _ERROR_SD, (logs.max() - logs.mean()) / 5, 1e-9)
            point[places["shape"]] = np.log(np.clip(1 / spread, LEAST_SHAPE, MOST_SHAPE))
        if "eta" in places:
            point[places["eta"]] = 0.3
        fixed, seen = self.coordinates.parameters.fixed, set()
        for roots in _ARMA_ROOTS:
            for name, own_roots in zip(("alpha", "beta"), roots, strict=True):
                size = 0 if name in fixed else len(point[places[name]])
                partial = to_partial(-np.atleast_1d(np.poly(own_roots[:size]))[1:])
                point[places[name]] = 0.0
                point[places[name]][: len(partial)] = np.arctanh(partial)
            if (key := tuple(point)) not in seen:
                seen.add(key)
                yield point.copy()


@dataclass(frozen=True)
class Attempt(Generic[Fitted]):
    """The fit of one order."""

    model: Fitted
    search: Search
    peak: Peak

    @property
    def bic(self) -> float:
        nobs = len(self.search.sample.lower)
        return float(self.peak.free.sum() * math.log(nobs) - 2 * self.peak.loglik)


# Where the recursion is explosive its derivatives overflow, and the optimiser steps back.
@np.errstate(over="ignore", invalid="ignore")
def fit_orders(
    model: Fitted, lower: Floats, upper: Floats, matrix: Floats, horizons: Sequence[float]
) -> list[Attempt[Fitted]]:
    """Fit each order that the settings allow. `matrix` has the covariates and Fourier terms."""
    typical = checked_values(_typical(lower, upper), allow_zero=True)
    if model.baseline == "bins" and "mu" not in model.params:
        bounds = binned.resolve_bounds(model.bounds, typical[typical > 0], horizons)
        model = model.with_settings(bounds=bounds)
    model = _with_ranges(model, matrix)
    sample = model._sample(lower, upper, matrix)
    if "mu" not in model.params and sample.limits[:, 0].max() <= sample.limits[:, 1].min():
        if model.baseline == "weibull":
            raise FitError(f"the limits allow all {len(lower)} spells to be equal; nothing to fit")
        raise FitError(
            f"all {len(lower)} spells could lie in one bin; choose bounds among the durations, "
            f"whose median is {np.median(typical):g} s, or give bounds as a count"
        )
    orders = _ORDERS if model.order == "auto" else [model.order]
    return [_attempt(model.with_settings(order=order), sample) for order in orders]


def _typical(lower: Floats, upper: Floats) -> Floats:
    return np.where(np.isfinite(upper), lower / 2 + upper / 2, lower)


def _typical_logs(sample: Sample) -> Floats:
    typical = _typical(sample.lower, sample.upper)
    return np.log(typical[typical > 0])


def _with_ranges(model: Fitted, matrix: Floats) -> Fitted:
    ranges, count = ranges_of(matrix), model._covariate_count()
    if model.covariate_ranges is None:
        model = model.with_settings(covariate_ranges=ranges[:count])
    if model.fourier and model.fourier.means is None:
        found = {
            "degree": model._fourier_degree(),
            "means": [mean for _, mean, _ in ranges[count:]],
        }
        model = model.with_settings(fourier=model.fourier.model_dump() | found)
    return model


def _attempt(model: Fitted, sample: Sample) -> Attempt[Fitted]:
    means = model._regressor_means()
    floors = 1e-12 * np.abs(means)
    # A sine that is 0 at every spell is so only to rounding.
    floors[model._covariate_count() :] = 1e-12
    scales = sample.covariates.std(axis=0) * (np.ptp(sample.covariates, axis=0) > floors)
    typical_log = float(_typical_logs(sample).mean())
    search = Search(sample, Coordinates(model._space(), means, scales, typical_log))
    return Attempt(model, search, search.climb())
