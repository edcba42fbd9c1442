"""Fitting one set of weights to all symbols, each measured against its own running scales."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from intertick.estimation.market import Market
from intertick.estimation.result import FitResult
from intertick.models.filter import Request
from intertick.models.risk import regression
from intertick.models.risk.features import COUNT, SILENCE, STRAY, WIDTH
from intertick.models.risk.learning import LARGEST_SQUARE
from intertick.models.risk.likelihood import weighted
from intertick.models.risk.prior import prior
from intertick.models.risk.regression import Row
from intertick.models.risk.settings import Horizon, Keys
from intertick.models.risk.shared.kernels import RAREST_MOVES, VOLATILITY_SECONDS
from intertick.models.risk.shared.running_scales import TRAIT_COUNT
from intertick.models.risk.shared.sample import Outcomes, Sample
from intertick.models.risk.shared.settings import SharedSettings
from intertick.models.risk.tails import fit_tails
from intertick.numerics.jit import Floats

Fitted = TypeVar("Fitted", bound=SharedSettings)

# The columns that a record's forecast uses: the features, and then the traits.
_IN_RECORDS = np.r_[:SILENCE, WIDTH : WIDTH + TRAIT_COUNT]
# These beliefs count as so many horizons: that a trait has no effect, and that a symbol's variance
# needs no correction.
_TRAIT_BELIEF, _LEVEL_BELIEF = 100.0, 100.0
_LARGEST_SQUARE = 200.0


def fit(
    model_class: type[Fitted], settings: Keys, market: Market, request: Request
) -> FitResult[Fitted]:
    sample = Sample(market, request, (*request.horizons, VOLATILITY_SECONDS))
    rows = [_fit_row(sample, each, settings.levels) for each in request.horizons]
    rows.append(_fit_row(sample, VOLATILITY_SECONDS, settings.levels, strays=False))
    params = {name: np.array([row.params[name] for row in rows]) for name in rows[0].params}
    model = model_class(
        levels=settings.levels,
        adapt=settings.adapt,
        typical=sample.typical,
        time_of_day=sample.time_of_day,
        horizons=tuple(row.horizon for row in rows),
        params=params,
    )
    named = dict(zip(request.horizon_names, rows, strict=False))
    return FitResult(
        model=model,
        title=f"{settings.title}, shared",
        params=model.params,
        loglik=None,
        nobs=sample.spells,
        n_estimated=sum(each.size for each in params.values()),
        converged=all(row.converged for row in rows),
        statistics={
            "symbols in the sample": sample.symbols,
            "gain over each symbol's usual variance, in training": {
                name: row.gain for name, row in named.items()
            },
            "share of returns that are zero": {
                name: 1 - row.horizon.moving for name, row in named.items()
            },
        },
        notes=regression.notes_on_cover(named, sample.seconds),
    )


def _fit_row(sample: Sample, seconds: float, levels: Sequence[float], strays: bool = True) -> Row:
    """Variances here are multiples of each origin's `unit`."""
    outcomes = sample.outcomes(seconds)
    moving, y = outcomes.moving, outcomes.target if outcomes.target.any() else outcomes.moving
    weights, shape, converged = _fit_weights(sample, outcomes, y, seconds)
    level = float(np.mean(y / shape))
    shape *= level
    ratios, largest = outcomes.returns**2 / outcomes.unit, _LARGEST_SQUARE / moving
    added = moving * sample.x[outcomes.origins, STRAY] * outcomes.seasons / outcomes.unit
    reversal = regression.fit_reversal(np.minimum(ratios, largest), shape, added) if strays else 0.0
    shape += reversal * added
    rescale = float(np.mean(y / shape))
    shape *= rescale
    squares = np.minimum(ratios / shape, largest)
    corrected = squares / _corrections(outcomes, squares)
    limits, excesses = fit_tails(
        np.sign(outcomes.returns) * np.sqrt(corrected),
        float(outcomes.horizons.sum()),
        levels,
        stretches=np.maximum(moving, RAREST_MOVES) ** -0.5,
    )
    params = {
        "variance": float(np.clip(level * rescale, 1e-6, 1e6)),
        "reversal": min(reversal * rescale, 100.0),
        "weights": weights,
        "limits": limits,
        "excesses": excesses,
    }
    # What `mean_size` would be if the price moved in every horizon.
    size = float(np.mean(np.sqrt(corrected)) / np.mean(np.sqrt(moving)))
    kept = np.minimum(corrected * moving, LARGEST_SQUARE).sum() / ((corrected * moving).sum() or 1)
    horizon = Horizon(
        seconds=seconds,
        moving=float(moving.mean()),
        capped_mean=np.clip(kept, 0.5, 1.0),
        mean_size=np.clip(size, 0.1, 1.0),
    )
    gain = regression.gain_over_constant(squares, shape * outcomes.seasons)
    return Row(horizon, params, gain, converged)


def _fit_weights(
    sample: Sample, outcomes: Outcomes, y: Floats, seconds: float
) -> tuple[Floats, Floats, bool]:
    """The weights in the filter's order, their variances up to a factor, and if they converged."""
    evidence = float(np.sum(outcomes.horizons * outcomes.moving))
    means, strengths = prior(seconds, sample.seconds)
    means = np.append(means, np.zeros(TRAIT_COUNT))
    strengths = np.append(strengths, np.full(TRAIT_COUNT, _TRAIT_BELIEF))
    x = sample.x[np.ix_(outcomes.origins, _IN_RECORDS)]
    weights, converged = regression.fit_weights(x, y, np.zeros(len(y)), means, strengths, evidence)
    shape = np.exp(weighted(x, weights))

    later = sample.x_later[outcomes.origins]
    units = np.mean(y / shape) * outcomes.later_unit / outcomes.unit
    offsets = weighted(later[:, _IN_RECORDS], weights) + np.log(units)
    of_silence = regression.fit_silence(later[:, SILENCE:COUNT], y, offsets, evidence)
    return np.concatenate([weights[:SILENCE], of_silence, weights[SILENCE:]]), shape, converged


def _corrections(outcomes: Outcomes, squares: Floats) -> Floats:
    """About the factor that each origin's symbol will have learned for its variance."""
    evidence = outcomes.horizons * outcomes.moving
    totals = np.bincount(outcomes.symbols, evidence * squares) + _LEVEL_BELIEF
    counts = np.bincount(outcomes.symbols, evidence) + _LEVEL_BELIEF
    return (totals / counts)[outcomes.symbols]
