"""The ACD's keys and parameters, and how they become a filter."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, ValidationError, field_validator, model_validator

from intertick.errors import FitError, InputError, quoted
from intertick.estimation.parameters import Parameter
from intertick.estimation.spells import checked_values
from intertick.innovations import Innovation, LawCoordinates, law_parameters, pack_law
from intertick.models import covariates as known
from intertick.models.acd.dynamics import Dynamics, Variant
from intertick.models.acd.kernels import FULL_KERNELS, KERNELS
from intertick.models.acd.layout import STATE, THETA, pack_theta
from intertick.models.acd.sample import Sample
from intertick.models.arguments import checked_limits
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats

SMALLEST, LARGEST = 1e-100, 1e100
_MOST_LAGS = 20
Order = tuple[
    Annotated[int, Field(ge=1, le=_MOST_LAGS)], Annotated[int, Field(ge=0, le=_MOST_LAGS)]
]
# What may stand in an order's place: the lowest BIC, or the lowest Ljung-Box statistic.
OrderChoice = Literal["auto", "ljung-box"]


class Settings(known.WithCovariates):
    """`ACD` documents the keys."""

    kind: Literal["acd"] = "acd"
    order: Order | OrderChoice = (1, 1)
    variant: Variant = "linear"
    innovation: Innovation = "exponential"
    psi_start: float | None = Field(default=None, ge=SMALLEST, le=LARGEST)
    positive: bool = True
    long_run_mean: float | Literal["sample"] | None = None

    @field_validator("order", mode="wrap")
    @classmethod
    def _check_order(cls, order: Any, validate: Any) -> Any:
        try:
            return validate(order)
        except ValidationError:
            raise ValueError(
                f'expected "auto", "ljung-box" or [p, q], with p from 1 and q from 0 to '
                f"{_MOST_LAGS}: {quoted(order)}"
            ) from None

    @field_validator("long_run_mean", mode="before")
    @classmethod
    def _check_mean(cls, mean: Any) -> Any:
        is_number = isinstance(mean, int | float | np.number) and not isinstance(mean, bool)
        if not (SMALLEST < mean < LARGEST if is_number else mean is None or str(mean) == "sample"):
            raise ValueError(f'expected a number above zero, or "sample": {quoted(mean)}')
        return mean

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        LawCoordinates(self.innovation, self.params)
        if self.long_run_mean is not None:
            self._impose_mean(self.long_run_mean)
        return self

    def _impose_mean(self, mean: float | str) -> None:
        """Check the restriction on ω, and fill ω in if the other parameters settle it."""
        if self.variant != "linear":
            raise ValueError('long_run_mean restricts the variant "linear" only')
        if mean == "sample" and self._covariate_count():
            raise ValueError(
                "with covariates the sample's mean is not ψ's; give long_run_mean as a number"
            )
        space = self._space()
        total = sum(float(space.fixed[n].sum()) for n in ("alpha", "beta") if n in space.fixed)
        settled = not {"alpha", "beta"} & set(space.missing)
        if total >= 1 and (settled or self.positive):
            raise ValueError(f"long_run_mean needs alpha and beta to sum below 1, not {total:g}")
        agrees = "omega" not in space.fixed
        if settled and not isinstance(mean, str):
            omega = self.params.setdefault("omega", mean * (1 - total))
            agrees = bool(np.abs(np.divide(omega, mean) - (1 - total)) < 1e-9)
        if not agrees:
            raise ValueError("long_run_mean sets omega, so leave omega out of params")

    def parameters(self) -> Sequence[Parameter]:
        if isinstance(self.order, str) and {"alpha", "beta"} & set(self.params):
            raise InputError(
                f'order = "{self.order}" cannot fix alpha or beta; give the order as [p, q]'
            )
        p, q = self._lags()
        if self.variant != "linear":
            omega, least_alpha, betas = Parameter("omega", (), -1e4, 1e4), -100.0, (-q, q)
        else:
            omega = Parameter("omega", (), SMALLEST**2, LARGEST**2)
            # No stable recursion has a larger β than this.
            most = math.comb(q, q // 2)
            least_alpha, betas = (0.0, (0, 1)) if self.positive else (-100.0, (-most, most))
        count = self._covariate_count()
        return [
            omega,
            Parameter("alpha", (p,), least_alpha, 100.0),
            Parameter("beta", (q,), *betas),
            *([Parameter("gamma", (count,), -LARGEST, LARGEST)] if count else []),
            *law_parameters(self.innovation),
        ]

    def build_filter(self, request: Request) -> Filter:
        self._refuse_matrix()
        return self._filter(request, self._names())

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"psi": float(state[STATE.psi])}

    def _filter(self, request: Request, names: Sequence[str] = ()) -> Filter:
        """Without `names` it knows no covariates, and runs on the events of a `Sample`."""
        dynamics, psi_start = self._recursion()
        table = known.pack_covariates(names, self._ranges()[: len(names)])
        theta = pack_theta(dynamics, psi_start, request, table)
        size, held = int(theta[THETA.state_size]), ["held"] if dynamics.held else []
        label = " ".join(map(str, ["acd", self.variant, *self._lags(), *held, *names]))
        kernels = FULL_KERNELS if names or request.censored else KERNELS
        return Filter(kernels, theta, size, label, work_size=size)

    def _filter_for(self, sample: Sample, request: Request | None = None) -> Filter:
        return self._filter(replace(request or Request(), censored=sample.upper is not None))

    def _dynamics(self) -> Dynamics:
        values = self.parameter_values()
        recursion = float(values["omega"]), values["alpha"], values["beta"]
        law, gamma = pack_law(self.innovation, values), values.get("gamma", np.empty(0))
        return Dynamics(self.variant, *recursion, law, self.positive, gamma)

    def _recursion(self) -> tuple[Dynamics, float]:
        """The dynamics and the first ψ."""
        dynamics = self._dynamics()
        return dynamics, self.psi_start or dynamics.typical_psi

    def _lags(self) -> tuple[int, int]:
        return (1, 1) if isinstance(self.order, str) else self.order

    def _frees_signs(self) -> bool:
        return self.variant == "linear" and not self.positive

    def _sample(
        self,
        durations: ArrayLike,
        upper: ArrayLike | None,
        covariates: ArrayLike | None,
        later: int = 0,
    ) -> Sample:
        lower, longest = limits(durations, upper)
        matrix = self._series_matrix(covariates, len(lower), later)
        return Sample(lower, longest, self._centred_covariates(matrix))


def limits(
    durations: ArrayLike, upper: ArrayLike | None, *, estimate: bool = False
) -> tuple[Floats, Floats | None]:
    """The least lengths, and the greatest if any spell is censored."""
    if upper is None:
        return checked_values(durations, allow_zero=True, estimate=estimate), None
    lower, longest = checked_limits(durations, upper)
    if estimate and (np.isinf(longest).all() or not lower.any()):
        limit = "an upper limit" if lower.any() else "a least length above zero"
        raise FitError(f"no spell has {limit}, so the mean cannot be estimated")
    checked_values(lower, allow_zero=True, estimate=estimate)
    return lower, longest if (lower < longest).any() else None
