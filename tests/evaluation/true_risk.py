"""Overlapping returns whose value at risk and shortfall are known, for the tests of breaches."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from intertick.evaluation.risk.breach_tests import clustering_test, rate_test, shortfall_test

RATE = 0.01


def _steps(random, count, jumps):
    """Gaussian, plus jumps that make up a third of the variance."""
    steps = random.standard_normal(count)
    return steps + jumps * 10 * random.standard_normal(count) * (random.random(count) < 0.005)


def _sums(steps, overlap):
    totals = np.cumsum(np.append(0.0, steps))
    return totals[overlap:] - totals[:-overlap]


@cache
def true_tail(overlap, jumps):
    """The limit and the mean excess over it, from a million independent horizons."""
    random = np.random.default_rng(0)
    variances = overlap + jumps * 100 * random.binomial(overlap, 0.005, 1_000_000)
    sizes = np.abs(np.sqrt(variances) * random.standard_normal(len(variances)))
    limit = np.quantile(sizes, 1 - 2 * RATE)
    return limit, np.mean(sizes[sizes > limit] - limit)


def p_values(seed, horizons, overlap, *, jumps=False, limit=1.0, excess=1.0, swing=0.0):
    """Of the three tests, when the limit and the excess are these multiples of the true ones.

    With `swing` the log volatility varies by that much, and the forecast misses it. Its limit is
    then set to be passed at the right rate.
    """
    random, count = np.random.default_rng(seed), horizons * overlap
    steps, (true_limit, true_excess) = _steps(random, count, jumps), true_tail(overlap, jumps)
    if swing:
        keep = np.exp(-1 / (50 * overlap))
        shocks = swing * np.sqrt(1 - keep**2) * random.standard_normal(count)
        steps *= np.exp(lfilter([1], [1, -keep], shocks))
        true_limit = np.quantile(_sums(steps, overlap), 1 - RATE)
    beyond = _sums(steps, overlap) - limit * true_limit
    breaches = (beyond > 0).astype(float)
    ratios = np.where(beyond > 0, beyond / (excess * true_excess), np.nan)
    return (
        rate_test(breaches, RATE, overlap),
        clustering_test(breaches, overlap),
        shortfall_test(ratios, overlap),
    )


def rejections(runs, *arguments, **settings):
    """The share of the runs with a p-value in which each test rejects at 5%; NaN if none has."""
    found = np.array([p_values(seed, *arguments, **settings) for seed in range(runs)], dtype=float)
    tested = np.isfinite(found).sum(axis=0)
    return np.where(tested > 0, (found < 0.05).sum(axis=0) / np.maximum(tested, 1), np.nan)
