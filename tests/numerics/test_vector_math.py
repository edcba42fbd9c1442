import numpy as np
import pytest
from numba import njit

from intertick.numerics import vector_math

rng = np.random.default_rng(0)
WIDE = np.exp(rng.uniform(-700, 700, 5000))
SMALL = rng.uniform(-1, 1, 5000) * 10.0 ** rng.uniform(-20, 0, 5000)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.r_[rng.uniform(-708, 709, 5000), SMALL]),
        ("expm1", np.r_[rng.uniform(-50, 50, 5000), SMALL, -np.inf]),
        ("log", np.r_[WIDE, 1 + SMALL]),
        ("log1p", np.r_[WIDE, SMALL]),
    ],
)
def test_matches_numpy_with_the_same_bits_alone_and_in_a_loop(name, points):
    function = getattr(vector_math, name)

    @njit(error_model="numpy")
    def apply(values, out):
        for i in range(len(values)):
            out[i] = function(values[i])

    out = np.empty_like(points)
    apply(points, out)
    np.testing.assert_allclose(out, getattr(np, name)(points), rtol=1e-15)
    assert out.tolist() == [function(x) for x in points]


def test_exp_saturates():
    assert vector_math.exp(-np.inf) == vector_math.exp(-709.0) == 0
    assert vector_math.exp(np.inf) == pytest.approx(np.exp(709))
