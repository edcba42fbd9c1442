"""What is known when a spell starts: quantities from the stream, or a user's own matrix."""

import math
from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np

from intertick.errors import quoted
from intertick.estimation.spells import EVENT, Spells
from intertick.models.arguments import MOST_COVARIATES
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout
from intertick.schema import suggest

Covariate = Literal["season", "size", "return", "spread"]
NAMES: tuple[str, ...] = get_args(Covariate)
# A covariate's least value, mean and greatest value in training.
Range = tuple[float, float, float]
UNBOUNDED: Range = (-1e100, 0.0, 1e100)
# One covariate as the kernels read it. Its source is its place in NAMES.
COVARIATE = Layout("source", "least", "mean", "greatest")
COVARIATE_WIDTH = len(COVARIATE)
SEASON, _SIZE, _RETURN = map(NAMES.index, ("season", "size", "return"))
_BASIS_POINTS = 1e4


def checked_names(names: Any) -> Any:
    """A model's `covariates` key: distinct names, a count of columns, or None."""
    if names is None or (type(names) is int and 0 <= names <= MOST_COVARIATES):
        return names
    if not isinstance(names, list | tuple):
        raise ValueError('expected a list such as ["season", "size"]; a matrix goes to `fit`')
    for place, name in enumerate(names):
        if not isinstance(name, str) or name not in NAMES:
            raise ValueError(f"unknown covariate {quoted(name)}; {suggest(name, [*NAMES])}")
        if name in names[:place]:
            raise ValueError(f"{quoted(name)} is listed twice")
    return names


@kernel
def _measure(source: int, event: Floats) -> float:
    if source == SEASON:
        return math.log(event[EVENT.next_season])
    if source == _SIZE:
        return math.log(event[EVENT.size]) if event[EVENT.size] > 0 else math.nan
    return _BASIS_POINTS * abs(
        event[EVENT.log_return] if source == _RETURN else event[EVENT.spread]
    )


@kernel
def read_covariate(packed: Floats, event: Floats) -> float:
    """z - z̄, with z held inside its training range and at its mean when unknown."""
    z = _measure(int(packed[COVARIATE.source]), event)
    held = min(max(z, packed[COVARIATE.least]), packed[COVARIATE.greatest])
    return 0.0 if math.isnan(z) else held - packed[COVARIATE.mean]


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


def spell_matrix(names: Sequence[str], spells: Spells) -> Floats:
    """One row per spell, from the event before the one that ends it."""
    starts = np.flatnonzero(spells.closed) - 1
    matrix = stream_matrix(names, spells.events)[starts]
    matrix[starts < 0] = np.nan
    return matrix


def pack_covariates(names: Sequence[str], ranges: Sequence[Range]) -> Floats:
    rows = [
        COVARIATE.pack(source=NAMES.index(name), least=least, mean=mean, greatest=greatest)
        for name, (least, mean, greatest) in zip(names, ranges, strict=True)
    ]
    return np.ravel(rows)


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
