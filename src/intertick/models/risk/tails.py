"""From standardised returns to the multiples of sd that give value at risk and shortfall."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from intertick.estimation.outliers import capped
from intertick.numerics.jit import Floats

# With few breaches to go by, a tail leans towards Student's t with these degrees of freedom, and
# each side towards the mean of both. These are the weights of those beliefs, in breaches.
_FREEDOM = 6.0
_T_WEIGHT, _SYMMETRY_WEIGHT = 4.0, 30.0
# A price that seldom moves has a true quantile of zero, and any limit below one tick is as good.
# From this one, learning soon passes a tick when the market wakes.
_SMALLEST_MULTIPLE = 0.5
_LARGEST_EXCESS = 20.0


def fit_tails(
    z: Floats, horizons: float, levels: Sequence[float], stretches: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """Each level's limits and mean excesses over them, for falls and then rises.

    The returns overlap, and cover `horizons` whole horizons. Each excess is measured in its
    return's `stretches`.
    """
    limits, excesses, sides = [], [], (-z, z)
    for level in levels:
        t_limit, t_excess = _student(level)
        # Overlapping returns show about twice as many separate breaches as those end to end.
        breaches = min(2 * horizons, len(z)) * (1 - level)
        own = [float(np.quantile(side, level)) for side in sides]
        both = _lean(float(np.quantile(sides, level)), 2 * breaches, t_limit, _T_WEIGHT)
        pair = [max(_lean(q, breaches, both, _SYMMETRY_WEIGHT), _SMALLEST_MULTIPLE) for q in own]
        beyond = [
            ((side - limit) / stretches)[side > limit]
            for side, limit in zip(sides, pair, strict=True)
        ]
        counts = [breaches * len(each) / (len(z) * (1 - level)) for each in beyond]
        pooled = capped(np.concatenate(beyond), _LARGEST_EXCESS)
        both = _lean(_mean(pooled), sum(counts), t_excess, _T_WEIGHT)
        limits += pair
        excesses += [
            _lean(_mean(each), count, both, 2 * _SYMMETRY_WEIGHT)
            for each, count in zip(np.split(pooled, [len(beyond[0])]), counts, strict=True)
        ]
    return np.array(limits), np.maximum(excesses, 0.01)


def _mean(values: Floats) -> float:
    return float(values.sum()) / max(len(values), 1)


def _lean(estimate: float, count: float, belief: float, weight: float) -> float:
    return (count * estimate + weight * belief) / (count + weight)


def _student(level: float) -> tuple[float, float]:
    """The quantile of a t with variance 1, and its mean excess over that."""
    n, t = _FREEDOM, float(stdtrit(_FREEDOM, level))
    peak = math.gamma((n + 1) / 2) / math.gamma(n / 2) / math.sqrt(n * math.pi)
    density = peak * (1 + t * t / n) ** (-(n + 1) / 2)
    shortfall, scale = density * (n + t * t) / (n - 1) / (1 - level), math.sqrt(1 - 2 / n)
    return scale * t, scale * (shortfall - t)
