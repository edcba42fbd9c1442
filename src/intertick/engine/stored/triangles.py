"""A symmetric matrix as text: its lower triangle by rows, as little-endian float64 in base64."""

import base64
import math
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from intertick.numerics.jit import Floats

# A matrix this large takes 200 KB. Larger ones could make a file of many symbols too big to load.
_MOST_ROWS = 200


def packed_triangle(matrix: Floats | None) -> str | None:
    if matrix is None or len(matrix) > _MOST_ROWS:
        return None
    lower = np.asarray(matrix)[np.tril_indices(len(matrix))]
    # One bit pattern for NaN, so that the same fit is the same file on any processor.
    return base64.b64encode(np.where(np.isnan(lower), np.nan, lower).astype("<f8").data).decode()


def unpacked_triangle(text: str | None) -> Floats | None:
    if text is None:
        return None
    lower = _numbers(text)
    size = math.isqrt(2 * len(lower))
    matrix, (rows, columns) = np.empty((size, size)), np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = lower
    return matrix


def _numbers(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f8")


def _checked(text: str) -> str:
    count = len(_numbers(text))
    size = math.isqrt(2 * count)
    if size * (size + 1) != 2 * count:
        raise ValueError(f"{count} numbers are no triangle of a matrix")
    return text


Triangle = Annotated[str, AfterValidator(_checked)]
