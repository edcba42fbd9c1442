"""Names for the places in a flat array, which is the only structure that kernels take."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from types import ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import lower_builtin, type_callable
from numpy.typing import ArrayLike

from intertick.numerics.jit import Floats


# A module, because numba compiles a module's attributes as constants.
class Layout(ModuleType):
    """Names the places in a flat array. Each name is an attribute, in Python and in kernels.

    A single number is read as `array[LAYOUT.name]`, and a part, which may have any length, as
    `part(array, LAYOUT.name)`. Only `pack` can make an array with parts, so they suit `theta`.
    A state starts as zeros: name its single numbers, and keep any vector after them, in
    `state[len(LAYOUT):]`.

    Args:
        *numbers: The names of the single numbers, in order.
        parts: The names of the parts.

    Examples:
        >>> THETA = it.models.Layout("omega", parts=["alpha"])
        >>> theta = THETA.pack(omega=0.1, alpha=[0.2, 0.3])
        >>> print(theta[THETA.omega], it.models.part(theta, THETA.alpha))
        0.1 [0.2 0.3]
    """

    def __init__(self, *numbers: str, parts: Sequence[str] = ()) -> None:
        super().__init__("layout")
        if isinstance(parts, str):
            raise TypeError(f"parts is a list of names, as in parts=[{parts!r}]")
        self._numbers, self._parts = numbers, tuple(parts)
        for place, name in enumerate((*numbers, *parts)):
            if hasattr(self, name):
                raise ValueError(f"the name {name!r} is already taken in this layout")
            # After the numbers, the array lists where each part starts and where the last ends.
            # A part's name is a pair of those places, so it cannot be misread as a number's.
            setattr(self, name, place if place < len(numbers) else (place, place + 1))

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if self._parts:
            raise TypeError(
                "a layout with parts has no fixed length, and cannot describe a state; "
                "keep a vector after the state's single numbers, in state[len(STATE):]"
            )
        return len(self._numbers)

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def pack(self, **values: ArrayLike) -> Floats:
        """Lay named values end to end.

        Args:
            **values: A value for every name. A part of several dimensions is flattened by rows.

        Returns:
            A new array of floats.
        """
        if wrong := values.keys() ^ {*self._numbers, *self._parts}:
            raise TypeError(f"missing from the values or the layout: {', '.join(sorted(wrong))}")
        head: list[Any] = [values[name] for name in self._numbers]
        for name, value in zip(self._numbers, head, strict=True):
            if not isinstance(value, int | float) and np.ndim(value):
                raise TypeError(f"{name} is not a single number; list it among the layout's parts")
        parts = [np.asarray(values[name]).ravel() for name in self._parts]
        if parts:
            head += accumulate(map(len, parts), initial=len(head) + len(parts) + 1)
        return np.concatenate([head, *parts], dtype=np.float64)


def part(array: Floats, name: tuple[int, int]) -> Floats:
    """Read one part of a packed array, in Python or in a kernel.

    Args:
        array: What `Layout.pack` made.
        name: The part, as an attribute of that layout.

    Returns:
        A view of the part, not a copy.
    """
    return array[int(array[name[0]]) : int(array[name[1]])]


def row_of(flat: Floats, width: int, index: int) -> Floats:
    """One row of a matrix that is stored row after row."""
    return flat[index * width : (index + 1) * width]


# Inside kernels, `part` and `row_of` are the code below. numba does not let a kernel that cannot
# allocate return a slice, and its own slicing would cost more than reading the numbers does.


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.ndim, array.layout) == (1, "C")


@type_callable(part)
def _type_part(_context: Any) -> Any:
    def result_type(array, name):  # type: ignore[no-untyped-def]
        is_pair = name == types.UniTuple(types.intp, 2)
        return array if _is_flat(array) and array.dtype == types.float64 and is_pair else None

    return result_type


@type_callable(row_of)
def _type_row_of(_context: Any) -> Any:
    return lambda flat, width, index: flat if _is_flat(flat) else None


@lower_builtin(part, types.Array, types.UniTuple)
def _lower_part(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    start, stop = (
        builder.fptosi(builder.load(builder.gep(array.data, [place])), cgutils.intp_t)
        for place in cgutils.unpack_tuple(builder, arguments[1])
    )
    return _view(context, builder, signature.return_type, array, start, stop)


@lower_builtin(row_of, types.Array, types.Integer, types.Integer)
def _lower_row_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    width, index = (
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(arguments[1:], signature.args[1:], strict=True)
    )
    start = builder.mul(index, width)
    return _view(context, builder, signature.return_type, array, start, builder.add(start, width))


def _view(context: Any, builder: Any, kind: Any, array: Any, start: Any, stop: Any) -> Any:
    """array[start:stop], whose ends are checked only under NUMBA_BOUNDSCHECK=1."""
    if context.enable_boundscheck:
        for end, limit in ((stop, array.nitems), (start, stop)):
            cgutils.do_boundscheck(context, builder, end, builder.add(limit, limit.type(1)))
    array.data = builder.gep(array.data, [start])
    array.nitems = builder.sub(stop, start)
    array.shape = cgutils.pack_array(builder, [array.nitems])
    return impl_ret_borrowed(context, builder, kind, array._getvalue())
