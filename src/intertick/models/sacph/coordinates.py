"""From the optimiser's coordinates to the paper's parameters, and from those to the kernels'.

The optimiser moves the log of each bin's hazard at the average φ, the partial autocorrelations of
α and β through tanh, γ per standard deviation of its covariate, and 1/η. So the thresholds always
rise, the process is stationary and invertible, and the coordinates are close to orthogonal. For the
Weibull baseline it moves the log of the shape, and the centred error of a typical spell.

The maps take a point in each row, and complex numbers, as `with_jacobian` needs.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intertick.estimation.complex_step import with_jacobian
from intertick.estimation.parameters import Parameter, ParameterSpace
from intertick.models.sacph.latent import Centred
from intertick.models.sacph.law import error_mean
from intertick.numerics.jit import Floats

LEAST_ETA, MOST_ETA = 0.05, 1e4
LEAST_SHAPE, MOST_SHAPE = 0.05, 20.0
# The parameters that multiply a column of z, in the order of the columns.
SLOPES = ("gamma", "delta")
# tanh of this is 0.99991.
_MOST_PERSISTENT = 5.0
Values = Mapping[str, Floats]


def threshold_shift(values: Values, covariate_means: Floats) -> Floats:
    """mu - c = E[ψ] + γ'z̄ - ln η, where E[ψ] = (Σα + Σβ) E[ε] / (1 - Σα)."""
    alpha, beta = values["alpha"].sum(axis=-1), values["beta"].sum(axis=-1)
    v = _variance(values)
    log_eta = -np.log(v) if "eta" in values else 0.0
    mean_psi = (alpha + beta) * (error_mean(v) - log_eta) / (1 - alpha)
    return np.asarray(mean_psi + _slopes(values) @ covariate_means - log_eta)[..., None]


def centre(values: Values, covariate_means: Floats) -> Centred:
    thresholds = values["mu"] - threshold_shift(values, covariate_means)
    return _split(
        _joined(thresholds, values), len(thresholds), "shape" in values, len(covariate_means)
    )


def _slopes(values: Values) -> Floats:
    return np.concatenate([values[name] for name in SLOPES if name in values], axis=-1)


def _variance(values: Values) -> Floats:
    return 1 / values["eta"].sum(axis=-1) if "eta" in values else 0 * values["alpha"].sum(axis=-1)


def _joined(thresholds: Floats, values: Values) -> Floats:
    """The fields of `Centred`, end to end."""
    lags = max(values["alpha"].shape[-1], values["beta"].shape[-1], 1)
    parts = [thresholds, values["shape"]] if "shape" in values else [thresholds]
    for name in ("alpha", "beta"):
        parts += [values[name], np.zeros((*thresholds.shape[:-1], lags - values[name].shape[-1]))]
    return np.concatenate([*parts, _slopes(values), np.asarray(_variance(values))[..., None]], -1)


def _split(vector: Floats, bounds: int, shapes: int, covariates: int) -> Centred:
    lags = (len(vector) - bounds - shapes - covariates - 1) // 2
    ends = np.cumsum([bounds, shapes, lags, lags])
    c, shape, alpha, beta, gamma = np.split(vector[:-1].copy(), ends)
    return Centred(c, shape, alpha, beta, gamma, float(vector[-1]))


def _from_partial(partial: Floats) -> Floats:
    """Autoregressive coefficients from partial autocorrelations (Durbin-Levinson)."""
    coefficients = partial.copy()
    for j in range(1, partial.shape[-1]):
        coefficients[..., :j] -= partial[..., j, None] * coefficients[..., j - 1 :: -1]
    return coefficients


def to_partial(coefficients: Floats) -> Floats:
    """The inverse of `_from_partial`. All lie inside (-1, 1) if and only if it is stationary."""
    partial = np.array(coefficients, dtype=np.float64)
    with np.errstate(all="ignore"):
        for j in range(len(partial) - 1, 0, -1):
            partial[:j] = (partial[:j] + partial[j] * partial[j - 1 :: -1]) / (1 - partial[j] ** 2)
    return partial


