"""From events to a fitted PACD: the seasons, the estimates in the data's unit, the report."""

import math
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from intertick.errors import FitError
from intertick.estimation.covariance import standard_errors
from intertick.estimation.diagnostics import ljung_box
from intertick.estimation.parameters import Parameter, ParameterSpace
from intertick.estimation.spells import Spells, checked_values
from intertick.models.pacd.estimate import VARIANCE_RANGE, Estimate, estimate, pin_empty_seasons
from intertick.models.pacd.likelihood import QuasiLikelihood
from intertick.models.pacd.result import Comparison, PACDResult
from intertick.models.pacd.seasons import default_buckets, pace_of, slots_of, well_filled
from intertick.models.pacd.stationarity import Stationarity

if TYPE_CHECKING:
    from intertick.models.pacd.model import PACD

_ESTIMATORS = {
    "exponential": "exponential QMLE",
    "gamma": "profile gamma QMLE",
    "two_stage": "two-stage gamma QMLE",
}
_LOWEST_OMEGA = 1e-6  # of the mean
# The summary lists the pairs that differ for up to this many seasons.
_MOST_PAIRED = 7


def fit(settings: "PACD", events: Spells, *, bars: bool) -> PACDResult:
    missing = settings._space().missing
    values = checked_values(events.adjusted, allow_zero=True, estimate=bool(missing))
    model, notes = _with_seasons(settings, events, bars, estimating=bool(missing))
    seasons, space = model._seasons(), model._space()
    scale = float(values.mean()) or 1.0
    start = model.psi_start or scale
    likelihood = QuasiLikelihood(
        values / scale, seasons.of_values(events), seasons, model.order, start / scale
    )
    if missing:
        _check_counts(likelihood.counts, seasons.names, _fewest(model))

    scaled_space = _scaled_space(space, scale)
    pin_empty_seasons(likelihood, scaled_space)
    profile, two_stage = np.array(model.profile_variance or [1.0] * len(seasons)), False
    if model.estimator != "exponential" and "variance" in space.fixed:
        profile = profile if model.profile_variance else space.fixed["variance"]
    elif model.estimator == "two_stage":
        two_stage = True
    found = estimate(likelihood, scaled_space, profile, two_stage=two_stage)

    units = np.ones(len(found.optimum.vector))
    units[: len(seasons)] = scale
    vector = np.append(found.optimum.vector * units, found.variance.clip(*VARIANCE_RANGE))
    params = space.unflatten(np.where(space.free, vector, space.flatten(dict.fromkeys(missing, 0))))
    model = model._with(params=params, psi_start=start)
    plain, robust = (
        np.append(standard_errors(covariance) * units, np.sqrt(found.variance_of_variance))
        for covariance in (found.covariance, found.robust_covariance)
    )
    comparisons = _comparisons(found, likelihood, scaled_space, "variance" in missing)
    conditions, residuals = model.stationarity(), likelihood.values / found.means
    log_means = np.log(found.means * scale)
    return PACDResult(
        model=model,
        title=f"PACD({model.order[0]}, {model.order[1]}), {len(seasons)} {seasons.rule} "
        f"season{'s' * (len(seasons) > 1)}, {_ESTIMATORS[model.estimator]}",
        params=params,
        std_errors=space.unflatten(np.where(space.free, plain, np.nan)),
        robust_std_errors=space.unflatten(np.where(space.free, robust, np.nan)),
        loglik=-float(np.sum(log_means + residuals)),
        nobs=len(values),
        n_estimated=int(space.free.sum()),
        converged=found.optimum.converged,
        fixed=tuple(space.fixed),
        notes=(*notes, *_remarks(found, scaled_space, conditions)),
        statistics={
            "seasons": seasons.names,
            **_condition_statistics(conditions),
            **_wald_statistics(comparisons, seasons.names),
            "Ljung-Box of residuals": ljung_box(residuals, 15)._asdict(),
        },
        comparisons=comparisons,
    )


def _fewest(model: "PACD") -> int:
    return 2 * (1 + sum(model.order))


