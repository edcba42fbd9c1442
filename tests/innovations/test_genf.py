"""The generalised F at its limits and in its far tails, where scipy has no digits."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from intertick import innovations as laws
from intertick.errors import InputError
from intertick.innovations.moments import log_exponential_moments
from tests.innovations.reference import scipy_law

FUNCTIONS = (laws.log_density, laws.log_survivor, laws.hazard, laws.mean_residual)
NESTED = {
    "exponential": {},
    "weibull": {"shape": 0.7},
    "gamma": {"shape": 3.0},
    "gengamma": {"a": 0.4, "m": 4.0},
    "lognormal": {"sigma": 1.2},
    "burr": {"a": 1.3, "eta": 0.4},
    "betaprime": {"variance": 0.6},
}
CHART = laws.LawCoordinates("genf", {})


def over(function, law, points):
    return np.array([function(law, x) for x in points])


def genf(a, m, eta):
    return laws.pack_law("genf", {"a": a, "m": m, "eta": eta})


class Given:
    """Stands for a nested law's coordinates, with the parameters as its point."""

    def __init__(self, name):
        self.name, self.published = name, dict


@pytest.mark.parametrize("name", CHART.nested)
def test_each_other_law_is_a_point_of_its_box(name):
    law = CHART.pack(CHART.point_of(Given(name), NESTED[name]))
    nested, tolerance = laws.pack_law(name, NESTED[name]), 1e-4 if name == "lognormal" else 1e-9
    x, p = [1e-4, 0.2, 1.0, 4.0, 150.0], [1e-12, 0.1, 0.5, 0.9, 1 - 1e-12]
    for function, points in (*((each, x) for each in FUNCTIONS), (laws.quantile, p)):
        expected = over(function, nested, points)
        if name == "lognormal":  # the limit is approached, so stay within three deviations
            points, expected = points[1:4], expected[1:4]
        assert_allclose(over(function, law, points), expected, rtol=tolerance)
    assert laws.variance(law) == pytest.approx(laws.variance(nested), rel=tolerance)


@pytest.mark.parametrize(
    ("params", "family", "shapes"),
    [((2.5, 1.0, 1.0), stats.fisk, (2.5,)), ((1.5, 1e12, 0.25), stats.gengamma, (4.0, -1.5))],
    ids=["log-logistic", "reciprocal generalised gamma"],
)
def test_limits_that_only_scipy_has(params, family, shapes):
    law, reference = genf(*params), family(*shapes, scale=1 / family.mean(*shapes))
    p = np.array([1e-6, 0.2, 0.5, 0.9, 1 - 1e-6])
    x = reference.ppf(p)
    assert_allclose(over(laws.quantile, law, p), x, rtol=1e-8)
    assert_allclose(over(laws.log_density, law, x), reference.logpdf(x), rtol=1e-8)
    assert_allclose(over(laws.log_survivor, law, x), np.log1p(-p), rtol=1e-8)


@pytest.mark.parametrize(("m", "n"), [(390.0, 390.0), (420.0, 420.0), (300.0, 4e4), (2e6, 3e6)])
def test_the_survivor_of_a_nearly_lognormal_law(m, n):
    a = np.sqrt(1 / m + 1 / n)
    law = genf(a, m, 1 / n)
    log_scale = special.betaln(m, n) - special.betaln(m + 1 / a, n - 1 / a)
    for z in (-7.0, -3.1, -2.9, -0.01, 0.01, 1.0, 2.9, 3.1, 12.0):
        logit = a * z + np.log(m / n)
        expected = special.betainc(n, m, special.expit(-logit))
        ended = special.betainc(m, n, special.expit(logit))
        found = laws.log_survivor(law, np.exp(logit / a + log_scale))
        assert_allclose([np.exp(found), -np.expm1(found)], [expected, ended], rtol=1e-6)


