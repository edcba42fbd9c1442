"""The probability integral transform: uniform and independent if the forecasts are right."""

import zlib
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from intertick.evaluation.outcomes import Outcomes
from intertick.numerics.jit import Floats, Ints

BINS = 20
LAGS = 20
FEWEST_FOR_TESTS = 50
# A spell longer than this many timestamp steps is treated as exact, and its PIT is left alone.
_MANY_STEPS = 2000


def randomised_pit(outcomes: Outcomes) -> Floats:
    """Redraw each PIT uniformly from the range that its spell's true length allows.

    That undoes censoring and the rounding of timestamps, either of which would make a correct model
    fail. How the lengths were rounded is unknown, so three rules are tried and the most uniform
    result is kept. The chi-square test thus rejects only if it would under every rule, which errs
    towards passing. A spell that is not scored has NaN.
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
    readings = []
    for low, high in _rounding_ranges(outcomes, rows):
        pit[rows] = low + draws[rows] * (high - low)
        readings.append(pit.copy())
    return min(readings, key=lambda reading: chi_square(reading[~np.isnan(reading)])[0] or 0.0)


def _rounding_ranges(outcomes: Outcomes, rows: Ints) -> Iterator[tuple[Floats, Floats]]:
    """The PIT's lowest and highest value, under each rule by which lengths may be rounded."""
    value, published, step = outcomes.lower[rows], outcomes.pit[rows], outcomes.resolution
    steps = np.round(value / step)
    is_least = steps <= (0 if outcomes.forecaster.on_bars else 1)
    waits = [
        *(np.where(is_least, 0.0, value - back) for back in (step, step / 2)),
        value + step / 2,
    ]
    step_below, half_below, half_above = outcomes.laws.probabilities(rows, *waits)
    # Rounded up, which suits data in which ticks with the same timestamp merge into one event.
    yield step_below, published
    # Rounded to the nearest step.
    yield half_below, half_above
    # The same, but never across a horizon, which is how a binned model counts.
    horizons = np.round(np.array(outcomes.forecaster.request.horizons) / step, 6)
    after, at = np.isin(steps - 1, horizons), np.isin(steps, horizons)
    yield np.where(after, step_below, half_below), np.where(at, published, half_above)


def pit_counts(pit: Floats, bins: int = BINS) -> Ints:
    return np.bincount(np.clip((pit * bins).astype(np.int64), 0, bins - 1), minlength=bins)


def chi_square(pit: Floats) -> tuple[float | None, float | None]:
    """Pearson's statistic for a uniform PIT, with at least ten to a bin, and its p-value."""
    if len(pit) < FEWEST_FOR_TESTS:
        return None, None
    counts = pit_counts(pit, min(BINS, len(pit) // 10))
    statistic = float(np.sum((counts - counts.mean()) ** 2) / counts.mean())
    return statistic, float(chdtrc(len(counts) - 1, statistic))
