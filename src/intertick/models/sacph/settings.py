"""SACPH's keys and parameters, and how they become a filter."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from intertick.errors import InputError, quoted
from intertick.estimation.parameters import Parameter
from intertick.models import binned
from intertick.models import covariates as known
from intertick.models.arguments import MOST_COVARIATES
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.models.sacph.coordinates import LEAST_ETA, MOST_ETA, centre, to_partial
from intertick.models.sacph.kernels import pack_filter
from intertick.models.sacph.latent import LARGEST_THRESHOLD, Centred, phi_of
from intertick.models.sacph.likelihood import Sample
from intertick.numerics.jit import Floats
from intertick.schema import suggest

MOST_LAGS = 10
_Limit = Annotated[float, Field(ge=-1e100, le=1e100)]


class Settings(Model):
    """`SACPH` documents the keys."""

    kind: Literal["sacph"] = "sacph"
    order: tuple[int, int] | Literal["auto"] = (1, 1)
    bounds: binned.Bounds = 12
    heterogeneity: bool = False
    covariates: tuple[known.Covariate, ...] | int | None = None
    ends: binned.Ends | None = None
    covariate_ranges: tuple[tuple[_Limit, _Limit, _Limit], ...] | None = None

    @field_validator("order", mode="before")
    @classmethod
    def _check_order(cls, order: Any) -> Any:
        pair = isinstance(order, list | tuple) and len(order) == 2
        if not (all(n in range(MOST_LAGS + 1) for n in order) if pair else str(order) == "auto"):
            raise ValueError(f'expected "auto" or [p, q], 0 to {MOST_LAGS} each: {quoted(order)}')
        return order

    @field_validator("covariates", mode="before")
    @classmethod
    def _check_covariates(cls, names: Any) -> Any:
        if names is None or (type(names) is int and 0 <= names <= MOST_COVARIATES):
            return names
        if not isinstance(names, list | tuple):
            raise ValueError('expected a list such as ["season", "size"]; a matrix goes to `fit`')
        for place, name in enumerate(names):
            if not isinstance(name, str) or name not in known.NAMES:
                raise ValueError(
                    f"unknown covariate {quoted(name)}; {suggest(name, [*known.NAMES])}"
                )
            if name in names[:place]:
                raise ValueError(f"{quoted(name)} is listed twice")
        return names

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        fixed = self._space().fixed
        if "mu" in fixed and not (np.diff(np.atleast_1d(fixed["mu"])) > 0).all():
            raise ValueError("the thresholds mu must rise from each bound to the next")
        if "alpha" in fixed and not (np.abs(to_partial(fixed["alpha"])) < 1).all():
            raise ValueError("alpha must be stationary; with one lag, between -1 and 1")
        ranges = self.covariate_ranges
        if ranges is not None and (
            len(ranges) != self._covariate_count() or any(list(r) != sorted(r) for r in ranges)
        ):
            raise ValueError("covariate_ranges needs [least, mean, greatest] for each covariate")
        return self

    def parameters(self) -> Sequence[Parameter]:
        if self.order == "auto" and {"alpha", "beta"} & set(self.params):
            raise InputError('order = "auto" cannot fix alpha or beta; give the order as [p, q]')
        if isinstance(self.bounds, int) and "mu" in self.params:
            raise InputError("fixing mu needs bounds as a list, with one bound for each threshold")
        if "eta" in self.params and not self.heterogeneity:
            raise InputError("the parameter eta needs heterogeneity = true")
        p, q = self._lags()
        count = self.bounds if isinstance(self.bounds, int) else len(self.bounds)
        parameters = [
            Parameter("mu", (count,)),
            Parameter("alpha", (p,), -300, 300),
            Parameter("beta", (q,), -300, 300),
            Parameter("gamma", (self._covariate_count(),), -1e100, 1e100),
        ]
        return parameters + [Parameter("eta", (), LEAST_ETA, MOST_ETA)] * self.heterogeneity

    def _lags(self) -> tuple[int, int]:
        return (1, 1) if self.order == "auto" else self.order

    def _names(self) -> tuple[str, ...]:
        return self.covariates if isinstance(self.covariates, tuple) else ()

    def _covariate_count(self) -> int:
        if self.covariates is None:
            gamma = self.params.get("gamma", [])
            return min(len(gamma), MOST_COVARIATES) if isinstance(gamma, list) else 1
        return self.covariates if isinstance(self.covariates, int) else len(self.covariates)

    def _ranges(self) -> tuple[known.Range, ...]:
        return self.covariate_ranges or (known.UNBOUNDED,) * self._covariate_count()

    def _covariate_means(self) -> Floats:
        return np.array([mean for _, mean, _ in self._ranges()])

    def _seconds(self) -> tuple[float, ...]:
        if isinstance(self.bounds, int):
            raise InputError("the sacph model has no bounds yet; use the `model` of a fit's result")
        return self.bounds

    def _sample(self, lower: Floats, upper: Floats, matrix: Floats) -> Sample:
        return Sample(self._seconds(), lower, upper, self._centred_covariates(matrix))

    def _centred_covariates(self, matrix: Floats) -> Floats:
        return known.centred(matrix, self._ranges(), clip=bool(self._names()))

    def _centred(self) -> Centred:
        values = {name: np.atleast_1d(value) for name, value in self.parameter_values().items()}
        centred = centre(values, self._covariate_means())
        if not np.abs(centred.thresholds).max() <= LARGEST_THRESHOLD:
            raise InputError(
                f"mu lies more than {LARGEST_THRESHOLD:g} from the mean of φ, so every spell would "
                "fall in one bin; check mu against alpha, beta and gamma"
            )
        return centred

    def _packed(self, request: Request) -> Filter:
        centred, names = self._centred(), self._names()
        grid = binned.pack_grid(self._seconds(), self.ends or binned.Ends())
        table = known.pack_covariates(names, self._ranges()[: len(names)])
        label = " ".join(map(str, [self.kind, *self._lags(), *names]))
        return pack_filter(centred, grid, table, request, label)

    def build_filter(self, request: Request) -> Filter:
        self._refuse_matrix()
        return self._packed(request)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"relative_hazard": float(np.exp(-phi_of(theta, state)))}

    def _refuse_matrix(self) -> None:
        if self._covariate_count() > len(self._names()):
            raise InputError(
                "this sacph model takes its covariates from a matrix, which ticks do not supply; "
                f"name them from {', '.join(known.NAMES)}"
            )
