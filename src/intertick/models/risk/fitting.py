"""Fitting the risk model at origins that are evenly spaced in trading time.

Each origin has the features of the last event before it, as a desk has the last record.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from intertick.errors import FitError
from intertick.estimation.diagnostics import qlike_at_best_scale
from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, FEWEST_SPELLS, Spells
from intertick.models.filter import Request
from intertick.models.risk import kernels, scales
from intertick.models.risk.features import (
    COUNT,
    SILENCE,
    STRAY,
)
from intertick.models.risk.learning import LARGEST_SQUARE
from intertick.models.risk.likelihood import minimise, weighted
from intertick.models.risk.path import Path
from intertick.models.risk.prior import prior
from intertick.models.risk.settings import Horizon, Scales, Settings
from intertick.models.risk.tails import fit_tails
from intertick.models.risk.time_of_day import (
    DAY,
    TERM_COUNT,
    TimeOfDay,
    mean_factors,
    places_in,
)
from intertick.numerics.jit import Floats

Fitted = TypeVar("Fitted", bound=Settings)

_FEWEST_MOVES = 10
_FEWEST_HORIZONS, _ENOUGH_HORIZONS = 2, 30
# A few long returns say little about their variance, so it leans on that of shorter ones.
_LEVEL_HORIZONS = 30.0


@dataclass(frozen=True)
class _Row:
    """One horizon's part of the fit."""

    horizon: Horizon
    params: dict[str, Any]
    gain: float
    converged: bool


def fit(settings: Fitted, spells: Spells, request: Request) -> FitResult[Fitted]:
    title = f"Risk at {', '.join(f'{100 * level:g}%' for level in settings.levels)}"
    nobs, given = int(spells.closed.sum()), tuple(settings.params)
    if settings.scales:
        settings.build_filter(request)  # raises unless all is given, for these horizons
        return FitResult(
            model=settings,
            title=title,
            params=settings.params,
            loglik=None,
            nobs=nobs,
            n_estimated=0,
            converged=True,
            fixed=given,
        )
    sample = _Sample(spells, request)
    long_enough, bounce_free = scales.volatility_horizon(sample.path, sample.origins)
    rows = [sample.fit_row(each, settings.levels) for each in request.horizons]
    rows.append(sample.fit_row(long_enough, settings.levels, strays=False))
    params = {name: np.array([row.params[name] for row in rows]) for name in rows[0].params}
    fitted_scales = Scales(
        usual=sample.usual,
        time_of_day=sample.time_of_day,
        horizons=tuple(row.horizon for row in rows),
        bounce_free=bounce_free,
    )
    model = settings.with_settings(scales=fitted_scales, params=params)
    named = list(zip(request.horizon_names, rows, strict=False))
    return FitResult(
        model=model,
        title=title,
        params=model.params,
        loglik=None,
        nobs=nobs,
        n_estimated=sum(each.size for each in params.values()),
        converged=all(row.converged for row in rows),
        statistics={
            "gain over a constant variance, in training": {name: row.gain for name, row in named},
            "share of returns that are zero": {n: 1 - row.horizon.moving for n, row in named},
            "horizon of volatility, seconds": long_enough,
            "share of its variance that is the bounce": 1 - bounce_free,
        },
        notes=tuple(
            f"the ticks cover the horizon {name} only {sample.seconds / row.horizon.seconds:.0f} "
            "times, so its figures rest mostly on shorter returns and on a standard tail"
            for name, row in named
            if sample.seconds < _ENOUGH_HORIZONS * row.horizon.seconds
        ),
    )


