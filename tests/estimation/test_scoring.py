import numpy as np
import pytest
from scipy.optimize import lsq_linear

from intertick.estimation.parameters import Parameter, ParameterSpace
from intertick.estimation.scoring import maximise_by_scoring


@pytest.mark.parametrize("seed", range(10))
def test_one_step_solves_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(12, 6)) + 2 * rng.normal(size=(12, 1)), rng.normal(size=12)
    space = ParameterSpace([Parameter("free", (5,), -0.1, 0.2), Parameter("held")], {"held": 0.3})
    calls = []

    def scored(vector):
        calls.append(vector)
        residual = target - design @ vector
        return -residual @ residual / 2, design.T @ residual, design.T @ design

    best = maximise_by_scoring(scored, space, space.flatten({"free": -0.1}), 12)
    expected = lsq_linear(design[:, :5], target - 0.3 * design[:, 5], (-0.1, 0.2), "bvls").x
    assert best.converged and len(calls) == 2
    np.testing.assert_allclose(best.vector, [*expected, 0.3], atol=1e-7)


def test_a_wrong_gradient_is_not_called_converged():
    def scored(vector):
        return -vector @ vector, np.ones(1), np.eye(1)

    space = ParameterSpace([Parameter("x")])
    assert not maximise_by_scoring(scored, space, np.ones(1), 1).converged
