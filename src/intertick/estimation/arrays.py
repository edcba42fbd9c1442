"""Users' series as arrays of floats. Spans of time become seconds, and timestamps are refused."""

import datetime as dt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError, IntertickError
from intertick.numerics.jit import Floats

_ONE_SECOND = np.timedelta64(1, "s")


def as_floats(values: ArrayLike, what: str, error: type[IntertickError] = InputError) -> Floats:
    """A contiguous copy. numpy alone would read a timedelta as a count of its unit."""
    try:
        # A pandas column with a zone gives its timestamps as objects, and polars' as datetime64.
        array = np.asarray(values)
        kind = array.dtype.kind
        if kind == "M" or (kind == "O" and any(map(_is_timestamp, array.flat))):
            raise error(f"{what} are timestamps; give the time between them, as `diff` does")
        if kind == "O" and any(map(_is_span, array.flat)):
            array = np.array([_seconds(item) for item in array.flat]).reshape(array.shape)
        elif kind == "m":
            array = _in_seconds(array)
        elif kind == "c":
            raise TypeError
        return np.array(array, dtype=np.float64, order="C")
    except IntertickError:
        raise
    except (TypeError, ValueError):
        raise error(f"{what} must be numbers, or timedeltas of a fixed unit") from None


def _is_timestamp(item: Any) -> bool:
    # pandas' NaT is a datetime, but unequal to itself.
    return isinstance(item, dt.date | dt.time | np.datetime64) and item == item


def _is_span(item: Any) -> bool:
    return isinstance(item, dt.timedelta | np.timedelta64)


def _seconds(item: Any) -> float:
    if not _is_span(item):
        return np.nan if item is None or item != item else float(item)
    # pandas' Timedelta has nanoseconds, which `total_seconds` drops.
    return float(_in_seconds(np.asarray(getattr(item, "asm8", np.timedelta64(item)))))


def _in_seconds(spans: np.ndarray) -> Floats:
    if np.datetime_data(spans.dtype)[0] == "generic":
        raise TypeError
    return spans / _ONE_SECOND
