"""Maximum likelihood for the ACD."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import FitError
from intertick.estimation import covariance
from intertick.estimation.optimise import Optimum, best_of
from intertick.estimation.parameters import Parameter, ParameterSpace, Params
from intertick.estimation.result import FitResult
from intertick.estimation.scoring import maximise_by_scoring
from intertick.estimation.spells import checked_values
from intertick.innovations import LAW_SIZE, LawCoordinates
from intertick.models.acd.dynamics import Dynamics
from intertick.models.acd.kernels import THETA, pack_theta
from intertick.models.acd.likelihood import basic_scores, scores
from intertick.models.acd.settings import LARGEST, SMALLEST, Settings
from intertick.numerics.jit import Floats
from intertick.numerics.layout import part

Fitted = TypeVar("Fitted", bound=Settings)

# Σα and Σβ to start from: the usual memory, a short one and a long one.
_STARTS = ((0.05, 0.9), (0.1, 0.3), (0.005, 0.99))
# A much longer series starts from the best fit to this many of its spells.
_PILOT = 100_000
_SMALLEST_OMEGA = 1e-8


def fit(settings: Fitted, durations: ArrayLike) -> FitResult[Fitted]:
    series = _checked(settings, durations)
    unit = float(series.mean()) or settings._dynamics().typical_psi
    if not SMALLEST < unit < LARGEST:
        raise FitError(f"the mean is {unit:g}; change the unit so that it is nearer to 1")
    psi_start = settings.psi_start or unit
    problem = Problem(settings, series, psi_start, unit)
    best = problem.solve()
    model = settings.with_settings(params=problem.published(best.vector), psi_start=psi_start)
    plain, robust = problem.standard_errors(best.vector)
    loglik = best.loglik - len(series) * math.log(unit)
    dynamics = model._dynamics()
    persistence, (p, q) = dynamics.persistence, model.order
    notes = [best.message, *problem.notes(best.vector), *_notes(dynamics)]
    return FitResult(
        model=model,
        title=f"ACD({p},{q}), {model.variant}, {model.innovation} errors",
        params=model.params,
        std_errors=plain,
        robust_std_errors=robust,
        loglik=loglik if math.isfinite(loglik) else None,
        nobs=len(series),
        n_estimated=int(problem.space.free.sum()),
        converged=best.converged,
        fixed=tuple(settings.params),
        notes=tuple(filter(None, notes)),
        statistics={"persistence": persistence, "stationary": persistence < 1},
    )


def _checked(settings: Settings, durations: ArrayLike) -> Floats:
    series = checked_values(durations, allow_zero=True, estimate=bool(settings._space().missing))
    if (settings.innovation != "exponential" or settings.variant == "log1") and not series.all():
        raise FitError(
            f"{np.count_nonzero(series == 0):,} of {len(series):,} values are zero, which only "
            'innovation = "exponential" with variant "linear" or "log2" accepts; use that, '
            "merge tied trades, or choose longer bars"
        )
    return series


def _notes(dynamics: Dynamics) -> Iterator[str]:
    if dynamics.persistence >= 1:
        yield (
            f"the persistence is {dynamics.persistence:.4f}, so there is no long-run mean and "
            "forecasts of later spells do not settle"
        )
    if np.isinf(dynamics.moment_factors(1)).any():
        yield "with this variant and law, spells after the next have no mean; time_to is null"


class Problem:
    """One series' likelihood, in coordinates that do not depend on the unit of time.

    They are ω as it would be for the series over its mean, the αs, the βs and the law's own.
    """

    def __init__(self, model: Settings, series: Floats, psi_start: float, unit: float) -> None:
        self.model, self.series, self.psi_start, self.unit = model, series, psi_start, unit
        self.law = LawCoordinates(model.innovation, model.params)
        self.size = 1 + sum(model.order)
        exponential, linear = model.innovation == "exponential", model.variant == "linear"
        self._is_basic = exponential and linear and model.order == (1, 1)
        self._logs = series if exponential else np.log(series)

        omega, alpha, beta = model.parameters()[:3]
        fixed = {
            p.name: model.params[p.name] for p in (omega, alpha, beta) if p.name in model.params
        }
        # The published ω, αs and βs are `_offset + _linear @ vector`.
        self._linear = np.eye(self.size + len(self.law.parameters))
        self._offset = np.zeros(len(self._linear))
        if "omega" not in fixed and linear:
            omega = Parameter("omega", lower=_SMALLEST_OMEGA)
            self._linear[0, 0] = unit
        elif "omega" not in fixed:
            self._offset[0] = math.log(unit)
            self._linear[0, 1 + alpha.size : self.size] = -math.log(unit)
        self.space = ParameterSpace([omega, alpha, beta, *self.law.parameters], fixed)

        # Packing theta for each trial would cost a fifth of a short series' fit, so trials
        # overwrite these parts of one.
        blank = Dynamics(model.variant, 0.0, *map(np.zeros, (*model.order, LAW_SIZE)))
        self._theta = pack_theta(blank, psi_start)
        self._law = part(self._theta, THETA.law)
        self._alpha, self._beta = part(self._theta, THETA.alpha), part(self._theta, THETA.beta)

    def _coefficients(self, vector: Floats) -> Floats:
        return (self._offset + self._linear @ vector)[: self.size]

    def scored(self, vector: Floats, *, products: bool = False) -> tuple[float, Floats, Floats]:
        """The log-likelihood of the series over its mean, the gradient, and an information matrix.

        With `products` that matrix is sure to be the scores' outer products.
        """
        theta, coefficients, p = self._theta, self._coefficients(vector), self.model.order[0]
        theta[THETA.omega], self._law[:] = coefficients[0], self.law.pack(vector[self.size :])
        self._alpha[:], self._beta[:] = coefficients[1 : 1 + p], coefficients[1 + p :]
        if self._is_basic:
            loglik, gradient, matrix = basic_scores(theta, self.series, products)
        else:
            loglik, gradient, matrix = scores(theta, self.series, self._logs, len(vector), products)
        loglik += len(self.series) * math.log(self.unit)
        if not matrix.trace() < 1e250:
            return -math.inf, np.zeros_like(gradient), np.zeros_like(matrix)
        return loglik, gradient @ self._linear, self._linear.T @ matrix @ self._linear

    def solve(self) -> Optimum:
        n = len(self.series)
        if not self.space.free.any():
            return Optimum(self.space.flatten(), self.scored(self.space.flatten())[0], True)
        starts = self._starts()
        if n > 2 * _PILOT and (head := self.series[:_PILOT]).std() > 0:
            starts = iter([Problem(self.model, head, self.psi_start, self.unit).solve().vector])
        return best_of(maximise_by_scoring(self.scored, self.space, start, n) for start in starts)

    def _starts(self) -> Iterator[Floats]:
        model, (p, q) = self.model, self.model.order
        law = self.law.start(self.series)
        for alpha, beta in _STARTS:
            guess: dict[str, Any] = {
                "omega": 0.0,
                "alpha": alpha / p,
                "beta": beta * np.eye(q, 1)[:, 0],
            }
            guess |= {c.name: value for c, value in zip(self.law.parameters, law, strict=True)}
            vector = self.space.flatten(guess)
            if self.space.free[0]:
                # The ω that keeps ψ near the mean of the series.
                alpha = vector[1 : 1 + p].sum()
                if model.variant == "linear":
                    vector[0] = max(1 - vector[1 : self.size].sum(), 0.002)
                elif model.variant == "log1":
                    vector[0] = -alpha * np.log(self.series / self.unit).mean()
                else:
                    vector[0] = -alpha
            yield vector
        if self.law.nested:
            yield self._best_nested()

    def _best_nested(self) -> Floats:
        models = (self.model.with_settings(innovation=name) for name in self.law.nested)
        problems = (Problem(model, self.series, self.psi_start, self.unit) for model in models)
        law, best = max(((p.law, p.solve()) for p in problems), key=lambda fit: fit[1].loglik)
        return np.r_[best.vector[: self.size], self.law.point_of(law, best.vector[self.size :])]

    def published(self, vector: Floats) -> Params:
        law = self.law.published(vector[self.size :])
        return self.model._space().unflatten(np.r_[self._coefficients(vector), [*law.values()]])

    def standard_errors(self, vector: Floats) -> tuple[Params, Params]:
        """Plain ones from the observed information, and robust ones from the sandwich.

        Under the exponential law the sandwich's bread is the expected information, as in
        Bollerslev and Wooldridge (1992); the other laws have only the observed one.
        """
        information = covariance.observed_information(
            lambda point: self.scored(point)[:2], self.space, vector
        )
        products, bread = self.scored(vector, products=True)[2], information
        if self.model.innovation == "exponential":
            bread = np.where(np.isnan(information), np.nan, self.scored(vector)[2])
        by_law = self.law.jacobian(vector[self.size :])
        by_law = np.hstack([np.zeros((len(by_law), self.size)), by_law])
        jacobian = np.vstack([self._linear[: self.size], by_law])
        plain, robust = (
            self.model._space().unflatten(
                covariance.standard_errors(covariance.transformed(matrix, jacobian))
            )
            for matrix in (
                covariance.plain_covariance(information),
                covariance.robust_covariance(bread, products),
            )
        )
        return plain, robust

    def notes(self, vector: Floats) -> list[str]:
        p, q = self.model.order
        names = [
            "omega",
            *(f"alpha[{j + 1}]" for j in range(p)),
            *(f"beta[{j + 1}]" for j in range(q)),
        ]
        space = self.space
        stopped = space.free & (np.minimum(vector - space.lower, space.upper - vector) < 1e-9)
        bounded = ", ".join(name for name, flag in zip(names, stopped, strict=False) if flag)
        notes = [f"on a bound, so without a standard error: {bounded}"] if bounded else []
        return notes + self.law.notes(vector[self.size :])
