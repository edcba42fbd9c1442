"""The terms of the flexible Fourier form: a polynomial, then cosines and sines."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from intertick.errors import InputError, quoted
from intertick.estimation.arrays import as_floats
from intertick.numerics.jit import Floats, kernel
from intertick.schema import NotBoolean

MOST_HARMONICS, MOST_DEGREE, USUAL_DEGREE = 20, 2, 1
Harmonics = Annotated[int, Field(ge=1, le=MOST_HARMONICS), NotBoolean]
Degree = Annotated[int, Field(ge=0, le=MOST_DEGREE), NotBoolean]


def fourier_terms(fractions: ArrayLike, harmonics: int, degree: int = 1) -> Floats:
    """Make the regressors of a flexible Fourier form, to give a model as `covariates`.

    Args:
        fractions: Each spell's place t in a cycle, such as the trading day or a contract's life,
            from 0 to 1. NaN where it is unknown.
        harmonics: How many pairs of a cosine and a sine, at most 20.
        degree: Of the polynomial, 0 to 2. With 0 the cycle's end joins its start.

    Returns:
        A row for each fraction: t to t^degree, then cos 2πt, sin 2πt, cos 4πt, sin 4πt and so on.

    Examples:
        >>> it.fourier_terms([0.0, 0.25], harmonics=1).round(2).tolist()
        [[0.0, 1.0, 0.0], [0.25, 0.0, 1.0]]
    """
    limits = (("harmonics", harmonics, MOST_HARMONICS), ("degree", degree, MOST_DEGREE))
    for name, value, most in limits:
        is_integer = isinstance(value, int | np.integer) and not isinstance(value, bool)
        if not is_integer or not 0 <= value <= most:
            raise InputError(f"{name} must be an integer from 0 to {most}, not {quoted(value)}")
    t = checked_fractions(fractions, "fractions")[:, None]
    terms, angles = np.empty((len(t), degree + 2 * harmonics)), t * np.arange(1, harmonics + 1)
    terms[:, :degree] = t ** np.arange(1, degree + 1)
    terms[:, degree::2] = np.cos(math.tau * angles)
    terms[:, degree + 1 :: 2] = np.sin(math.tau * angles)
    return terms


@kernel
def fourier_term(t: float, degree: int, column: int) -> float:
    """One element of `fourier_terms`."""
    if column < degree:
        return t ** (column + 1)
    angle = math.tau * (t * ((column - degree) // 2 + 1))
    return math.sin(angle) if (column - degree) % 2 else math.cos(angle)


def checked_fractions(fractions: ArrayLike, name: str) -> Floats:
    values = as_floats(fractions, f"the values of {name}")
    if values.ndim != 1:
        raise InputError(f"{name} must be one series, not an array of shape {values.shape}")
    outside = (values < 0) | (values > 1)
    if outside.any():
        first = int(np.argmax(outside))
        raise InputError(
            f"value {first + 1} of {name} is {values[first]:g}; each must lie from 0 to 1, as the "
            "time since the open over the length of the day does"
        )
    return values
