"""Derivatives by the complex step: f'(x) = Im f(x + ih) / h, for a tiny h.

Nothing is subtracted, so they are exact to rounding, and need no second set of formulas. The
function must accept complex numbers, and use no `abs`, `min` or `max` on them.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from intertick.numerics.jit import Floats

# A power of two, so that dividing by it rounds nothing.
_STEP = 2.0**-120


def jacobian(function: Callable[[np.ndarray], ArrayLike], point: Floats) -> Floats:
    """The derivatives of a function's outputs (rows) in a point's coordinates (columns)."""
    if not len(point):
        return np.empty((np.size(function(point)), 0))
    return with_jacobian(lambda points: np.array([function(each) for each in points]), point)[1]


def with_jacobian(
    function: Callable[[np.ndarray], np.ndarray], point: Floats
) -> tuple[Floats, Floats]:
    """The outputs and `jacobian`, in one call of a function that takes a point in each row."""
    outputs = function(point + 1j * _STEP * np.eye(len(point)))
    return outputs[0].real, outputs.imag.T / _STEP
