"""Named parameters, some of them fixed, as the flat vector that an optimiser moves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from intertick.errors import InputError, quoted
from intertick.numerics.jit import Floats
from intertick.schema import suggest

# A number, a list or a list of lists for each name, as in a config's `params` table.
Params = dict[str, Any]


@dataclass(frozen=True)
class Parameter:
    """A model's parameter, which is a number or an array.

    Args:
        name: Its key in `params`.
        shape: Its shape as an array; () for a number.
        lower: The least valid value of each element.
        upper: The greatest.
    """

    name: str
    shape: tuple[int, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        if not isinstance(self.shape, tuple):
            raise TypeError(f"the shape of parameter {self.name} must be a tuple, such as (2,)")

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return math.prod(self.shape)

    def checked(self, value: Any) -> Floats:
        """Check a value of this parameter.

        Args:
            value: A number, or nested lists of numbers.

        Returns:
            The value as an array of the parameter's shape.

        Raises:
            InputError: If it has another shape, or is out of range.
        """
        try:
            array = np.asarray(value, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"parameter {self.name} must be numeric: {quoted(value)}") from None
        if array.shape != self.shape and not array.size == self.size <= 1:
            wanted = " by ".join(map(str, self.shape)) + " numbers" if self.shape else "one number"
            raise InputError(f"parameter {self.name} must be {wanted}, not {quoted(value)}")
        if not np.all(np.isfinite(array) & (array >= self.lower) & (array <= self.upper)):
            raise InputError(
                f"parameter {self.name} must be finite and between {self.lower:g} and "
                f"{self.upper:g}, not {quoted(value)}"
            )
        return array.reshape(self.shape)


class ParameterSpace:
    """All of a model's parameters laid end to end. `free` marks those left to estimate."""

    def __init__(self, parameters: Sequence[Parameter], fixed: Mapping[str, Any] | None = None):
        self.parameters = tuple(parameters)
        by_name = {parameter.name: parameter for parameter in parameters}
        self.fixed: dict[str, Floats] = {}
        for name, value in (fixed or {}).items():
            if name not in by_name:
                raise InputError(f"unknown parameter {quoted(name)}; {suggest(name, [*by_name])}")
            self.fixed[name] = by_name[name].checked(value)
        sizes = [parameter.size for parameter in parameters]
        self.lower = np.repeat([float(parameter.lower) for parameter in parameters], sizes)
        self.upper = np.repeat([float(parameter.upper) for parameter in parameters], sizes)
        self.free = np.repeat([name not in self.fixed for name in by_name], sizes).astype(bool)

    @property
    def missing(self) -> list[str]:
        """The names left to estimate."""
        return [p.name for p in self.parameters if p.size and p.name not in self.fixed]

    def flatten(self, values: Mapping[str, Any] | None = None) -> Floats:
        """The full vector: fixed values where there are any, else `values` (scalars broadcast)."""
        merged = {**(values or {}), **self.fixed}
        parts = [
            np.broadcast_to(merged[p.name], p.shape).ravel() for p in self.parameters if p.size
        ]
        return np.concatenate([np.empty(0), *parts])

    def unflatten(self, vector: Floats) -> Params:
        """Names and plain Python values, with None for NaN."""
        plain = np.where(np.isfinite(vector), vector, None)  # type: ignore[call-overload]
        ends = np.cumsum([parameter.size for parameter in self.parameters])
        return {
            p.name: plain[end - p.size : end].reshape(p.shape).tolist()
            for p, end in zip(self.parameters, ends, strict=True)
        }
