import numpy as np
import pytest
from numba.core.errors import TypingError

from intertick.numerics.jit import kernel
from intertick.numerics.layout import Layout, part, row_of

THETA = Layout("scale", "shift", parts=["none", "matrix", "last"])
VALUES = {"last": [7], "matrix": [[1, 2], [3, 4], [5, 6]], "none": [], "shift": 0.5, "scale": 2}


@kernel
def read(theta, row, out):
    own = row_of(part(theta, THETA.matrix), 2, row)
    out[0], out[1], out[2] = theta[THETA.scale], theta[THETA.shift], own[0] + own[-1]
    out[3], out[4] = len(part(theta, THETA.none)), part(theta, THETA.last)[0]
    own[0] = -1.0


@pytest.mark.parametrize("reader", [read, read.py_func], ids=["compiled", "python"])
def test_parts_are_views_that_read_the_same_in_python_and_in_kernels(reader):
    theta, out = THETA.pack(**VALUES), np.empty(5)
    reader(theta, 1, out)
    assert out.tolist() == [2, 0.5, 7, 0, 7]
    assert part(theta, THETA.matrix).tolist() == [1, 2, -1, 4, 5, 6]


def test_without_parts_the_array_is_just_the_numbers():
    state = Layout("b", "a")
    assert (list(state), len(state), state.pack(a=1, b=2).tolist()) == (["b", "a"], 2, [2, 1])


def test_a_wrong_name_is_refused():
    with pytest.raises(TypeError, match="last, lost"):
        THETA.pack(**{name.replace("last", "lost"): value for name, value in VALUES.items()})
    for names in [("a", "a"), ("pack",)]:
        with pytest.raises(ValueError, match="already taken"):
            Layout(*names)


def test_a_mix_up_of_numbers_and_parts_is_explained():
    with pytest.raises(TypeError, match="cannot describe a state"):
        len(THETA)
    with pytest.raises(TypeError, match="shift is not a single number"):
        THETA.pack(**VALUES | {"shift": [1, 2]})
    with pytest.raises(TypeError, match="list of names"):
        Layout(parts="alpha")


def test_a_part_cannot_be_read_as_a_number_nor_a_number_as_a_part():
    for mistake in (lambda x: x[THETA.last], lambda x: len(part(x, THETA.scale))):
        with pytest.raises(TypingError):
            kernel(mistake)(THETA.pack(**VALUES))