@dataclass(frozen=True)
class Coordinates:
    """A point has one coordinate per element of `parameters`. Those of fixed ones are unused."""

    parameters: ParameterSpace
    covariate_means: Floats
    covariate_scales: Floats
    typical_log: float = 0.0  # the mean log duration, for the Weibull baseline

    @cached_property
    def places(self) -> dict[str, slice]:
        ends = np.cumsum([parameter.size for parameter in self.parameters.parameters])
        pairs = zip(self.parameters.parameters, ends, strict=True)
        return {parameter.name: slice(end - parameter.size, end) for parameter, end in pairs}

    def scales_of(self, slope: str) -> Floats:
        """The standard deviation of each column that it multiplies; 0 for a constant one."""
        first, place = self.places["gamma"].start, self.places[slope]
        return self.covariate_scales[place.start - first : place.stop - first]

    def box(self, scales: Floats) -> ParameterSpace:
        """The range of each coordinate, in units of `scales`."""
        ranges = {"mu": (-30.0, 5.0), "eta": (1 / MOST_ETA, 1 / LEAST_ETA)}
        ranges |= dict.fromkeys(SLOPES, (-50.0, 50.0))
        if "shape" in self.places:
            ranges |= {"mu": (-30.0, 30.0), "shape": (math.log(LEAST_SHAPE), math.log(MOST_SHAPE))}
        elements, idle = [], {}
        for name, place in self.places.items():
            low, high = ranges.get(name, (-_MOST_PERSISTENT, _MOST_PERSISTENT))
            for j in range(place.start, place.stop):
                elements.append(Parameter(str(j), (), low / scales[j], high / scales[j]))
                if name in self.parameters.fixed or (
                    name in SLOPES and not self.scales_of(name)[j - place.start]
                ):
                    idle[str(j)] = high / scales[j]
        return ParameterSpace(elements, idle)

    def cumulative_hazards(self, point: Floats) -> Floats:
        return np.cumsum(np.exp(point[..., self.places["mu"]]), axis=-1)

    def _unpack(self, point: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The centred thresholds, and the paper's parameters."""
        values = {name: point[..., place] for name, place in self.places.items()}
        values["alpha"] = _from_partial(np.tanh(values["alpha"]))
        values["beta"] = -_from_partial(np.tanh(values["beta"]))
        for name in values.keys() & SLOPES:
            scales = self.scales_of(name)
            values[name] = values[name] / np.where(scales > 0, scales, np.inf)
        if "shape" in values:
            values["shape"] = np.exp(values["shape"])
        if "eta" in values:
            values["eta"] = 1 / values["eta"]
        for name, fixed in self.parameters.fixed.items():
            values[name] = np.broadcast_to(fixed, values[name].shape)
        shift = threshold_shift(values, self.covariate_means)
        if "mu" in self.parameters.fixed:
            return values["mu"] - shift, values
        if "shape" in values:
            mean_error = np.asarray(error_mean(_variance(values)))[..., None]
            thresholds = values["mu"] + mean_error - values["shape"] * self.typical_log
        elif "eta" in values:
            rise = self.cumulative_hazards(point) / values["eta"]
            thresholds = rise + np.log(-np.expm1(-rise) * values["eta"])
        else:
            thresholds = np.log(self.cumulative_hazards(point))
        return thresholds, {**values, "mu": thresholds + shift}

    def published(self, point: Floats) -> Floats:
        """The paper's parameters, end to end."""
        return np.concatenate([*self._unpack(point)[1].values()], axis=-1)

    def centred(self, point: Floats) -> tuple[Centred, Floats]:
        """The kernels' parameters, and their Jacobian."""
        vector, jacobian = with_jacobian(lambda moved: _joined(*self._unpack(moved)), point)
        sizes = self.places["mu"].stop, "shape" in self.places, len(self.covariate_scales)
        return _split(vector, *sizes), jacobian