def test_far_tails_are_powers():
    a, m, n = 3.0, 2.0, 2.5
    law, log_beta = genf(a, m, 1 / n), special.betaln(m, n)
    log_scale = log_beta - special.betaln(m + 1 / a, n - 1 / a)
    for x in (1e20, 1e100, 1e300):
        tail = -n * a * (np.log(x) - log_scale) - np.log(n) - log_beta
        assert laws.log_survivor(law, x) == pytest.approx(tail, rel=1e-12)
        assert laws.hazard(law, x) * x == pytest.approx(a * n, rel=1e-9)
        assert laws.mean_residual(law, x) == pytest.approx(x / (a * n - 1), rel=1e-9)
        density = m * a * (-np.log(x) - log_scale) + np.log(a * x) - log_beta
        assert laws.log_density(law, 1 / x) == pytest.approx(density, rel=1e-12)
    lowest = np.exp(log_scale + (np.log(1e-300 * m) + log_beta) / (a * m))
    assert laws.quantile(law, 1e-300) == pytest.approx(lowest, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "point", [(1.0, 0.5, 0.0), (1.0, 1e-6, 0.0), (1.0, 1e-6, 0.4), (0.02, 5.0, 1.0)]
)
def test_scores_on_the_faces_of_the_box_and_in_the_straight_tails(point):
    for ln_x, (j, step) in itertools.product((-2.5, 0.1, 2.0), enumerate(1e-6 * np.eye(3))):
        here, near, far = (
            laws.log_density(CHART.pack(point + k * step), np.exp(ln_x)) for k in range(3)
        )
        score = laws.log_density_scores(CHART.pack(np.array(point)), ln_x)[2 + j]
        assert score == pytest.approx((4 * near - 3 * here - far) / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("params", [(0.8, 2.5, 0.2), (200.0, 0.01, 120.0)])
def test_exponential_moments(params):
    law = genf(*params)
    negative, positive = log_exponential_moments(law, np.array([-0.3, 0.1]))
    # By parts, E[exp(-r ε)] = 1 - r ∫ exp(-r x) S(x) dx.
    integral = integrate.quad(
        lambda x: np.exp(laws.log_survivor(law, x) - 0.3 * x), 0, 200, limit=200
    )
    assert np.exp(negative) == pytest.approx(1 - 0.3 * integral[0], rel=1e-6)
    assert positive == np.inf
    assert np.isfinite(log_exponential_moments(genf(2.0, 1.0, 0.0), np.array([0.1]))).all()


def test_acdms_density_with_its_parameters_renamed():
    kappa, eta, gamma, x = 5.0, 1.5, 0.8, np.array([0.1, 1.0, 7.0])
    log_gamma = special.gammaln
    scale = np.exp(
        log_gamma(kappa)
        + log_gamma(eta)
        - log_gamma(kappa + 1 / gamma)
        - log_gamma(eta - 1 / gamma)
    ) / eta ** (1 / gamma)
    density = gamma * x ** (kappa * gamma - 1) * (eta + (x / scale) ** gamma) ** (-eta - kappa)
    density *= eta**eta / scale ** (kappa * gamma) / special.beta(kappa, eta)
    assert_allclose(np.exp(over(laws.log_density, genf(gamma, kappa, 1 / eta), x)), density)
    assert_allclose(scipy_law("genf", {"a": gamma, "m": kappa, "eta": 1 / eta}).pdf(x), density)


@pytest.mark.parametrize(
    ("point", "note", "lost"),
    [
        ((1.0, 0.5, 0.0), "generalised gamma limit", []),
        ((1.0, 1e-6, 0.0), "lognormal limit (sigma = 1)", [0, 1, 2]),
        ((1.0, 1e-6, 0.4), "infinite m", [1]),
        ((1.0, 0.5, -np.log(0.01)), "too heavy", []),
    ],
)
def test_each_limit_is_named(point, note, lost):
    assert note in CHART.notes(np.array(point))[0]
    assert np.flatnonzero(~CHART.jacobian(np.array(point)).any(axis=1)).tolist() == lost


def test_unusable_parameters_are_refused():
    with pytest.raises(InputError, match=r"a > eta.*ACDm's eta is 1 / eta"):
        genf(0.8, 5.0, 1.5)
    with pytest.raises(InputError, match="sqrt"):
        genf(1e-3, 1.0, 0.0)
    with pytest.raises(InputError, match="no genf law"):
        laws.LawCoordinates("genf", {"a": 1e-3, "m": 1.0})
    assert laws.variance(genf(1.0, 2.0, 0.6)) == np.inf
