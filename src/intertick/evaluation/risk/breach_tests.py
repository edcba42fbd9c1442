"""Tests of a value at risk and of its shortfall, on horizons that overlap.

Each series has a value for every origin, and NaN where there is none. Origins fewer than `overlap`
apart share part of their horizon, so one move makes a whole run of breaches. Under a right forecast
breaches that are further apart are uncorrelated, so the tests count runs, not origins.
"""

import math

import numpy as np
from scipy.special import betainc, gammainc, stdtr

from intertick.numerics.jit import Floats

# A breach is recent for this many horizons after its own has ended.
_RECENT_HORIZONS = 10
_FEWEST_EXPECTED, _FEWEST_RUNS = 3.0, 10


def rate_test(breaches: Floats, rate: float, overlap: int) -> float | None:
    """Two-sided, that the breaches come at this rate. In runs, their count is about Poisson."""
    size = _run_size(breaches, rate, overlap)
    found, expected = np.nansum(breaches) / size, rate * np.isfinite(breaches).sum() / size
    p_value = 2 * min(higher := float(gammainc(found + 0.5, expected)), 1 - higher)
    # A few horizons can show only a gross excess. Whether they are few must not depend on `size`,
    # which grows with the breaches.
    is_enough = rate * np.isfinite(breaches).sum() / overlap >= _FEWEST_EXPECTED
    return p_value if is_enough or p_value < 0.001 else None


def clustering_test(breaches: Floats, overlap: int) -> float | None:
    """One-sided, that a breach is no more likely soon after one whose horizon has ended."""
    known, hits = np.isfinite(breaches), np.nan_to_num(breaches)
    if not hits.any():
        return None
    size = _run_size(breaches, float(hits[known].mean()), overlap)
    is_recent = _window_sums(hits, -(_RECENT_HORIZONS + 1) * overlap + 1, -overlap) > 0
    share = float(is_recent[known].mean())
    soon, later = hits[is_recent].sum() / size, hits[~is_recent].sum() / size
    if soon + later < _FEWEST_RUNS or not 0 < share < 1:
        return None
    return float(betainc(soon + 0.5, later + 0.5, share))


def shortfall_test(ratios: Floats, overlap: int) -> float | None:
    """Two-sided, that the breaches pass the value at risk by as much as was forecast.

    `ratios` holds, for each breach, its excess over the forecast excess, so their mean should be 1.
    They are skewed, so the test is on the log of the mean.
    """
    places = np.flatnonzero(np.isfinite(ratios))
    runs = np.cumsum(np.diff(places, prepend=places[:1]) >= overlap)
    if len(np.unique(runs)) < _FEWEST_RUNS:
        return None
    totals, counts = np.bincount(runs, ratios[places]), np.bincount(runs)
    mean = totals.sum() / counts.sum()
    seen = np.sum((totals / mean - counts) ** 2) / counts.sum() ** 2
    # A few runs understate the variance, since they seldom include the rare large excess. The
    # floor is about what a normal law gives.
    error = math.sqrt(max(seen * (1 + 5 / len(totals)), 0.8 / len(totals)))
    return float(2 * stdtr(len(totals) - 1, -abs(math.log(mean) + error**2 / 2) / error))


def _run_size(breaches: Floats, rate: float, overlap: int) -> float:
    """The variance of the count of breaches over its mean; 1 - rate without overlap."""
    hits = np.nan_to_num(breaches)
    neighbours = hits @ (_window_sums(hits, 1 - overlap, overlap - 1) - (2 * overlap - 1) * rate)
    # A few runs say little about their size, so two of a random walk's usual size are added.
    usual = 1 + 0.35 * (overlap - 1)
    return max(float((neighbours + 2 * usual**2) / (hits.sum() + 2 * usual)), 0.5)


def _window_sums(values: Floats, first: int, last: int) -> Floats:
    """For each place i, the sum of the values from i + first to i + last."""
    totals, places = np.append(0.0, np.cumsum(values)), np.arange(len(values))
    ends, starts = (np.clip(places + shift, 0, len(values)) for shift in (last + 1, first))
    return totals[ends] - totals[starts]
