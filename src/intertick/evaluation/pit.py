"""The probability integral transform: uniform and independent if the forecasts are right."""

import zlib

import numpy as np
from scipy.special import chdtrc

from intertick.evaluation.outcomes import Outcomes
from intertick.numerics.jit import Floats, Ints

BINS = 20
LAGS = 20
FEWEST_FOR_TESTS = 50
# A spell of more steps of the time grid than this is as good as continuous.
_MANY_STEPS = 2000


def randomised_pit(outcomes: Outcomes) -> Floats:
    """The published PITs, each spread evenly over the lengths that its spell may really have had.

    That undoes censoring and the timestamps' grid, either of which would make a right model fail.
    A recorded length is the true one rounded to the nearest step or, where ties merge events, about
    rounded up. The data do not say which, so the reading that suits the forecasts better is kept.
    """
    lower, upper, step = outcomes.lower, outcomes.upper, outcomes.resolution
    pit = np.where(outcomes.scored, outcomes.pit, np.nan)
    seed = zlib.crc32(outcomes.symbol.encode(errors="replace"))
    draws = np.random.default_rng([seed, len(pit)]).random(len(pit))

    rows = np.flatnonzero(lower < upper)
    cut = np.isinf(upper[rows])
    low, high = outcomes.laws.probabilities(rows, lower[rows], np.where(cut, 0.0, upper[rows]))
    pit[rows] = low + draws[rows] * (np.where(cut, 1.0, high) - low)

    rows = np.flatnonzero(outcomes.value < _MANY_STEPS * step)
    value, published = lower[rows], pit[rows]
    is_least = value < (0.5 if outcomes.forecaster.on_bars else 1.5) * step
    starts = [np.where(is_least, 0.0, value - back) for back in (step, step / 2)]
    step_below, half_below, half_above = outcomes.laws.probabilities(
        rows, *starts, value + step / 2
    )
    readings = []
    for low, high in ((step_below, published), (half_below, half_above)):
        pit[rows] = low + draws[rows] * (high - low)
        readings.append(pit[~np.isnan(pit)])
    return min(readings, key=lambda reading: chi_square(reading)[0] or 0.0)


def pit_counts(pit: Floats, bins: int = BINS) -> Ints:
    return np.bincount(np.clip((pit * bins).astype(np.int64), 0, bins - 1), minlength=bins)


def chi_square(pit: Floats) -> tuple[float | None, float | None]:
    """Pearson's statistic for a uniform PIT, with at least ten to a bin, and its p-value."""
    if len(pit) < FEWEST_FOR_TESTS:
        return None, None
    counts = pit_counts(pit, min(BINS, len(pit) // 10))
    statistic = float(np.sum((counts - counts.mean()) ** 2) / counts.mean())
    return statistic, float(chdtrc(len(counts) - 1, statistic))
