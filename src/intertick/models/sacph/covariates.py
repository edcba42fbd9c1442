"""What is known when a spell starts: quantities from the stream, or a user's own matrix."""

import math
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from intertick.estimation.spells import NEXT_SEASON, RETURN, SIZE, SPREAD
from intertick.numerics.jit import Floats, kernel

Covariate = Literal["season", "size", "return", "spread"]
NAMES: tuple[str, ...] = get_args(Covariate)
# A covariate's least value, mean and greatest value in training.
Range = tuple[float, float, float]
UNBOUNDED: Range = (-1e100, 0.0, 1e100)
COVARIATE_SIZE = 4
_BASIS_POINTS = 1e4


@kernel
def _measure(source: int, event: Floats) -> float:
    if source == 0:
        return math.log(event[NEXT_SEASON])
    if source == 1:
        return math.log(event[SIZE]) if event[SIZE] > 0 else math.nan
    return _BASIS_POINTS * abs(event[RETURN] if source == 2 else event[SPREAD])


@kernel
def read_covariate(packed: Floats, event: Floats) -> float:
    """z - z̄, with z held inside its training range and at its mean when unknown."""
    z = _measure(int(packed[0]), event)
    return 0.0 if math.isnan(z) else min(max(z, packed[1]), packed[3]) - packed[2]


@kernel
def _measure_all(source: int, events: Floats, out: Floats) -> None:
    for i in range(len(events)):
        out[i] = _measure(source, events[i])


def stream_matrix(names: Sequence[str], events: Floats) -> Floats:
    """One row per event, for the spell that it starts. NaN where a value is unknown."""
    columns = np.empty((len(names), len(events)))
    for name, column in zip(names, columns, strict=True):
        _measure_all(NAMES.index(name), events, column)
    return columns.T


def pack_covariates(names: Sequence[str], ranges: Sequence[Range]) -> Floats:
    rows = [(NAMES.index(name), *limits) for name, limits in zip(names, ranges, strict=True)]
    return np.array(rows, dtype=np.float64).ravel()


def ranges_of(matrix: Floats) -> tuple[Range, ...]:
    ranges = []
    for column in matrix.T:
        known = column[np.isfinite(column)]
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
        ranges.append((low, min(max(float(known.mean()), low), high) if known.size else 0.0, high))
    return tuple(ranges)


def centred(matrix: Floats, ranges: Sequence[Range], *, clip: bool) -> Floats:
    """`read_covariate` for a whole matrix."""
    low, mean, high = np.reshape(ranges, (-1, 3)).T
    values = np.clip(matrix, low, high) if clip else matrix
    return np.ascontiguousarray(np.where(np.isnan(values), 0.0, values - mean))
