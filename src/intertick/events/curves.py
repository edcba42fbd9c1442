"""Reading seasonal curves inside kernels."""

import math
from collections.abc import Sequence

import numpy as np

from intertick.estimation.spells import EVENT
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part

# `factors` has one row of `points` numbers, or one for each weekday.
CURVE = Layout("points", parts=["factors"])


def pack_curve(factors: Sequence[Sequence[float]] | None) -> Floats:
    """Empty for no seasonality."""
    return np.empty(0) if factors is None else CURVE.pack(points=len(factors[0]), factors=factors)


@kernel(forceinline=True)
def _factor(curve: Floats, fraction: float, weekday: float) -> float:
    if math.isnan(fraction):
        return math.nan
    if len(curve) == 0:
        return 1.0
    points, factors = int(curve[CURVE.points]), part(curve, CURVE.factors)
    position = min(max(fraction, 0.0), 1.0) * (points - 1)
    left = min(int(position), points - 2)
    at = left + (int(weekday) % 7 * points if len(factors) > points else 0)
    return factors[at] + (position - left) * (factors[at + 1] - factors[at])


@kernel(forceinline=True)
def add_seasons(curve: Floats, return_curve: Floats, event: Floats) -> None:
    fraction, weekday = event[EVENT.day_fraction], event[EVENT.weekday]
    event[EVENT.season] = _factor(curve, fraction, weekday)
    event[EVENT.return_season] = _factor(return_curve, fraction, weekday)
    fraction, weekday = event[EVENT.next_day_fraction], event[EVENT.next_weekday]
    event[EVENT.next_season] = _factor(curve, fraction, weekday)
    event[EVENT.next_return_season] = _factor(return_curve, fraction, weekday)


@kernel
def add_all_seasons(curve: Floats, return_curve: Floats, events: Floats) -> None:
    for i in range(len(events)):
        add_seasons(curve, return_curve, events[i])
