"""From the fits of each order to the result that users get."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from intertick.estimation.result import FitResult
from intertick.models import binned
from intertick.models.sacph.coordinates import MOST_ETA
from intertick.models.sacph.diagnostics import serial_tests
from intertick.models.sacph.fitting import Attempt, Fitted
from intertick.models.sacph.likelihood import Sample
from intertick.models.sacph.settings import Settings
from intertick.numerics.jit import Floats

_TESTED_LAGS = (1, 2, 5)


@np.errstate(over="ignore", invalid="ignore")
def best_result(attempts: Sequence[Attempt[Fitted]]) -> FitResult[Fitted]:
    """The fit with the lowest BIC, among those that converged if any did."""
    best = min(attempts, key=lambda attempt: (not attempt.peak.converged, attempt.bic))
    choice = {"({}, {})".format(*attempt.model._lags()): attempt.bic for attempt in attempts}
    return _report(best, {"BIC by order": choice} if len(attempts) > 1 else {})


@np.errstate(over="ignore", invalid="ignore")
def fixed_result(model: Fitted, sample: Sample) -> FitResult[Fitted]:
    """The result for a model with nothing left to estimate."""
    space = model._space()
    vector = space.flatten()
    unknown = space.unflatten(np.full_like(vector, np.nan))
    return FitResult(
        model=model.with_settings(order=model._lags()),
        title=_title(model),
        params=_listed(space.unflatten(vector)),
        std_errors=_listed(unknown),
        robust_std_errors=_listed(unknown),
        loglik=sample.loglik(model._centred())[0],
        nobs=len(sample.lower),
        n_estimated=0,
        converged=True,
        fixed=tuple(space.fixed),
    )


def _report(attempt: Attempt[Fitted], statistics: dict[str, Any]) -> FitResult[Fitted]:
    search, peak, space = attempt.search, attempt.peak, attempt.model._space()
    sample = search.sample
    estimates = np.clip(search.coordinates.published(peak.vector), space.lower, space.upper)
    params = _listed(space.unflatten(estimates))
    model = attempt.model.with_settings(params=params)
    plain, robust = search.standard_errors(peak.vector)
    centred, jacobian = search.coordinates.centred(peak.vector)
    tests = serial_tests(sample, centred, _TESTED_LAGS, jacobian[:, peak.free & ~peak.on_edge])
    statistics = {
        "bounds": list(sample.bounds),
        "censored spells": int((sample.lower < sample.upper).sum()),
        "serial dependence p-value": {f"lag {test.lag}": test.p_value for test in tests},
        **statistics,
    }
    return FitResult(
        model=model.with_settings(ends=model.ends or _fit_ends(model, sample)),
        title=_title(model),
        params=params,
        std_errors=_listed(space.unflatten(plain)),
        robust_std_errors=_listed(space.unflatten(robust)),
        loglik=peak.loglik,
        nobs=len(sample.lower),
        n_estimated=int(peak.free.sum()),
        converged=peak.converged,
        fixed=tuple(space.fixed),
        notes=tuple(_notes(attempt, params, plain)),
        statistics=statistics,
    )


def _fit_ends(model: Settings, sample: Sample) -> binned.Ends:
    centred = model._centred()
    odds = np.exp(centred.thresholds[[0, -1], None] - sample.path(centred).phis)
    v = centred.variance
    first, last = np.log1p(v * odds) / v if v > 0 else odds
    return binned.fit_ends(sample.bounds, sample.lower, sample.upper, first, last)


def _listed(params: dict[str, Any]) -> dict[str, Any]:
    """Without the parameters that have no elements."""
    return {name: value for name, value in params.items() if value != []}


def _title(model: Settings) -> str:
    p, q = model._lags()
    law = "Burr II" if model.heterogeneity else "extreme value"
    covariates = f", covariates {', '.join(model._names())}" if model._names() else ""
    return f"SACPH({p},{q}), {len(model._seconds()) + 1} bins, {law} errors{covariates}"


def _notes(attempt: Attempt[Any], params: dict[str, Any], errors: Floats) -> Iterator[str]:
    peak, coordinates, fixed = attempt.peak, attempt.search.coordinates, attempt.model.params
    if peak.message:
        yield peak.message
    empty = int((attempt.search.sample.counts == 0).sum())
    if empty and "mu" not in fixed:
        yield f"empty bins: {empty}; each counts as half a spell, so that it stays possible"
    names = attempt.model._names()
    for j in np.flatnonzero(coordinates.covariate_scales == 0) if "gamma" not in fixed else ():
        yield f"covariate {names[j] if names else j + 1} is constant or unknown, so its gamma is 0"
    for name, place in coordinates.places.items():
        if name == "eta" and peak.on_edge[place].any() and params["eta"] > MOST_ETA / 2:
            yield "eta is at its upper limit: these data show no unobserved heterogeneity"
        elif peak.on_edge[place].any():
            yield f"{name} is at the edge of its range"
    if np.isnan(errors).all() and (peak.free & ~peak.on_edge).any():
        yield "no standard errors: the likelihood is flat; try a lower order or fewer covariates"