def _with_seasons(
    model: "PACD", events: Spells, bars: bool, *, estimating: bool
) -> tuple["PACD", list[str]]:
    """The model with its rule, period, slots and pace filled in, and notes on the choice."""
    rule, period, slots = model.season, model._given_period(), model.slots
    bar_share, day_length = model.bar_share, model.day_length
    if not (bar_share or day_length):
        bar_share, day_length = pace_of(events, bars)
    if rule is None:
        rule = "index" if period else "weekday" if bar_share == 1 else "time_of_day"
    if rule == "index":
        return model._with(season=rule, period=period or 1), []

    slot_count = 7 if rule == "weekday" else period or default_buckets(bar_share)
    counts = np.bincount(slots_of(events, rule, slot_count), minlength=slot_count)
    if slots is None and not estimating:
        seen = tuple(np.flatnonzero(counts).tolist())
        slots = seen if len(seen) == period else None
    elif slots is None:
        slots = well_filled(counts, _fewest(model))
        # Lists with an element for each season settle how many there are.
        settled = rule == "weekday" or model.params or model.profile_variance
        if period and settled and len(slots) != period:
            slots = None
    period = slot_count if rule == "time_of_day" else len(slots) if slots else period
    model = model._with(
        season=rule,
        period=period,
        slots=slots or tuple(range(period or 1)),
        bar_share=bar_share,
        day_length=day_length,
    )
    borrowed = int(np.delete(counts, model._seasons().slots).sum())
    note = f"{borrowed} values fall outside the seasons and count towards the season before them"
    return model, [note] if borrowed else []


def _check_counts(counts: np.ndarray, names: list[str], fewest: int) -> None:
    if counts.min() < fewest:
        raise FitError(
            f"season {names[counts.argmin()]} has {counts.min()} values but needs {fewest}; "
            "use more data or a shorter period"
        )


def _scaled_space(space: ParameterSpace, scale: float) -> ParameterSpace:
    """ω, α and β for values divided by `scale`."""
    omega, alpha, beta, _ = space.parameters
    fixed = {name: value for name, value in space.fixed.items() if name != "variance"}
    if "omega" in fixed:
        fixed["omega"] = fixed["omega"] / scale
    lowest = 0.0 if "omega" in fixed else _LOWEST_OMEGA
    return ParameterSpace([Parameter("omega", omega.shape, lowest), alpha, beta], fixed)


def _comparisons(
    found: Estimate, likelihood: QuasiLikelihood, space: ParameterSpace, variance_is_free: bool
) -> dict[str, Comparison]:
    mean_places = likelihood.places[:, space.free[likelihood.places[0]]]
    variance_places = np.arange(len(found.variance))[:, None][:, : int(variance_is_free)]
    return {
        "mean": Comparison(found.optimum.vector, found.covariance, mean_places),
        "variance": Comparison(
            found.variance, np.diag(found.variance_of_variance), variance_places
        ),
    }


def _condition_statistics(conditions: Stationarity) -> dict[str, Any]:
    exponent = conditions.lyapunov_exponent
    return {
        "persistence": {
            "per cycle": conditions.persistence,
            "values per cycle": conditions.cycle_length,
        },
        "Lyapunov exponent": exponent if math.isfinite(exponent) else None,
        "finite moments": [m for m, radius in conditions.moments.items() if radius < 1],
    }


def _wald_statistics(comparisons: dict[str, Comparison], names: list[str]) -> dict[str, Any]:
    statistics: dict[str, Any] = {}
    everyone = range(len(names))
    for subject, comparison in comparisons.items():
        overall = comparison.test(everyone)
        if overall.statistic is None:
            continue
        statistics[f"Wald test of equal {subject} parameters"] = overall._asdict()
        if len(names) <= _MOST_PAIRED:
            tests = {pair: comparison.test(pair).p_value for pair in combinations(everyone, 2)}
            statistics[f"pairs whose {subject} parameters differ at 5%"] = [
                f"{names[a]}-{names[b]}"
                for (a, b), p in tests.items()
                if p is not None and p < 0.05
            ]
    return statistics


def _remarks(found: Estimate, space: ParameterSpace, conditions: Stationarity) -> list[str]:
    on_bound = int(np.sum(space.free & (found.optimum.vector <= space.lower)))
    remarks = [found.optimum.message] if found.optimum.message else []
    if on_bound:
        remarks.append(f"estimates at zero: {on_bound}; their errors and the tests are approximate")
    if space.free.any() and np.isnan(found.covariance).all():
        remarks.append("the data do not identify every parameter, so there are no standard errors")
    if conditions.persistence >= 1:
        remarks.append("the persistence is not below 1, so distant forecasts grow without limit")
    return [*remarks, "the log-likelihood is the exponential quasi-likelihood"]
