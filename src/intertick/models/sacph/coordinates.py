"""From the optimiser's coordinates to the paper's parameters, and from those to the kernels'.

The optimiser moves the log of each bin's hazard at the average φ, the partial autocorrelations of
α and β through tanh, γ per standard deviation of its covariate, and 1/η. So the thresholds always
rise, the process is stationary and invertible, and the coordinates are close to orthogonal.

The maps take a point in each row, and complex numbers, as `with_jacobian` needs.
"""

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
# tanh of this is 0.99991.
_MOST_PERSISTENT = 5.0
Values = Mapping[str, Floats]


def threshold_shift(values: Values, covariate_means: Floats) -> Floats:
    """mu - c = E[ψ] + γ'z̄ - ln η, where E[ψ] = (Σα + Σβ) E[ε] / (1 - Σα)."""
    alpha, beta = values["alpha"].sum(axis=-1), values["beta"].sum(axis=-1)
    v = _variance(values)
    log_eta = -np.log(v) if "eta" in values else 0.0
    mean_psi = (alpha + beta) * (error_mean(v) - log_eta) / (1 - alpha)
    return np.asarray(mean_psi + values["gamma"] @ covariate_means - log_eta)[..., None]


def centre(values: Values, covariate_means: Floats) -> Centred:
    thresholds = values["mu"] - threshold_shift(values, covariate_means)
    return _split(_joined(thresholds, values), len(thresholds), len(values["gamma"]))


def _variance(values: Values) -> Floats:
    return 1 / values["eta"].sum(axis=-1) if "eta" in values else 0 * values["alpha"].sum(axis=-1)


def _joined(thresholds: Floats, values: Values) -> Floats:
    """The fields of `Centred`, end to end."""
    lags = max(values["alpha"].shape[-1], values["beta"].shape[-1], 1)
    parts = [thresholds]
    for name in ("alpha", "beta"):
        parts += [values[name], np.zeros((*thresholds.shape[:-1], lags - values[name].shape[-1]))]
    return np.concatenate([*parts, values["gamma"], np.asarray(_variance(values))[..., None]], -1)


def _split(vector: Floats, bounds: int, covariates: int) -> Centred:
    lags = (len(vector) - bounds - covariates - 1) // 2
    c, alpha, beta, gamma = np.split(vector[:-1].copy(), np.cumsum([bounds, lags, lags]))
    return Centred(c, alpha, beta, gamma, float(vector[-1]))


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

    @cached_property
    def places(self) -> dict[str, slice]:
        ends = np.cumsum([parameter.size for parameter in self.parameters.parameters])
        pairs = zip(self.parameters.parameters, ends, strict=True)
        return {parameter.name: slice(end - parameter.size, end) for parameter, end in pairs}

    def box(self, scales: Floats) -> ParameterSpace:
        """The range of each coordinate, in units of `scales`."""
        ranges = {"mu": (-30.0, 5.0), "gamma": (-50.0, 50.0), "eta": (1 / MOST_ETA, 1 / LEAST_ETA)}
        elements, idle = [], {}
        for name, place in self.places.items():
            low, high = ranges.get(name, (-_MOST_PERSISTENT, _MOST_PERSISTENT))
            for j in range(place.start, place.stop):
                elements.append(Parameter(str(j), (), low / scales[j], high / scales[j]))
                if name in self.parameters.fixed or (
                    name == "gamma" and not self.covariate_scales[j - place.start]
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
        scales = self.covariate_scales
        values["gamma"] = values["gamma"] / np.where(scales > 0, scales, np.inf)
        if "eta" in values:
            values["eta"] = 1 / values["eta"]
        for name, fixed in self.parameters.fixed.items():
            values[name] = np.broadcast_to(fixed, values[name].shape)
        shift = threshold_shift(values, self.covariate_means)
        if "mu" in self.parameters.fixed:
            return values["mu"] - shift, values
        hazards = self.cumulative_hazards(point)
        if "eta" in values:
            rise = hazards / values["eta"]
            thresholds = rise + np.log(-np.expm1(-rise) * values["eta"])
        else:
            thresholds = np.log(hazards)
        return thresholds, {**values, "mu": thresholds + shift}

    def published(self, point: Floats) -> Floats:
        """The paper's parameters, end to end."""
        return np.concatenate([*self._unpack(point)[1].values()], axis=-1)

    def centred(self, point: Floats) -> tuple[Centred, Floats]:
        """The kernels' parameters, and their Jacobian."""
        vector, jacobian = with_jacobian(lambda moved: _joined(*self._unpack(moved)), point)
        return _split(vector, self.places["mu"].stop, len(self.covariate_scales)), jacobian
