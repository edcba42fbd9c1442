"""SACPH's keys and parameters, and how they become a filter."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from intertick.errors import InputError, quoted
from intertick.estimation.fourier import MOST_DEGREE, USUAL_DEGREE, fourier_terms
from intertick.estimation.parameters import Parameter
from intertick.models import binned
from intertick.models import covariates as known
from intertick.models.filter import Filter, Request
from intertick.models.sacph import kernels
from intertick.models.sacph.coordinates import (
    LEAST_ETA,
    LEAST_SHAPE,
    MOST_ETA,
    MOST_SHAPE,
    centre,
    to_partial,
)
from intertick.models.sacph.latent import LARGEST_THRESHOLD, Centred, Inputs, phi_of
from intertick.models.sacph.likelihood import BinnedSample, Sample
from intertick.models.sacph.regressors import FourierSetting
from intertick.models.sacph.weibull import kernels as weibull_kernels
from intertick.models.sacph.weibull.likelihood import WeibullSample
from intertick.numerics.jit import Floats

MOST_LAGS = 10
_USUAL_BOUNDS = 12


class Settings(known.WithCovariates):
    """`SACPH` documents the keys."""

    kind: Literal["sacph"] = "sacph"
    order: tuple[int, int] | Literal["auto"] = (1, 1)
    bounds: binned.Bounds = _USUAL_BOUNDS
    heterogeneity: bool = False
    ends: binned.Ends | None = None
    baseline: Literal["bins", "weibull"] = "bins"
    fourier: FourierSetting = None

    @field_validator("order", mode="before")
    @classmethod
    def _check_order(cls, order: Any) -> Any:
        pair = isinstance(order, list | tuple) and len(order) == 2
        if not (all(n in range(MOST_LAGS + 1) for n in order) if pair else str(order) == "auto"):
            raise ValueError(f'expected "auto" or [p, q], 0 to {MOST_LAGS} each: {quoted(order)}')
        return order

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        fixed = self._space().fixed
        if "mu" in fixed and not (np.diff(np.atleast_1d(fixed["mu"])) > 0).all():
            raise ValueError("the thresholds mu must rise from each bound to the next")
        if "alpha" in fixed and not (np.abs(to_partial(fixed["alpha"])) < 1).all():
            raise ValueError("alpha must be stationary; with one lag, between -1 and 1")
        if self.baseline == "weibull" and (self.bounds != _USUAL_BOUNDS or self.ends):
            raise ValueError('baseline = "weibull" has no bins, so it takes no bounds and no ends')
        if len(self._fourier_means()) != self._fourier_count():
            raise ValueError(
                f"fourier.means needs a value for each of {self._fourier_count()} terms"
            )
        return self

    def parameters(self) -> Sequence[Parameter]:
        if self.order == "auto" and {"alpha", "beta"} & set(self.params):
            raise InputError('order = "auto" cannot fix alpha or beta; give the order as [p, q]')
        if self.baseline == "bins" and isinstance(self.bounds, int) and "mu" in self.params:
            raise InputError("fixing mu needs bounds as a list, with one bound for each threshold")
        if "eta" in self.params and not self.heterogeneity:
            raise InputError("the parameter eta needs heterogeneity = true")
        if "shape" in self.params and self.baseline == "bins":
            raise InputError('the parameter shape needs baseline = "weibull"')
        if "delta" in self.params and not self.fourier:
            raise InputError("the parameter delta needs Fourier terms, as with fourier = 2")
        p, q = self._lags()
        count = self.bounds if isinstance(self.bounds, int) else len(self.bounds)
        weibull = [Parameter("mu"), Parameter("shape", (), LEAST_SHAPE, MOST_SHAPE)]
        parameters = [
            *(weibull if self.baseline == "weibull" else [Parameter("mu", (count,))]),
            Parameter("alpha", (p,), -300, 300),
            Parameter("beta", (q,), -300, 300),
            Parameter("gamma", (self._covariate_count(),), -1e100, 1e100),
        ]
        if self.fourier:
            parameters.append(Parameter("delta", (self._fourier_count(),), -1e100, 1e100))
        return parameters + [Parameter("eta", (), LEAST_ETA, MOST_ETA)] * self.heterogeneity

    def _lags(self) -> tuple[int, int]:
        return (1, 1) if self.order == "auto" else self.order

    def _covariate_count(self) -> int:
        """Here one number may stand for a list of one. In the ACD it is likelier a law's shape."""
        is_bare = self.covariates is None and not isinstance(self.params.get("gamma", []), list)
        return 1 if is_bare else super()._covariate_count()

    def _needs_times(self) -> bool:
        return self.fourier is not None

    def _fourier_degree(self) -> int:
        """Unless it is given, a fixed δ shows it by its length."""
        if not self.fourier:
            return 0
        if self.fourier.degree is not None:
            return self.fourier.degree
        delta = self.params.get("delta")
        spare = len(delta) - 2 * self.fourier.harmonics if isinstance(delta, list) else -1
        return spare if 0 <= spare <= MOST_DEGREE else USUAL_DEGREE

    def _fourier_count(self) -> int:
        return self._fourier_degree() + 2 * self.fourier.harmonics if self.fourier else 0

    def _fourier_means(self) -> tuple[float, ...]:
        means = self.fourier.means if self.fourier else None
        return (0.0,) * self._fourier_count() if means is None else means

    def _fourier_terms(self, day_fraction: Floats) -> Floats:
        harmonics = self.fourier.harmonics if self.fourier else 0
        return fourier_terms(day_fraction, harmonics, self._fourier_degree())

    def _regressor_means(self) -> Floats:
        return np.array([*(mean for _, mean, _ in self._ranges()), *self._fourier_means()])

    def _seconds(self) -> tuple[float, ...]:
        if isinstance(self.bounds, int):
            raise InputError("the sacph model has no bounds yet; use the `model` of a fit's result")
        return self.bounds

    def _sample(self, lower: Floats, upper: Floats, matrix: Floats) -> Sample:
        z = self._centred_regressors(matrix)
        if self.baseline == "weibull":
            return WeibullSample(lower, upper, z)
        return BinnedSample(lower, upper, z, self._seconds())

    def _centred_regressors(self, matrix: Floats) -> Floats:
        """`matrix` has the covariates, and then the Fourier terms."""
        covariates, terms = np.hsplit(matrix, [self._covariate_count()])
        covariates = self._centred_covariates(covariates)
        return np.ascontiguousarray(
            np.hstack([covariates, np.nan_to_num(terms - self._fourier_means())])
        )

    def _centred(self) -> Centred:
        values = {name: np.atleast_1d(value) for name, value in self.parameter_values().items()}
        centred = centre(values, self._regressor_means())
        if not np.abs(centred.thresholds).max() <= LARGEST_THRESHOLD:
            raise InputError(
                f"mu lies more than {LARGEST_THRESHOLD:g} from the mean of φ, so every spell would "
                "fall at one extreme; check mu against alpha, beta and gamma"
            )
        return centred

    def _kernels(self) -> ModuleType:
        """Each baseline's module has `means_ahead`, `forecast_series` and `draw_series`."""
        return weibull_kernels if self.baseline == "weibull" else kernels

    def _packed(self, request: Request) -> Filter:
        centred, names = self._centred(), self._names()
        table = known.pack_covariates(names, self._ranges()[: len(names)])
        inputs = Inputs(table, self._fourier_degree(), self._fourier_means())
        label = " ".join(map(str, [self.kind, *self._lags(), *names]))
        if self.fourier:
            label += f" fourier {self.fourier.harmonics} {self._fourier_degree()}"
        if self.baseline == "weibull":
            return weibull_kernels.pack_filter(centred, inputs, request, f"{label} weibull")
        grid = binned.pack_grid(self._seconds(), self.ends or binned.Ends())
        return kernels.pack_filter(centred, grid, inputs, request, label)

    def build_filter(self, request: Request) -> Filter:
        self._refuse_matrix()
        return self._packed(request)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"relative_hazard": float(np.exp(-phi_of(theta, state)))}
