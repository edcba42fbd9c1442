"""The ACD's settings and public methods."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from intertick.errors import FitError
from intertick.estimation.parameters import Parameter
from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells, checked_values
from intertick.innovations import Innovation, LawCoordinates, law_parameters, pack_law, sample
from intertick.models.acd.dynamics import Dynamics
from intertick.models.acd.fitting import Problem
from intertick.models.acd.forecast import KERNELS, pack_forecast
from intertick.models.acd.recursion import PSI, Variant, generate, pack_recursion, state_size
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats
from intertick.schema import checked_count

_MOST_LAGS = 20
_SMALLEST, _LARGEST = 1e-100, 1e100


class ACD(Model):
    """Autoregressive conditional duration: a duration is season × ψ × ε, where ε has mean 1.

    `order` is (lags of the duration, lags of ψ). The parameters are `omega`, `alpha`, `beta` and
    those of the `innovation`, the law of ε. The variants are:

        linear    ψ_i    = ω + Σ α_j x_(i-j)    + Σ β_j ψ_(i-j)
        log1      ln ψ_i = ω + Σ α_j ln ε_(i-j) + Σ β_j ln ψ_(i-j)
        log2      ln ψ_i = ω + Σ α_j ε_(i-j)    + Σ β_j ln ψ_(i-j)

    `psi_start` is the first ψ. Left out, it is the training mean, or without a fit ψ's long-run
    level.
    """

    kind: Literal["acd"] = "acd"
    order: tuple[
        Annotated[int, Field(ge=1, le=_MOST_LAGS)], Annotated[int, Field(ge=0, le=_MOST_LAGS)]
    ] = (1, 1)
    variant: Variant = "linear"
    innovation: Innovation = "exponential"
    psi_start: float | None = Field(default=None, ge=_SMALLEST, le=_LARGEST)

    _takes: ClassVar[frozenset[str]] = frozenset({"durations", "bars"})
    _examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"innovation": "weibull"},
        {"variant": "log1", "innovation": "gengamma", "order": (2, 1)},
        {"variant": "log2"},
    )
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = (
        {},  # the only one that takes empty bars
        {"innovation": "weibull"},
        {"innovation": "burr"},
        {"variant": "log1", "innovation": "gengamma"},
    )

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        LawCoordinates(self.innovation, self.params)
        return self

    def fit(self, durations: ArrayLike) -> FitResult[Self]:
        """Estimate, by maximum likelihood, the parameters that `params` leaves free.

        Under the exponential law this is a quasi-likelihood: it is consistent whatever the true
        law is, with the robust standard errors, and it accepts zeros.
        """
        series = self._checked(durations)
        unit = float(series.mean()) or self._dynamics().typical_psi
        if not _SMALLEST < unit < _LARGEST:
            raise FitError(f"the mean is {unit:g}; change the unit so that it is nearer to 1")
        psi_start = self.psi_start or unit
        problem = Problem(self, series, psi_start, unit)
        best = problem.solve()
        model = self._with(params=problem.published(best.vector), psi_start=psi_start)
        plain, robust = problem.standard_errors(best.vector)
        loglik = best.loglik - len(series) * math.log(unit)
        persistence = model._dynamics().persistence
        notes = [best.message, *problem.notes(best.vector), *model._notes()]
        return FitResult(
            model=model,
            title=f"ACD({self.order[0]},{self.order[1]}), {self.variant}, {self.innovation} errors",
            params=model.params,
            std_errors=plain,
            robust_std_errors=robust,
            loglik=loglik if math.isfinite(loglik) else None,
            nobs=len(series),
            n_estimated=int(problem.space.free.sum()),
            converged=best.converged,
            fixed=tuple(self.params),
            notes=tuple(filter(None, notes)),
            statistics={"persistence": persistence, "stationary": persistence < 1},
        )

    def simulate(self, n: int, seed: int | None = None) -> Floats:
        """Draw `n` durations from a model whose parameters are all given."""
        theta = self._recursion(self._dynamics())
        errors = sample(theta, checked_count(n, "n"), np.random.default_rng(seed))
        return generate(theta, np.zeros(state_size(self.order)), errors)

    def _checked(self, durations: ArrayLike) -> Floats:
        series = checked_values(durations, allow_zero=True, estimate=bool(self._space().missing))
        if (self.innovation != "exponential" or self.variant == "log1") and not series.all():
            raise FitError(
                f"{np.count_nonzero(series == 0):,} of {len(series):,} values are zero, which only "
                'innovation = "exponential" with variant "linear" or "log2" accepts; use that, '
                "merge tied trades, or choose longer bars"
            )
        return series

    def _notes(self) -> Iterator[str]:
        dynamics = self._dynamics()
        if dynamics.persistence >= 1:
            yield (
                f"the persistence is {dynamics.persistence:.4f}, so there is no long-run mean and "
                "forecasts of later spells do not settle"
            )
        if np.isinf(dynamics.moment_factors(1)).any():
            yield "with this variant and law, spells after the next have no mean; time_to is null"

    def _parameters(self) -> Sequence[Parameter]:
        p, q = self.order
        if self.variant == "linear":
            recursion = [
                Parameter("omega", (), _SMALLEST**2, _LARGEST**2),
                Parameter("alpha", (p,), 0.0, 100.0),
                Parameter("beta", (q,), 0.0, 1.0),
            ]
        else:
            recursion = [
                Parameter("omega", (), -1e4, 1e4),
                Parameter("alpha", (p,), -100.0, 100.0),
                Parameter("beta", (q,), -q, q),
            ]
        return [*recursion, *law_parameters(self.innovation)]

    def _dynamics(self) -> Dynamics:
        values = self._values()
        law = pack_law(self.innovation, values)
        return Dynamics(self.variant, float(values["omega"]), values["alpha"], values["beta"], law)

    def _recursion(self, dynamics: Dynamics) -> Floats:
        start = self.psi_start or dynamics.typical_psi
        return pack_recursion(dynamics.law, self.variant, self.order, start, dynamics.coefficients)

    def _fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        return self.fit(spells.adjusted)

    def _filter(self, request: Request) -> Filter:
        dynamics, size = self._dynamics(), state_size(self.order)
        theta = pack_forecast(self._recursion(dynamics), dynamics, request)
        shape = f"acd {self.variant} {self.order[0]} {self.order[1]}"
        return Filter(KERNELS, theta, size, shape, work_size=size)

    def _describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"psi": float(state[PSI])}
