"""Fitting one hazard model to a market, in three passes over its symbols."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from intertick.errors import FitError
from intertick.estimation.market import Market
from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, FEWEST_SPELLS
from intertick.models import binned
from intertick.models.filter import Request
from intertick.models.hazard import passes
from intertick.models.hazard.fitting import fit_result, train
from intertick.models.hazard.passes import SCORE
from intertick.models.hazard.prior import prior_strength
from intertick.models.hazard.scales import LEAST_SPREAD, centres_and_gains, days_spanned
from intertick.models.hazard.settings import Settings
from intertick.models.hazard.shared import inputs, kernels, units
from intertick.models.hazard.shared.bounds import place_bounds
from intertick.models.hazard.shared.sample import MarketSample, sample_rows, stretches
from intertick.models.hazard.shared.scales import MarketScales, measure_market
from intertick.models.hazard.shared.settings import SharedSettings
from intertick.models.series import new_state
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part

Fitted = TypeVar("Fitted", bound=SharedSettings)

# The sample holds at most this many numbers, to bound time and memory.
_MOST_CELLS = 50_000_000
# The prior's strength is judged on at most this many of its rows.
_MOST_FOR_STRENGTH = 50_000
# The tails and the rule for later spells are fitted on at most this many spells.
_MOST_SCORED = 300_000
_SCORED = Layout(*SCORE, "level", "duration")


def fit(
    model_class: type[Fitted], settings: Settings, market: Market, request: Request
) -> FitResult[Fitted]:
    _check_enough(market)
    bounds = place_bounds(settings.bounds, request.horizons)
    count = len(bounds)
    scales, days = _surveyed(market, bounds)
    rows, bins = sample_rows(
        market, bounds, scales.packed(bounds), _MOST_CELLS // inputs.width(count)
    )

    floors = np.full(len(scales.centres), LEAST_SPREAD)
    # A few symbols cannot show how their differences matter, so those are not magnified.
    floors[[inputs.NAMES.index(name) for name in inputs.OF_SYMBOL]] = 1.0
    centres, gains = centres_and_gains(rows[:, : len(floors)], floors, days)
    scales = MarketScales(**{**scales.model_dump(), "centres": centres, "gains": gains})
    passes.standardise_rows(np.array(centres), np.array(gains), rows)
    stride = math.ceil(len(bins) / _MOST_FOR_STRENGTH)
    strength = settings.strength or prior_strength(
        MarketSample(rows[::stride], bins[::stride], count)
    )
    sample = MarketSample(rows, bins, count)
    del rows

    model = model_class(
        bounds=bounds,
        hidden=settings.hidden,
        adapt=settings.adapt,
        strength=strength,
        scales=scales,
    )
    found = train(sample, {p.name: p.shape for p in model.parameters()}, {}, strength)
    del sample
    model = model.with_settings(params={n: v for n, v in found.values.items() if v.size})
    model, scores = _completed(model, settings.ends, market)
    return fit_result(
        model,
        f"Shared hazard model, {count + 1} bins, {model.hidden} hidden units",
        bounds,
        scores,
        {
            "bounds in seconds": list(bounds),
            "symbols": len(market.counts),
            "spells in the sample": len(bins),
            "mean log score": float(scores.mean()),
            "prior strength": strength,
            "iterations": found.iterations,
        },
        converged=found.converged,
    )


def _check_enough(market: Market) -> None:
    if (total := sum(market.counts)) < FEWEST_SPELLS:
        raise FitError(
            f"only {total} spells in all symbols together; a shared fit needs at least "
            f"{FEWEST_SPELLS}"
        )


def _surveyed(market: Market, bounds: Sequence[float]) -> tuple[MarketScales, float]:
    """The market's hazards, and how many days its longest record spans."""
    histograms, log_durations, days = [], [], 0.0
    for spells in market:
        durations = spells.column(EVENT.value)
        histograms.append(np.bincount(binned.bins_of(bounds, durations), minlength=len(bounds) + 1))
        log_durations.append(2 * math.log(np.sqrt(durations).mean()))
        days = max(days, days_spanned(spells))
    return measure_market(bounds, np.array(histograms, float), np.array(log_durations)), days


def _completed(model: Fitted, ends: binned.Ends | None, market: Market) -> tuple[Fitted, Floats]:
    """Add the law inside the two outer bins and the rule for later spells; also the log scores.

    The filter runs on a stretch of each symbol's spells, from a cold start.
    """
    packed, parts = model.build_filter(Request()), []
    for spells in stretches(market, _MOST_SCORED):
        parts.append(np.empty((np.count_nonzero(spells.closed), len(_SCORED))))
        _score(packed.theta, *new_state(packed), spells.events, parts[-1])
    rows = np.concatenate(parts)
    durations, first_hazards = rows[:, _SCORED.duration], rows[:, SCORE.first_hazard]
    last_hazards = rows[:, SCORE.last_hazard]
    ends = ends or binned.fit_ends(model.bounds, durations, durations, first_hazards, last_hazards)
    # In each symbol's own level, and capped, since one early spell can be thousands of levels.
    means, later = ((rows[:, j] / rows[:, _SCORED.level]) for j in (SCORE.mean, _SCORED.duration))
    reversion = binned.fit_reversion(means.clip(max=5), later.clip(max=30))
    model = model.with_settings(ends=ends, reversion={**reversion.model_dump(), "level": 1.0})
    return model, rows[:, SCORE.log_score]


@kernel
def _score(theta: Floats, state: Floats, work: Floats, events: Floats, rows: Floats) -> None:
    grid, hazards = part(theta, kernels.THETA.grid), kernels.cumulative_hazards(theta, state)
    row = 0
    for i in range(len(events)):
        if not math.isnan(events[i, EVENT.value]):
            passes.score_spell(grid, hazards, events[i, EVENT.value], rows[row])
            rows[row, SCORE.mean] = mean = state[kernels.STATE.mean]
            rows[row, _SCORED.level] = units.later_level(kernels.memory_of(theta, state), mean)
            rows[row, _SCORED.duration] = events[i, EVENT.value]
            row += 1
        kernels.step(theta, state, work, events[i])
