import numpy as np

from intertick.estimation.complex_step import jacobian, with_jacobian


def function(point):
    x, y = point[..., 0], point[..., 1]
    return np.stack([x * y, np.exp(x) / y, np.log(y)], axis=-1)


def test_the_derivatives_are_exact_to_rounding():
    x, y = point = np.array([0.3, 1e-6])
    expected = [[y, x], [np.exp(x) / y, -np.exp(x) / y**2], [0, 1 / y]]
    values, slopes = with_jacobian(function, point)
    np.testing.assert_allclose(values, function(point), rtol=1e-15)
    np.testing.assert_allclose(slopes, expected, rtol=1e-15)
    np.testing.assert_allclose(jacobian(function, point), expected, rtol=1e-15)


def test_a_point_without_coordinates_has_no_columns():
    assert jacobian(lambda point: [1.0, 2.0], np.empty(0)).shape == (2, 0)