class _Sample:
    """The origins, each with its features."""

    def __init__(self, spells: Spells, request: Request) -> None:
        self.path = path = Path(spells.events)
        _check_enough(spells, path, request)
        silence = kernels.longest_silence(scales.usual_wait(path))
        stride = min(request.horizons[0] / 4, 5.0, path.seconds / 500)
        self.origins = origins = path.origins(stride, silence)
        self._stride = float(np.diff(origins).min())
        self.seconds = len(origins) * self._stride
        lasts = path.last_events(origins)
        waits = origins - path.times[lasts]

        flat = TimeOfDay(hours=spells.hours, weights=(0.0,) * TERM_COUNT).pack()
        self._event_places = np.empty(len(origins))
        places_in(flat, spells.events[lasts, EVENT.next_day_fraction], self._event_places)
        self._places = (self._event_places + waits) % flat[DAY.trading]
        self.time_of_day = scales.time_of_day(spells.hours, path, origins, self._places)
        self.usual, self._day = scales.usual_values(spells, path, origins), self.time_of_day.pack()
        self._x, self._x_later = kernels.features_at(
            self.usual.pack(), self._day, spells.events, lasts, waits
        )

    def fit_row(self, seconds: float, levels: Sequence[float], *, strays: bool = True) -> _Row:
        inside = slice(max(int(np.searchsorted(self.origins, self.path.seconds - seconds)), 1))
        origins = self.origins[inside]
        returns = self.path.returns(origins, seconds)
        moving = max(float(np.mean(returns != 0)), 1 / len(returns))
        horizons = len(origins) * self._stride / seconds
        evidence = min(horizons, len(origins)) * moving

        y, x = self._target(origins, seconds), self._x[inside]
        seasons = mean_factors(self._day, self._event_places[inside], seconds)
        weights, converged = self._fit_weights(x[:, :SILENCE], y, seasons, seconds, evidence)
        shape = np.exp(weighted(x[:, :SILENCE], weights)) * seasons
        of_silence = self._fit_silence(weights, y / np.mean(y / shape), seconds, evidence)

        unit = self._level(origins, shape, seconds)
        added = x[:, STRAY] * seasons / unit
        reversal = _reversal(self.path.squares(origins, seconds), shape, added) if strays else 0.0
        shape += reversal * added
        variance = self._level(origins, shape, seconds)
        z = returns / np.sqrt(variance * shape)
        squares = self.path.bounded(z**2, seconds)
        limits, excesses = fit_tails(np.sign(z) * np.sqrt(squares), horizons, levels)
        params = {
            "variance": variance,
            "reversal": min(reversal * variance / unit, 100.0),
            "weights": np.append(weights, of_silence),
            "limits": limits,
            "excesses": excesses,
        }
        constant = max(float(np.mean(squares * shape)), 1e-12)
        gain = math.log(constant) + 1 - float(np.mean(np.log(shape) + squares))
        return _Row(_horizon(seconds, moving, squares), params, gain, converged)

    def _target(self, origins: Floats, seconds: float) -> Floats:
        """Realised variances follow the squared return's mean, up to a factor, with less noise."""
        proxies = [self.path.squares(origins, seconds, parts) for parts in (1, 4, 12)]
        scaled = [each / each.mean() for each in proxies if each.any()]
        return np.mean(scaled, axis=0) if scaled else np.ones(len(origins))

    def _fit_silence(self, weights: Floats, y: Floats, seconds: float, evidence: float) -> Floats:
        """Forecasts during a silence get a correction of their own, which leaves records alone."""
        x = self._x_later[: len(y)]
        seasons = mean_factors(self._day, self._places[: len(y)], seconds)
        offsets = weighted(x[:, :SILENCE], weights) + np.log(seasons)
        zeros = np.zeros(COUNT - SILENCE)
        return minimise(x[:, SILENCE:COUNT], y, offsets, zeros, zeros + 5 / evidence)[0]

    def _fit_weights(
        self, x: Floats, y: Floats, seasons: Floats, seconds: float, evidence: float
    ) -> tuple[Floats, bool]:
        means, strengths = prior(seconds, self.seconds)
        # The first column is an intercept, which has no prior. `_level` takes its place.
        design = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
        means, penalties = np.append(0.0, means), np.append(1e-9, strengths / evidence)
        weights, converged = minimise(design, y, np.log(seasons), means, penalties)
        return weights[1:], converged

    def _level(self, origins: Floats, shape: Floats, seconds: float) -> float:
        """The factor that makes `shape` the variance of the return."""
        floor = 1e-3 * self.usual.move**2 * seconds / self.seconds
        level, unclaimed = 0.0, 1.0
        for parts in (1, 4, 16, 64):
            count = parts * self.seconds / seconds
            share = 1.0 if parts == 64 else count / (count + _LEVEL_HORIZONS)
            ratios = self.path.squares(origins, seconds, parts) / shape
            level += unclaimed * share * float(self.path.bounded(ratios, seconds).mean())
            unclaimed *= 1 - share
            if unclaimed < 0.02:
                break
        return max(level / (1 - unclaimed), floor)


def _horizon(seconds: float, moving: float, squares: Floats) -> Horizon:
    """`squares` are of the standardised returns."""
    learned = np.minimum(squares / (squares.mean() or 1.0), LARGEST_SQUARE / moving)
    return Horizon(
        seconds=seconds,
        moving=moving,
        capped_mean=max(float(learned.mean()), 0.01),
        mean_size=max(float(np.sqrt(learned).mean()), 1e-6),
    )


def _reversal(squares: Floats, shape: Floats, strays: Floats) -> float:
    """The share of `strays` to add to `shape`. Few prints stray, so it leans on a usual share."""

    def loss(share: float) -> float:
        return qlike_at_best_scale(squares, shape + share * strays)

    return 0.7 * min((0.0, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0), key=loss) + 0.1


def _check_enough(spells: Spells, path: Path, request: Request) -> None:
    if (count := int(spells.closed.sum())) < FEWEST_SPELLS:
        raise FitError(f"only {count} spells; a fit needs at least {FEWEST_SPELLS}")
    if len(path.moves) < _FEWEST_MOVES:
        raise FitError(
            f"the price changes only {len(path.moves)} times; a fit of risk needs at least "
            f"{_FEWEST_MOVES} changes"
        )
    if path.seconds < _FEWEST_HORIZONS * request.horizons[-1]:
        raise FitError(
            f"the ticks cover {path.seconds:,.0f} s of trading, under {_FEWEST_HORIZONS} times the "
            f"horizon {request.horizon_names[-1]}; use more data or shorter horizons"
        )
