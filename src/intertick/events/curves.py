"""Reading seasonal curves inside kernels."""

import math
from collections.abc import Sequence

import numpy as np

from intertick.estimation import spells
from intertick.numerics.jit import Floats, kernel


def pack_curve(factors: Sequence[Sequence[float]] | None) -> Floats:
    """The number of grid points, then one row or seven. Empty for no seasonality."""
    if factors is None:
        return np.empty(0)
    return np.concatenate([[len(factors[0])], *factors], dtype=np.float64)


@kernel(forceinline=True)
def _factor(curve: Floats, fraction: float, weekday: float) -> float:
    if math.isnan(fraction):
        return math.nan
    if len(curve) == 0:
        return 1.0
    points = int(curve[0])
    position = min(max(fraction, 0.0), 1.0) * (points - 1)
    left = min(int(position), points - 2)
    at = 1 + left + (int(weekday) % 7 * points if len(curve) > 1 + points else 0)
    return curve[at] + (position - left) * (curve[at + 1] - curve[at])


@kernel(forceinline=True)
def add_seasons(curve: Floats, return_curve: Floats, event: Floats) -> None:
    fraction, weekday = event[spells.DAY_FRACTION], event[spells.WEEKDAY]
    event[spells.SEASON] = _factor(curve, fraction, weekday)
    event[spells.RETURN_SEASON] = _factor(return_curve, fraction, weekday)
    fraction, weekday = event[spells.NEXT_DAY_FRACTION], event[spells.NEXT_WEEKDAY]
    event[spells.NEXT_SEASON] = _factor(curve, fraction, weekday)
    event[spells.NEXT_RETURN_SEASON] = _factor(return_curve, fraction, weekday)


@kernel
def add_all_seasons(curve: Floats, return_curve: Floats, events: Floats) -> None:
    for i in range(len(events)):
        add_seasons(curve, return_curve, events[i])
