"""The fitted pattern as the model file keeps it."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from intertick.numerics.jit import Floats
from intertick.schema import Validated

_Factor = Annotated[float, Field(ge=1e-9, le=1e9)]
_Row = Annotated[tuple[_Factor, ...], Field(min_length=2, max_length=10_001)]


class Curve(Validated):
    """Seasonal factors on an even grid over the trading day, both ends included.

    There is one row, or seven from Monday on. The factors average 1 over the training
    observations, so an adjusted duration is still in seconds.
    """

    factors: tuple[_Row, ...]
    # How each row was smoothed, where the method has such a number.
    bandwidths: tuple[float | None, ...] = ()
    degrees_of_freedom: tuple[float | None, ...] = ()
    notes: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if len(self.factors) not in (1, 7):
            raise ValueError(f"a curve has 1 or 7 rows of factors, not {len(self.factors)}")
        if len({len(row) for row in self.factors}) > 1:
            raise ValueError("a curve's rows of factors must have the same length")
        return self

    def at(self, day_fraction: ArrayLike, weekday: ArrayLike = 0) -> Floats:
        """The factors at these times, by linear interpolation."""
        return interpolate(np.array(self.factors), day_fraction, weekday)


def interpolate(rows: Floats, day_fraction: ArrayLike, weekday: ArrayLike) -> Floats:
    cells = rows.shape[1] - 1
    position = np.clip(np.asarray(day_fraction, dtype=np.float64), 0, 1) * cells
    cell = np.minimum(position.astype(np.int64), cells - 1)
    row = np.asarray(weekday).astype(np.int64) if len(rows) > 1 else 0
    left = rows[row, cell]
    return left + (position - cell) * (rows[row, cell + 1] - left)
