"""What the report plots, boiled down to a few numbers for each symbol and forecaster.

Totals are kept on fixed grids, so that the arrays of several symbols can simply be added.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from intertick.estimation.diagnostics import autocorrelations
from intertick.evaluation.outcomes import Outcomes
from intertick.evaluation.pit import LAGS, pit_counts
from intertick.evaluation.scores import mean
from intertick.evaluation.targets import mean_field
from intertick.numerics.jit import Floats, Ints

WAITS = np.array([float(f"{lead}e{power}") for power in range(-6, 7) for lead in (1, 2, 5)])
# A US session of 6.5 hours has 26 quarter hours.
DAY_SLOTS = 26
_RELIABILITY_BINS = 20
_TIME_SLOTS = 130
_MOST_FOR_HAZARDS = 20_000
# Hazards are plotted from this many timestamp steps on. At shorter waits they show mostly rounding.
_FEWEST_STEPS = 5


@dataclass(frozen=True)
class Timeline:
    """Means over equal stretches of trading time."""

    time: Ints  # of each stretch's first spell
    forecast: Floats
    observed: Floats
    volatility: Floats  # rows: forecast, realised, the baseline's
    regimes: Floats  # a row for each chain
    extent: tuple[int, int, int]  # the spells' count, and the times of the first and the last


@dataclass(frozen=True)
class Curves:
    reliability: dict[float, Floats]  # by horizon; rows: spells, forecast total, observed total
    pit: Ints
    # Autocorrelations, times the number of spells. Rows: of the PIT, and of the outcomes' ranks.
    correlations: Floats
    hazards: Floats  # between WAITS; rows: seconds at risk, events forecast, events observed
    by_time_of_day: Floats  # rows: spells, total of their lengths over the mean length
    seasonal: Sequence[Sequence[float]]  # the fitted factors, if any: a row, or one a weekday
    title: str  # of the model


def summarise(outcomes: Outcomes, pit: Floats) -> Curves:
    request, value, curve = outcomes.forecaster.request, outcomes.value, outcomes.fit.curve
    reliability = {}
    for seconds, name in zip(request.horizons, request.horizon_names, strict=True):
        forecast = outcomes.published[f"p_within_{name}"]
        # The bins are narrower near 0 and 1, where an observed frequency is less noisy.
        position = np.arcsin(np.sqrt(forecast)) / (np.pi / 2)
        ended = outcomes.ended_by(seconds)
        reliability[seconds] = slot_totals(position, _RELIABILITY_BINS, forecast, ended)
    known = value[~np.isnan(value)]
    correlations = [autocorrelations(series, LAGS) for series in (pit, rankdata(known))]
    # As in fitting the curve, a censored spell counts by its known length.
    lengths = np.where(np.isfinite(outcomes.upper), outcomes.lower, np.nan)
    return Curves(
        reliability=reliability,
        pit=pit_counts(pit),
        correlations=len(pit)
        * np.array([np.zeros(LAGS) if c is None else c for c in correlations]),
        hazards=_hazards(outcomes),
        by_time_of_day=slot_totals(outcomes.day_fraction, DAY_SLOTS, lengths / mean(lengths)),
        seasonal=curve.factors if curve else (),
        title=outcomes.fit.report.title,
    )


def slot_totals(position: Floats, slots: int, *series: Floats) -> Floats:
    """Split [0, 1] into equal slots, and give each slot's count and its total of each series.

    A point is left out if its position or any of its values is unknown.
    """
    known = np.isfinite(position + sum(series))
    slot = np.clip((position[known] * slots).astype(np.int64), 0, slots - 1)
    weights = [np.ones(len(slot)), *(values[known] for values in series)]
    return np.array([np.bincount(slot, each, slots) for each in weights])


def _hazards(outcomes: Outcomes) -> Floats:
    totals = np.zeros((3, len(WAITS) - 1))
    if outcomes.forecaster.on_bars:
        return totals
    rows = np.flatnonzero(outcomes.scored)
    stride = 1 + len(rows) // _MOST_FOR_HAZARDS
    rows = rows[::stride]
    watched = outcomes.lower[rows]
    first = int(np.searchsorted(WAITS, (_FEWEST_STEPS - 0.5) * outcomes.resolution))
    edges = WAITS[first : np.searchsorted(WAITS, watched.max()) + 1]
    if len(edges) > 1:
        waited = np.minimum(watched[:, None], edges)
        hazards = outcomes.laws.cumulative_hazards(rows, waited)
        ended = np.searchsorted(np.sort(outcomes.value[rows]), edges, "right")
        totals[:, first : first + len(edges) - 1] = np.diff([waited.sum(0), hazards.sum(0), ended])
    return stride * totals


def timeline(outcomes: Outcomes) -> Timeline:
    published, value, on_bars = outcomes.published, outcomes.value, outcomes.forecaster.on_bars
    lengths = np.ones(len(value)) if on_bars else np.nan_to_num(outcomes.lower)
    position = (np.cumsum(lengths) - lengths * (0.5 if on_bars else 1)) / lengths.sum()
    slots = min(_TIME_SLOTS, len(value) if on_bars else 1 + len(value) // 10)
    firsts = np.minimum(np.searchsorted(position, np.arange(slots) / slots), len(value) - 1)

    # A stretch in which no spell begins lies inside an earlier spell, so it repeats the last
    # stretch that has one.
    covering = np.maximum.accumulate(np.arange(slots) * (slot_totals(position, slots)[0] > 0))

    def means(*series: Floats) -> Floats:
        counts, *totals = slot_totals(position, slots, *series)
        return (np.array(totals) / counts)[:, covering]

    taken = outcomes.recorded
    seconds, *variances = means(taken, published["volatility"] ** 2 * taken, outcomes.returns**2)
    rates = [*(variances / seconds), *means(outcomes.histogram.variance_rate + 0 * position)]
    chains = [values for name, values in published.items() if name.startswith("regime_")]
    regimes = [means(chain)[0] for chain in chains if not np.isnan(chain).all()]
    forecast, observed = means(published[mean_field(outcomes)], value)
    extent = len(value), int(outcomes.time[0]), int(outcomes.time[-1])
    return Timeline(
        outcomes.time[firsts], forecast, observed, np.sqrt(rates), np.array(regimes), extent
    )
