"""The exponential, profile gamma and two-stage gamma QMLEs (section 4), on values of mean 1."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from intertick.estimation.covariance import uncertainty
from intertick.estimation.diagnostics import ljung_box
from intertick.estimation.optimise import Optimum, maximise
from intertick.estimation.parameters import Parameter, ParameterSpace
from intertick.estimation.result import QUASI_LIKELIHOOD
from intertick.estimation.spells import Spells, checked_values
from intertick.models.dependence import doubts_on_memory
from intertick.models.pacd.choosing_seasons import check_counts, fewest_values, with_seasons
from intertick.models.pacd.covariance import Variances, covariances, variances
from intertick.models.pacd.likelihood import QuasiLikelihood
from intertick.models.pacd.result import PACDResult, condition_statistics, wald_statistics
from intertick.models.pacd.settings import VARIANCE_RANGE, Settings
from intertick.models.pacd.stationarity import Stationarity
from intertick.numerics.jit import Floats, Ints

Fitted = TypeVar("Fitted", bound=Settings)

_ESTIMATORS = {
    "exponential": "exponential QMLE",
    "gamma": "profile gamma QMLE",
    "two_stage": "two-stage gamma QMLE",
}
_LOWEST_OMEGA = 1e-6  # of the mean
# Σα and Σβ to start from. Short series often have several peaks, so they climb from each.
_STARTS = ((0.05, 0.9), (0.3, 0.6), (0.3, 0.1))
_SHORT_SEASON = 200


@dataclass(frozen=True)
class Estimate:
    optimum: Optimum
    means: Floats  # ψ of each value
    variances: Variances
    covariances: tuple[Floats, Floats]  # plain and robust


def fit(
    settings: Fitted, events: Spells, positions: Ints | None, *, bars: bool
) -> PACDResult[Fitted]:
    missing = settings._space().missing
    values = checked_values(events.adjusted, allow_zero=True, estimate=bool(missing))
    model, notes = with_seasons(settings, events, bars, estimating=bool(missing))
    seasons, space = model._seasons(), model._space()
    scale = float(values.mean()) or 1.0
    start = model.psi_start or scale
    season_of = seasons.of_values(events, positions)
    likelihood = QuasiLikelihood(values / scale, season_of, seasons, model.order, start / scale)
    if missing:
        check_counts(likelihood.counts, seasons.names, fewest_values(model))

    scaled_space = _scaled_space(space, scale)
    _pin_empty_seasons(likelihood, scaled_space)
    profile, two_stage = np.array(model.profile_variance or [1.0] * len(seasons)), False
    if model.estimator != "exponential" and "variance" in space.fixed:
        profile = profile if model.profile_variance else space.fixed["variance"]
    elif model.estimator == "two_stage":
        two_stage = True
    found = _estimate(likelihood, scaled_space, profile, two_stage=two_stage)

    units = np.ones(len(space.free))
    units[: len(seasons)] = scale
    vector = units * np.append(
        found.optimum.vector, found.variances.of_season.clip(*VARIANCE_RANGE)
    )
    params = space.unflatten(np.where(space.free, vector, space.flatten(dict.fromkeys(missing, 0))))
    model = model.with_settings(params=params, psi_start=start)
    plain, robust = (matrix * np.outer(units, units) for matrix in found.covariances)
    conditions, residuals = model.stationarity(), likelihood.values / found.means
    if {"alpha", "beta"} <= set(missing):
        totals = np.bincount(season_of, values)[season_of]
        relative = values * np.bincount(season_of)[season_of] / np.where(totals > 0, totals, 1.0)
        notes = [*notes, *doubts_on_memory(relative, "beta")]
    log_means = np.log(found.means * scale)
    result = PACDResult(
        model=model,
        title=f"PACD({model.order[0]}, {model.order[1]}), {len(seasons)} {seasons.rule} "
        f"season{'s' * (len(seasons) > 1)}, {_ESTIMATORS[model.estimator]}",
        params=params,
        **uncertainty(space, plain, robust),
        loglik=-float(np.sum(log_means + residuals)),
        likelihood_of=QUASI_LIKELIHOOD,  # not the density under the model's own law
        nobs=len(values),
        n_estimated=int(space.free.sum()),
        converged=found.optimum.converged,
        fixed=tuple(space.fixed),
        notes=(*notes, *_remarks(found, scaled_space, conditions)),
    )
    statistics = {
        "seasons": seasons.names,
        **condition_statistics(conditions),
        **wald_statistics(result, seasons.names),
        "Ljung-Box of residuals": ljung_box(residuals, 15)._asdict(),
    }
    return replace(result, statistics=statistics)


def _scaled_space(space: ParameterSpace, scale: float) -> ParameterSpace:
    """ω, α and β for values divided by `scale`."""
    omega, alpha, beta, _ = space.parameters
    fixed = {name: value for name, value in space.fixed.items() if name != "variance"}
    if "omega" in fixed:
        fixed["omega"] = fixed["omega"] / scale
    lowest = 0.0 if "omega" in fixed else _LOWEST_OMEGA
    return ParameterSpace([Parameter("omega", omega.shape, lowest), alpha, beta], fixed)


def _remarks(found: Estimate, space: ParameterSpace, conditions: Stationarity) -> list[str]:
    on_bound = int(np.sum(space.free & (found.optimum.vector <= space.lower)))
    remarks = [found.optimum.message] if found.optimum.message else []
    if on_bound:
        remarks.append(f"estimates at zero: {on_bound}; their errors and the tests are approximate")
    if (
        space.free.any()
        and np.isnan(found.covariances[0][: len(space.free), : len(space.free)]).all()
    ):
        remarks.append("the data do not identify every parameter, so there are no standard errors")
    if conditions.persistence >= 1:
        remarks.append("the persistence is not below 1, so distant forecasts grow without limit")
    return [*remarks, "the log-likelihood is the exponential quasi-likelihood"]


def _estimate(
    likelihood: QuasiLikelihood, space: ParameterSpace, profile: Floats, *, two_stage: bool
) -> Estimate:
    """Maximise with the `profile` variances, and for `two_stage` again with the estimated ones."""
    optimum = _climb(likelihood, space, profile, _starts(likelihood, space))
    spread = variances(likelihood, space, optimum.vector)
    if two_stage and len(profile) > 1:
        profile = np.clip(spread.of_season, *VARIANCE_RANGE)
        optimum = _climb(likelihood, space, profile, [optimum.vector])
    matrices = covariances(likelihood, space, optimum.vector, profile, spread)
    return Estimate(optimum, likelihood.means(optimum.vector), spread, matrices)


def _pin_empty_seasons(likelihood: QuasiLikelihood, space: ParameterSpace) -> None:
    """Hold at their lowest the parameters of a season of zeros, and those that multiply only it.

    Left free, a huge β would carry memory through a tiny ψ, and explode at the first real value.
    """
    p, q = likelihood.order
    empty = likelihood.season_means(likelihood.values) == 0
    is_filled = ~empty[likelihood.season_of]
    pinned = [empty]
    for lag in (*range(1, p + 1), *range(1, q + 1)):
        pinned.append(empty | (likelihood.season_means(np.roll(is_filled, lag)) == 0))
    places = likelihood.places[np.column_stack(pinned)]
    places = places[space.free[places]]
    space.upper[places] = space.lower[places]


def _climb(
    likelihood: QuasiLikelihood, space: ParameterSpace, profile: Floats, starts: list[Floats]
) -> Optimum:
    weights = 1 / profile / np.average(1 / profile, weights=likelihood.counts)
    objective = partial(likelihood.evaluate, weights=weights)
    return maximise(objective, space, starts, len(likelihood.values))


def _starts(likelihood: QuasiLikelihood, space: ParameterSpace) -> list[Floats]:
    """Parameters that give each season its own mean, and share it out among the terms."""
    p, q = likelihood.order
    level = likelihood.season_means(likelihood.values) + 1e-3
    lagged = [np.roll(likelihood.values, lag) for lag in range(1, max(p, q) + 1)]
    ratios = np.column_stack([level / (likelihood.season_means(x) + 1e-3) for x in lagged])
    starts = []
    for alpha, beta in _STARTS:
        omega = level * (1 - alpha - (beta if q else 0))
        shares = {"alpha": ratios[:, :p] * alpha / p, "beta": ratios[:, :q] * beta / max(q, 1)}
        starts.append(space.flatten({"omega": omega, **shares}))
    if likelihood.counts.min() < _SHORT_SEASON:
        return starts
    return [max(starts, key=lambda start: likelihood.evaluate(start, np.ones_like(level))[0])]
