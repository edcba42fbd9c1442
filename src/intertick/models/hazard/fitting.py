"""Fitting the hazard model: its bounds and scales, the most probable weights, and the tails."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, Spells, checked_values
from intertick.models import binned
from intertick.models.base import Model
from intertick.models.filter import Request
from intertick.models.hazard import features, passes
from intertick.models.hazard.likelihood import Sample, log_score
from intertick.models.hazard.passes import SCORE
from intertick.models.hazard.prior import Coordinates, prior_strength
from intertick.models.hazard.scales import measure_spreads, measure_units
from intertick.models.hazard.settings import Settings
from intertick.numerics.jit import Floats

Fitted = TypeVar("Fitted", bound=Settings)
AnyHazard = TypeVar("AnyHazard", bound=Model)

# The weights are fitted on at most this many spells, evenly spread, to bound time and memory.
_MOST_SPELLS = 200_000
_MOST_CELLS = 25_000_000
_MOST_ITERATIONS = 400
# The climb ends when this many iterations add less than so much to the mean log score.
_PATIENCE, _NEGLIGIBLE_GAIN = 10, 2e-4


@dataclass(frozen=True)
class Trained:
    values: dict[str, Floats]
    iterations: int
    converged: bool


def fit(settings: Fitted, spells: Spells, request: Request) -> FitResult[Fitted]:
    missing = settings._space().missing
    durations = checked_values(spells.column(EVENT.value), estimate=bool(missing))
    statistics: dict[str, Any] = {}
    model, converged = settings, True
    if not (settings.params or settings.scales):
        model = settings.with_settings(bounds=_placed_bounds(settings, durations, request))
    if missing or model.scales is None:
        model, statistics, converged = _trained(model, spells)
    model = _completed(model, spells)

    scores = _scores(model, spells)[:, SCORE.log_score]
    shares = np.bincount(binned.bins_of(model._listed, durations)) / len(durations)
    shares = shares[shares > 0]
    return fit_result(
        model,
        f"Hazard model, {len(model._listed) + 1} bins, {model.hidden} hidden units",
        model._listed,
        scores,
        {
            "bounds in seconds": list(model._listed),
            "mean log score": float(scores.mean()),
            "mean log score of the histogram": float(shares @ np.log(shares)),
            **statistics,
        },
        fixed=tuple(settings.params),
        converged=converged,
    )


def fit_result(
    model: AnyHazard,
    title: str,
    bounds: Sequence[float],
    scores: Floats,
    statistics: dict[str, Any],
    *,
    fixed: tuple[str, ...] = (),
    converged: bool,
) -> FitResult[AnyHazard]:
    blank = dict.fromkeys(model.params)
    return FitResult(
        model=model,
        title=title,
        params=model.params,
        std_errors=blank,
        robust_std_errors=blank,
        loglik=float(scores.sum()),
        nobs=len(scores),
        n_estimated=sum(p.size for p in model.parameters() if p.name not in fixed),
        converged=converged,
        fixed=fixed,
        notes=(
            "the likelihood is that of the bins; the weights are shrunk, so they have no "
            "standard errors, and AIC and BIC overcount them",
        ),
        statistics=statistics,
        likelihood_of=f"the probabilities of {binned.named_bins(bounds)} under shrunk weights",
    )


def _placed_bounds(settings: Settings, durations: Floats, request: Request) -> tuple[float, ...]:
    setting = settings.bounds
    if isinstance(setting, int):
        setting = min(setting, math.isqrt(len(durations)) // 2)
    return binned.resolve_bounds(setting, durations, request.horizons)


def _trained(settings: Fitted, spells: Spells) -> tuple[Fitted, dict[str, Any], bool]:
    space, count = settings._space(), len(settings._listed)
    shapes = {p.name: p.shape for p in space.parameters}
    bins = binned.bins_of(settings._listed, spells.column(EVENT.value))
    most = min(_MOST_SPELLS, _MOST_CELLS // (features.COUNT + features.BIN_COUNT * count))
    chosen = np.linspace(0, len(bins) - 1, min(len(bins), most)).round().astype(np.int64)

    scales = settings.scales or measure_units(spells, bins, count)
    packed = settings._packed(scales, {n: np.zeros(s) for n, s in shapes.items()}, Request())
    inputs = passes.raw_features(packed, spells, len(scales.centres), chosen)
    scales = settings.scales or measure_spreads(scales, inputs, spells)
    passes.standardise_rows(np.array(scales.centres), np.array(scales.gains), inputs)
    sample = Sample(inputs, bins[chosen], np.array(scales.hazards))
    del inputs

    strength = settings.strength or prior_strength(sample)
    if not space.missing:
        return settings.with_settings(scales=scales, strength=strength), {}, True
    fixed = {n: np.zeros(s) for n, s in shapes.items() if n not in space.missing} | space.fixed
    found = train(sample, shapes, fixed, strength)
    params = {name: found.values[name] for name in shapes if found.values[name].size}
    model = settings.with_settings(scales=scales, strength=strength, params=params)
    return model, {"prior strength": strength, "iterations": found.iterations}, found.converged


def _completed(settings: Fitted, spells: Spells) -> Fitted:
    """Add the law inside the two outer bins, and then the rule for later spells."""
    model, durations = settings, spells.column(EVENT.value)
    if model.ends is None:
        scores = _scores(model, spells)
        first, last = scores[:, SCORE.first_hazard], scores[:, SCORE.last_hazard]
        ends = binned.fit_ends(model._listed, durations, durations, first, last)
        model = model.with_settings(ends=ends)
    if model.reversion is None:
        means = _scores(model, spells)[:, SCORE.mean]
        model = model.with_settings(reversion=binned.fit_reversion(means, durations))
    return model


def _scores(settings: Settings, spells: Spells) -> Floats:
    return passes.scores(settings.build_filter(Request()), spells)


def train(
    sample: Sample,
    shapes: Mapping[str, tuple[int, ...]],
    fixed: Mapping[str, Floats],
    strength: float,
) -> Trained:
    """Climb to the most probable weights by L-BFGS."""
    from scipy.optimize import OptimizeResult, minimize

    free = {name: shape for name, shape in shapes.items() if name not in fixed}
    coordinates = Coordinates(sample, free, strength)
    losses: list[float] = []

    def loss(point: Floats) -> tuple[float, Floats]:
        return coordinates.loss(point, *log_score(sample, {**fixed, **coordinates.values(point)}))

    def stop_when_flat(intermediate_result: OptimizeResult) -> None:
        losses.append(intermediate_result.fun / sample.size)
        if len(losses) > _PATIENCE and losses[-1 - _PATIENCE] - losses[-1] < _NEGLIGIBLE_GAIN:
            raise StopIteration

    run = minimize(
        loss,
        coordinates.start(),
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_flat,
        options={"maxiter": _MOST_ITERATIONS, "maxcor": 20},
    )
    found = {name: value.round(5) for name, value in coordinates.values(run.x).items()}
    return Trained({**fixed, **found}, len(losses), len(losses) < _MOST_ITERATIONS)
