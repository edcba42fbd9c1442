"""Checks on the arrays that users hand to a model's methods."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import FitError, InputError
from intertick.estimation.arrays import as_floats
from intertick.estimation.spells import checked_values
from intertick.models.filter import MOST_STEPS
from intertick.numerics.jit import Floats
from intertick.schema import checked_count, span_seconds

MOST_COVARIATES = 100


def checked_limits(durations: ArrayLike, upper: ArrayLike | None) -> tuple[Floats, Floats]:
    """Each spell's least and greatest possible length."""
    lower = checked_values(durations, allow_zero=upper is not None, estimate=False)
    if upper is None:
        return lower, lower
    longest = as_floats(upper, "the upper limits")
    if longest.shape != lower.shape:
        raise FitError(
            f"upper needs one limit for each of {len(lower)} spells, not {longest.shape}"
        )
    valid = (longest >= lower) & (longest > 0)
    if not valid.all():
        i = int(np.argmin(valid))
        raise FitError(
            f"spell {i + 1} runs from {lower[i]:g} to {longest[i]:g}; an upper limit must be above "
            "zero and at least the duration: equal if it is exact, inf if it has no limit"
        )
    return lower, longest


def checked_matrix(covariates: ArrayLike, rows: int) -> Floats:
    matrix = as_floats(covariates, "the covariates")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != rows or matrix.shape[1] > MOST_COVARIATES:
        raise InputError(
            f"covariates needs one row for each of {rows} spells and at most {MOST_COVARIATES} "
            f"columns, not the shape {matrix.shape}"
        )
    if (np.abs(matrix) > 1e100).any():
        row, column = np.argwhere(np.abs(matrix) > 1e100)[0]
        raise InputError(
            f"covariate {column + 1} of spell {row + 1} is {matrix[row, column]:g}; "
            "use NaN for an unknown value"
        )
    return matrix


def checked_horizons(horizons: ArrayLike) -> Floats:
    """Seconds, from numbers, timedeltas or spans such as "1h"."""
    listed: Any = [horizons] if np.ndim(horizons) == 0 else horizons
    try:
        seconds = np.array(
            [span_seconds(h if isinstance(h, str) else _one_number(h)) for h in listed]
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"horizons must be seconds or spans: {error}") from None
    if not (np.isfinite(seconds) & (seconds >= 0)).all():
        raise InputError("each horizon must be finite and not negative")
    return seconds


def _one_number(horizon: Any) -> float:
    return as_floats([horizon], "they").item()


def extended(given: Floats, name: str, rows: int, future: int) -> Floats:
    """With NaN for the future spells that it has no rows for."""
    if not given.ndim or not rows <= len(given) <= rows + future:
        further = f", and at most {future} more for those to come" if future else ""
        raise InputError(
            f"{name} needs one row for each of {rows} spells{further}, not the shape {given.shape}"
        )
    return np.concatenate([given, np.full((rows + future - len(given), *given.shape[1:]), np.nan)])


def checked_steps(steps: int) -> int:
    if checked_count(steps, "steps") > MOST_STEPS:
        raise InputError(f"steps must be at most {MOST_STEPS}, not {steps}")
    return int(steps)
