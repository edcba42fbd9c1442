"""Derivatives by the complex step: f'(x) = Im f(x + ih) / h, for a tiny h.

Nothing is subtracted, so they are exact to rounding, and need no second set of formulas. The
function must accept complex numbers, and use no `abs`, `min` or `max` on them.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from intertick.numerics.jit import Floats

# A power of two, so that dividing by it rounds nothing.
_STEP = 2.0**-120


def jacobian(function: Callable[[np.ndarray], ArrayLike], point: Floats) -> Floats:
    """The derivatives of a function's outputs (rows) in a point's coordinates (columns)."""
    if not len(point):
        return np.empty((np.size(function(point)), 0))
    return _slopes(np.array([function(each) for each in _nudged(point)]))


def with_jacobian(
    function: Callable[[np.ndarray], np.ndarray], point: Floats
) -> tuple[Floats, Floats]:
    """The outputs and `jacobian`, in one call of a function that takes a point in each row."""
    outputs = function(_nudged(point))
    return outputs[0].real, _slopes(outputs)


def _nudged(point: Floats) -> np.ndarray:
    """A copy of the point in each row, with the step added to one coordinate."""
    return point + _steps(len(point))


@cache
def _steps(size: int) -> np.ndarray:
    return 1j * _STEP * np.eye(size)


def _slopes(outputs: np.ndarray) -> Floats:
    return outputs.imag.T / _STEP
