"""Maximum likelihood for the ACD, the choice of its order, and what the result says."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from intertick.errors import FitError
from intertick.estimation.covariance import uncertainty
from intertick.estimation.diagnostics import ljung_box
from intertick.estimation.fitted_data import FittedData
from intertick.models import dependence
from intertick.models.acd import identification
from intertick.models.acd.censoring import expected_errors
from intertick.models.acd.dynamics import Dynamics, overreacts
from intertick.models.acd.layout import THETA, pack_theta
from intertick.models.acd.problem import Problem
from intertick.models.acd.result import ACDResult, Fitted
from intertick.models.acd.sample import Sample
from intertick.models.acd.settings import LARGEST, SMALLEST, Settings
from intertick.models.covariates import ranges_of
from intertick.models.series import trace
from intertick.numerics.jit import Floats

# The orders, and the Ljung-Box test's lags, with which Czado and Haug choose.
_ORDERS = ((1, 1), (2, 1), (1, 2), (2, 2))
_LJUNG_BOX_LAGS = 15
# The factor between a given long-run mean and the series' own that earns a note, and a refusal.
_DOUBTFUL_MEAN, _WRONG_MEAN = 1.1, 2.0


def fit(settings: Fitted, lower: Floats, upper: Floats | None, matrix: Floats) -> ACDResult[Fitted]:
    _check(settings, lower, upper)
    if matrix.size and settings._space().missing and settings.covariate_ranges is None:
        settings = settings.with_settings(covariate_ranges=ranges_of(matrix))
    sample = Sample(lower, upper, settings._centred_covariates(matrix))
    keywords = {"upper": upper, "covariates": matrix if matrix.size else None}
    data = FittedData(lower, {name: each for name, each in keywords.items() if each is not None})
    if not isinstance(settings.order, str):
        return _fit_order(settings, sample, data)

    fits = {
        str(order): _fit_order(settings.with_settings(order=order), sample, data)
        for order in _ORDERS
    }
    tables = {"BIC by order": {order: each.bic for order, each in fits.items()}}
    if settings.order == "ljung-box":
        tables["Ljung-Box by order"] = {
            order: ljung_box(residuals(each.model, sample), _LJUNG_BOX_LAGS).statistic
            for order, each in fits.items()
        }
    *_, deciding = tables.values()
    losses = {order: math.inf if loss is None else loss for order, loss in deciding.items()}
    best = fits[min(fits, key=lambda order: (not fits[order].converged, losses[order]))]
    passed_over = [f"order {o} did not converge" for o, each in fits.items() if not each.converged]
    return replace(best, statistics=best.statistics | tables, notes=(*best.notes, *passed_over))


def means(model: Settings, sample: Sample) -> Floats:
    events = sample.events(model._dynamics().gamma)
    return trace(model._filter_for(sample), events, np.empty(0))[0][:-1]


def residuals(model: Settings, sample: Sample) -> Floats:
    expected = means(model, sample)
    law = model._dynamics().law
    return expected_errors(law, sample.lower / expected, sample.longest / expected)


def _check(settings: Settings, lower: Floats, upper: Floats | None) -> None:
    needs_logs = settings.innovation != "exponential" or settings.variant == "log1"
    if needs_logs and upper is None and not lower.all():
        raise FitError(
            f"{np.count_nonzero(lower == 0):,} of {len(lower):,} values are zero, which only "
            'innovation = "exponential" with variant "linear" or "log2" accepts; use that, '
            "merge tied trades, or choose longer bars"
        )
    if settings.long_run_mean == "sample" and upper is not None:
        raise FitError(
            'censored spells have no known mean, so long_run_mean cannot be "sample"; '
            "give a number, or leave it out"
        )


def _fit_order(settings: Fitted, sample: Sample, data: FittedData) -> ACDResult[Fitted]:
    unit = float(sample.filled.mean()) or settings._dynamics().typical_psi
    if not SMALLEST < unit < LARGEST:
        raise FitError(f"the mean is {unit:g}; change the unit so that it is nearer to 1")
    notes = [] if sample.z.size else list(_mean_notes(settings, sample.filled))
    problem = Problem(settings, sample, settings.psi_start or unit, unit)
    best, coordinates, space = problem.solve(), problem.coordinates, settings._space()
    two_steps = settings.long_run_mean == "sample"
    model = settings.with_settings(
        params=coordinates.published(best.vector),
        psi_start=problem.psi_start,
        long_run_mean=unit if two_steps else settings.long_run_mean,
    )
    dynamics = model._dynamics()
    if sample.z.size:
        notes += _mean_notes(settings, sample.filled / np.exp(sample.effects(dynamics.gamma)))
    doubt = _why_unidentified(problem, dynamics)
    plain, robust = problem.covariances(best.vector, hold_beta=bool(doubt))
    bounded = coordinates.on_bounds(best.vector)
    is_flat = np.isnan(plain).all() and problem.space.free.sum() > len(bounded) and not doubt
    for matrix in (plain, robust):
        unknown = slice(0, coordinates.lags.stop) if doubt else bounded
        matrix[unknown, :] = matrix[:, unknown] = np.nan

    notes += [best.message, doubt, *_bound_notes(model, bounded)]
    notes += coordinates.law.notes(best.vector[coordinates.size :])
    notes += [*_covariate_notes(problem), *_floor_notes(model, sample), *_notes(dynamics, doubt)]
    if is_flat:
        notes.append("no standard errors: the likelihood is flat; try fewer lags or covariates")
    persistence = None if doubt else dynamics.persistence
    statistics: dict[str, Any] = {
        "persistence": persistence,
        "stationary": None if persistence is None else persistence < 1,
    }
    if sample.upper is not None:
        statistics["censored spells"] = len(sample) - sample.exact_count
    loglik = best.loglik - problem.unit_term
    return ACDResult(
        model=model,
        title=_title(settings),
        params=model.params,
        **uncertainty(space, plain, robust),
        loglik=loglik if math.isfinite(loglik) else None,
        nobs=len(sample),
        n_estimated=int(problem.space.free.sum()) + two_steps,
        converged=best.converged,
        fixed=tuple(settings.params),
        notes=tuple(filter(None, notes)),
        statistics=statistics,
        _data=data,
    )


def _title(settings: Settings) -> str:
    (p, q), mean, count = settings._lags(), settings.long_run_mean, settings._covariate_count()
    words = [f"ACD({p},{q})", settings.variant, f"{settings.innovation} errors"]
    if settings._frees_signs():
        words.append("free signs")
    if mean is not None:
        words.append("the sample's mean" if isinstance(mean, str) else f"long-run mean {mean:g}")
    if settings._names():
        words.append(f"covariates {', '.join(settings._names())}")
    elif count:
        words.append(f"{count} covariate{'s' * (count > 1)}")
    return ", ".join(words)


def _why_unidentified(problem: Problem, dynamics: Dynamics) -> str:
    """A note if β was estimated and the data do not identify it; else nothing."""
    free, coordinates = problem.space.free, problem.coordinates
    if not free[coordinates.beta].any():
        return ""
    if not dynamics.alpha.any():
        cause = "alpha is 0"
    elif not free[coordinates.alpha].any():
        return ""
    else:
        exponential = problem.model.innovation == "exponential"
        p_value = identification.constant_mean_p_value(dynamics, problem.sample, exponential)
        if p_value < dependence.LEVEL:
            return ""
        cause = f"alpha cannot be told from 0 (p = {p_value:.2f} against a constant mean)"
    return (
        f"beta is not identified, because {cause}. Any beta fits about as well, so there is no "
        "persistence to report, and omega, alpha and beta have no standard errors"
    )


def _mean_notes(settings: Settings, values: Floats) -> Iterator[str]:
    mean = settings.long_run_mean
    if not isinstance(mean, float) or not settings._space().missing:
        return
    own = float(values.mean())
    factor = max(own / mean, mean / own) if own else math.inf
    gap = f"long_run_mean is {mean:g}, but the series' mean is {own:.4g}"
    if factor > _WRONG_MEAN:
        raise FitError(f'{gap}; rescale the series, or set long_run_mean = "sample"')
    if factor > _DOUBTFUL_MEAN:
        yield f"{gap}; if that is not chance, the persistence is biased upwards"


def _bound_notes(model: Settings, places: list[int]) -> Iterator[str]:
    p, q = model._lags()
    names = ["omega", *(f"alpha[{j + 1}]" for j in range(p)), *(f"beta[{j + 1}]" for j in range(q))]
    if places:
        yield f"on a bound, so without a standard error: {', '.join(names[j] for j in places)}"


def _covariate_notes(problem: Problem) -> Iterator[str]:
    names, free = problem.model._names(), problem.space.free[problem.coordinates.gamma]
    for j in () if "gamma" in problem.model.params else np.flatnonzero(~free):
        yield f"covariate {names[j] if names else j + 1} is constant or unknown, so its gamma is 0"


def _floor_notes(model: Settings, sample: Sample) -> Iterator[str]:
    if not model._frees_signs():
        return
    dynamics, psi_start = model._recursion()
    if overreacts(dynamics.alpha, dynamics.beta) and dynamics.persistence < 1:
        yield "ψ overreacts to lasting changes, and may drift on other data; try positive = true"
    floors = pack_theta(dynamics, psi_start)[THETA.lowest] * np.exp(sample.effects(dynamics.gamma))
    if count := np.count_nonzero(means(model, sample) <= floors * (1 + 1e-12)):
        yield f"negative coefficients bring ψ to its floor in {count:,} of {len(sample):,} spells"


def _notes(dynamics: Dynamics, doubt: str) -> Iterator[str]:
    if dynamics.persistence >= 1 and doubt:
        yield "with these estimates, forecasts of later spells do not settle"
    elif dynamics.persistence >= 1:
        yield (
            f"the persistence is {dynamics.persistence:.4f}, so there is no long-run mean and "
            "forecasts of later spells do not settle"
        )
    if np.isinf(dynamics.moment_factors(1)).any():
        yield "with this variant and law, spells after the next have no mean; time_to is null"
