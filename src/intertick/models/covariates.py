"""What is known when a spell starts: quantities from the stream, or a user's own matrix."""

import math
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from intertick.errors import InputError, quoted
from intertick.estimation.arrays import as_floats
from intertick.estimation.spells import EVENT, Spells
from intertick.models.arguments import MOST_COVARIATES, checked_matrix, extended
from intertick.models.base import Model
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
_FORMS = {
    "season": "the log of the spell's seasonal factor",
    "size": "the log of the last event's size",
    "return": "the last absolute log return in basis points",
    "spread": "the last event's spread in basis points",
}
_Limit = Annotated[float, Field(ge=UNBOUNDED[0], le=UNBOUNDED[2])]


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


class WithCovariates(Model):
    """The keys of a model that takes covariates, with the coefficients `gamma`."""

    covariates: tuple[Covariate, ...] | int | None = None
    covariate_ranges: tuple[tuple[_Limit, _Limit, _Limit], ...] | None = None

    @field_validator("covariates", mode="before")
    @classmethod
    def _check_covariates(cls, names: Any) -> Any:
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

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        ranges = self.covariate_ranges
        if ranges is not None and (
            len(ranges) != self._covariate_count() or any(list(r) != sorted(r) for r in ranges)
        ):
            raise ValueError("covariate_ranges needs [least, mean, greatest] for each covariate")
        return self

    def _names(self) -> tuple[str, ...]:
        return self.covariates if isinstance(self.covariates, tuple) else ()

    def _covariate_count(self) -> int:
        if self.covariates is None:
            gamma = self.params.get("gamma")
            return min(len(gamma), MOST_COVARIATES) if isinstance(gamma, list) else 0
        return self.covariates if isinstance(self.covariates, int) else len(self.covariates)

    def _ranges(self) -> tuple[Range, ...]:
        return self.covariate_ranges or (UNBOUNDED,) * self._covariate_count()

    def _refuse_matrix(self) -> None:
        if self._covariate_count() > len(self._names()):
            raise InputError(
                f"this {self.kind} model takes its covariates from a matrix, which ticks do not "
                f"supply; name them from {', '.join(NAMES)}"
            )

    def _matrix(self, covariates: ArrayLike | None, rows: int, future: int = 0) -> Floats:
        """A row for each spell and each future one. Those that ticks supply may be left out."""
        count = self._covariate_count()
        if covariates is None and count == len(self._names()):
            return np.full((rows + future, count), np.nan)
        given = np.empty((rows, 0)) if covariates is None else covariates
        matrix = extended(as_floats(given, "the covariates"), "covariates", rows, future)
        matrix = checked_matrix(matrix, rows + future)
        if matrix.shape[1] != count:
            raise InputError(
                f"the model takes {count} covariates, not {matrix.shape[1]}; give a column for each"
            )
        return matrix

    def _series_matrix(self, covariates: ArrayLike | None, rows: int, future: int = 0) -> Floats:
        """`_matrix`, with a warning if the forecasts will not be those that ticks would give."""
        matrix, doubts = self._matrix(covariates, rows, future), []
        for name, column, (low, _, high) in zip(
            self._names(), matrix.T, self.covariate_ranges or (), strict=False
        ):
            outside = np.count_nonzero((column < low) | (column > high))
            if low < high and covariates is None:
                doubts.append(f"{name} ({_FORMS[name]}) is left out, so it is held at its mean")
            elif low < high and 2 * outside > np.isfinite(column).sum():
                doubts.append(f"{name} is mostly outside its training range; give {_FORMS[name]}")
        if doubts:
            warnings.warn(f"covariates: {'; '.join(doubts)}", stacklevel=4)
        return matrix

    def _centred_covariates(self, matrix: Floats) -> Floats:
        """`read_covariate` for a whole matrix. A user's own covariates are not clipped."""
        if not matrix.shape[1]:
            return matrix
        low, mean, high = np.reshape(self._ranges(), (-1, 3)).T
        values = np.clip(matrix, low, high) if self._names() else matrix
        return np.ascontiguousarray(np.where(np.isnan(values), 0.0, values - mean))
