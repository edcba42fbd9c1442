import math

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import hyp1f1

from intertick.models.ecogarch import volatility
from intertick.models.ecogarch.fitting import climb
from intertick.models.ecogarch.likelihood import QuasiLikelihood
from tests.models.ecogarch import literal
from tests.models.ecogarch.literal import PAPER


def packed(params):
    return volatility.pack(np.array([*params.values()]), None)


@pytest.mark.parametrize("s", [1e-4, 0.3, 3.0, 100.0, 1e6])
def test_kummer_matches_scipy(s):
    for z in (-1e7, -300.0, -20.0, -1.0, -1e-9, 0.0, 1.0, 14.0):
        assert volatility._kummer(s, z) == pytest.approx(hyp1f1(1, s + 1, z), rel=1e-9)


@pytest.mark.parametrize(
    "changes", [{}, {"a1": 1e-4}, {"a1": 0.01, "rate": 2.0}, {"a1": 50.0}, {"gamma": 0.0}]
)
@pytest.mark.parametrize("x", [-7.0, -6.9, -2.0, 0.0, 7.0])
def test_next_variance_matches_quadrature_down_to_the_floor(changes, x):
    p = PAPER | changes
    expected = literal.mean_variance(p, x, floor=-volatility.REACH)
    assert volatility.next_variance(packed(p), p["mu"] + x) == pytest.approx(expected, rel=1e-7)


def test_likelihood_matches_the_literal_filter():
    p = PAPER | {"rate": 2.0}
    deltas, returns = literal.sample(500, 1, p)
    loglik = climb(QuasiLikelihood(deltas, returns, p, None), len(returns), None).optimum.loglik
    assert loglik == pytest.approx(literal.run_filter(p, deltas, returns)[1], rel=1e-11)


@pytest.mark.parametrize("fixed", [{}, {"mu": -3.0}])
@pytest.mark.parametrize(
    ("theta", "gamma", "hit_limits"),
    [(-0.08, 0.35, False), (-0.08, 0.35, True), (-0.5, 0.2, True), (-0.001, 0.01, True)],
)
def test_scores_are_the_gradient(fixed, theta, gamma, hit_limits):
    deltas, returns = literal.sample(400, 2)
    if hit_limits:
        returns[100:103], deltas[200], returns[200:205] = (9.0, -90.0, 200.0), 1e4, 0.0
    step = QuasiLikelihood(deltas, returns, fixed, 0.05)
    point = np.array([math.log(0.03), theta, gamma, 0.01])
    numeric = approx_fprime(point, lambda x: step.objective(x)[0], 1e-8)
    free = step.space.free
    np.testing.assert_allclose(step.objective(point)[1][free], numeric[free], 1e-4, 1e-3)


def test_generated_returns_match_the_literal_process():
    rng = np.random.default_rng(3)
    deltas, jumps, returns = rng.exponential(size=300), rng.normal(size=300), np.empty(300)
    volatility.generate(packed(PAPER), deltas, jumps, returns)
    np.testing.assert_allclose(returns, literal.draw(PAPER, deltas, jumps), rtol=1e-11)


@pytest.mark.parametrize("fixed", [{}, {"mu": -3.0}, {"a1": 0.1, "theta": -0.1}])
def test_plain_errors_match_the_literal_likelihoods_curvature(fixed):
    deltas, returns = literal.sample(1500, 4)
    step = QuasiLikelihood(deltas, returns, fixed | {"rate": 1.0}, 0.1)
    estimate = climb(step, len(returns), None)
    fitted = dict(zip(PAPER, estimate.values, strict=True))
    free = [name for name in PAPER if name not in {*fixed, "rate"}]

    def loglik(point):
        p = fitted | dict(zip(free, point, strict=True))
        return literal.run_filter(p, deltas, returns, math.log(0.1) - p["mu"])[1]

    point = np.array([fitted[name] for name in free])
    hessian = approx_fprime(point, lambda x: approx_fprime(x, loglik, 2e-5), 2e-5)
    (plain, _), _ = step.covariances(estimate.optimum.vector, on_corner=estimate.on_corner)
    errors = np.sqrt(np.diag(plain))
    assert estimate.optimum.converged
    assert {name: fitted[name] for name in fixed} == fixed
    assert [name for name, error in zip(PAPER, errors, strict=True) if error > 0] == free
    np.testing.assert_allclose(errors[errors > 0], np.diag(np.linalg.inv(-hessian)) ** 0.5, 0.01)
