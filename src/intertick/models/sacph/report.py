"""From the fits of each order to the result that users get."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from intertick.estimation.covariance import Uncertainty, plain_covariance, uncertainty
from intertick.estimation.fitted_data import FittedData
from intertick.models import binned
from intertick.models.dependence import doubts_on_memory
from intertick.models.sacph.coordinates import MOST_ETA
from intertick.models.sacph.diagnostics import serial_tests
from intertick.models.sacph.fitting import Attempt, Fitted
from intertick.models.sacph.likelihood import BinnedSample, Sample
from intertick.models.sacph.result import SACPHResult
from intertick.models.sacph.settings import Settings
from intertick.numerics.jit import Floats

_TESTED_LAGS = (1, 2, 5)


@np.errstate(over="ignore", invalid="ignore")
def best_result(attempts: Sequence[Attempt[Fitted]], data: FittedData) -> SACPHResult[Fitted]:
    """The fit with the lowest BIC, among those that converged if any did."""
    best = min(attempts, key=lambda attempt: (not attempt.peak.converged, attempt.bic))
    choice = {"({}, {})".format(*attempt.model._lags()): attempt.bic for attempt in attempts}
    return _report(best, {"BIC by order": choice} if len(attempts) > 1 else {}, data)


@np.errstate(over="ignore", invalid="ignore")
def fixed_result(model: Fitted, sample: Sample, data: FittedData) -> SACPHResult[Fitted]:
    """The result for a model with nothing left to estimate."""
    space, centred = model._space(), model._centred()
    vector = space.flatten()
    unknown = np.full((len(vector), len(vector)), np.nan)
    return SACPHResult(
        model=model.with_settings(order=model._lags()),
        title=_title(model),
        params=_listed(space.unflatten(vector)),
        **_uncertainty(model, unknown, unknown),
        loglik=sample.loglik(centred)[0],
        nobs=len(sample.lower),
        n_estimated=0,
        converged=True,
        fixed=tuple(space.fixed),
        notes=tuple(_notes_on_the_mean(model)),
        _data=data,
        _serial_tests=partial(serial_tests, sample, centred, estimated=np.empty(0)),
    )


def _report(
    attempt: Attempt[Fitted], statistics: dict[str, Any], data: FittedData
) -> SACPHResult[Fitted]:
    search, peak, space = attempt.search, attempt.peak, attempt.model._space()
    sample = search.sample
    estimates = np.clip(search.coordinates.published(peak.vector), space.lower, space.upper)
    params = _listed(space.unflatten(estimates))
    model = attempt.model.with_settings(params=params)
    plain, robust = search.covariances(peak.vector)
    centred, jacobian = search.coordinates.centred(peak.vector)
    tests = partial(serial_tests, sample, centred, estimated=jacobian[:, peak.free & ~peak.on_edge])
    own: dict[str, Any] = {}
    if isinstance(sample, BinnedSample):
        model = model.with_settings(ends=model.ends or _fit_ends(model, sample))
        own["bounds"] = list(sample.bounds)
    own["censored spells"] = int((sample.lower < sample.upper).sum())
    own["serial dependence p-value"] = {f"lag {t.lag}": t.p_value for t in tests(_TESTED_LAGS)}
    if "delta" in space.missing:
        place = search.coordinates.places["delta"]
        own["Fourier terms p-value"] = _wald_p_value(estimates[place], robust[place, place])
    return SACPHResult(
        model=model,
        title=_title(model),
        params=params,
        **_uncertainty(attempt.model, plain, robust),
        loglik=peak.loglik,
        nobs=len(sample.lower),
        n_estimated=int(peak.free.sum()),
        converged=peak.converged,
        fixed=tuple(space.fixed),
        notes=(*_notes(attempt, params, plain), *_notes_on_the_mean(model)),
        statistics=own | statistics,
        _data=data,
        _serial_tests=tests,
    )


def _uncertainty(model: Settings, plain: Floats, robust: Floats) -> Uncertainty:
    found = uncertainty(model._space(), plain, robust)
    found["std_errors"] = _listed(found["std_errors"])
    found["robust_std_errors"] = _listed(found["robust_std_errors"])
    return found


def _wald_p_value(estimates: Floats, covariance: Floats) -> float | None:
    """Of the hypothesis that all are zero."""
    from scipy.special import chdtrc

    statistic = estimates @ plain_covariance(covariance) @ estimates
    return None if np.isnan(statistic) else float(chdtrc(len(estimates), statistic))


def _fit_ends(model: Settings, sample: BinnedSample) -> binned.Ends:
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
    if model.fourier:
        covariates += f", {model._fourier_count()} Fourier terms"
    if model.baseline == "weibull":
        return f"Weibull ACPH({p},{q}), {law} errors{covariates}"
    return f"SACPH({p},{q}), {len(model._seconds()) + 1} bins, {law} errors{covariates}"


def _notes_on_the_mean(model: Settings) -> Iterator[str]:
    centred = model._centred()
    if (centred.shape <= centred.variance).any():
        yield (
            "shape times eta is at most 1, so the mean is infinite and expected durations are "
            "null; probabilities and quantiles hold"
        )


def _notes(attempt: Attempt[Any], params: dict[str, Any], covariance: Floats) -> Iterator[str]:
    peak, coordinates, fixed = attempt.peak, attempt.search.coordinates, attempt.model.params
    if peak.message:
        yield peak.message
    sample = attempt.search.sample
    if all(attempt.model._lags()) and not {"alpha", "beta"} & set(fixed):
        yield from doubts_on_memory(sample.lower, "alpha")
    empty = int((sample.counts == 0).sum()) if isinstance(sample, BinnedSample) else 0
    if empty and "mu" not in fixed:
        yield f"empty bins: {empty}; each counts as half a spell, so that it stays possible"
    names = attempt.model._names()
    for j in np.flatnonzero(coordinates.scales_of("gamma") == 0) if "gamma" not in fixed else ():
        yield f"covariate {names[j] if names else j + 1} is constant or unknown, so its gamma is 0"
    if "delta" in coordinates.parameters.missing and not coordinates.scales_of("delta").all():
        yield "the time of day is unknown or varies too little, so some delta are 0"
    if "season" in names and {"gamma", "delta"} <= set(coordinates.parameters.missing):
        yield "the season and the Fourier terms both follow the time of day; one of them is enough"
    for name, place in coordinates.places.items():
        if name == "eta" and peak.on_edge[place].any() and params["eta"] > MOST_ETA / 2:
            yield "eta is at its upper limit: these data show no unobserved heterogeneity"
        elif peak.on_edge[place].any():
            yield f"{name} is at the edge of its range"
    if np.isnan(covariance).all() and (peak.free & ~peak.on_edge).any():
        yield "no standard errors: the likelihood is flat; try a lower order or fewer covariates"
