import itertools
from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from intertick import innovations as laws
from intertick.errors import InputError
from tests.innovations.reference import scipy_law

LAWS = [
    ("exponential", {}),
    ("weibull", {"shape": 0.4}),
    ("weibull", {"shape": 2.5}),
    ("gamma", {"shape": 0.2}),
    ("gamma", {"shape": 30.0}),
    ("gengamma", {"a": 0.4, "m": 4.0}),
    ("gengamma", {"a": 3.0, "m": 0.3}),
    ("lognormal", {"sigma": 1.7}),
    ("burr", {"a": 1.3, "eta": 0.4}),
    ("burr", {"a": 0.7, "eta": 0.01}),
    ("betaprime", {"variance": 0.3}),
    ("betaprime", {"variance": 5.0}),
    ("genf", {"a": 0.8, "m": 2.5, "eta": 0.2}),
    ("genf", {"a": 4.0, "m": 0.2, "eta": 1.5}),
]
each_law = pytest.mark.parametrize(("name", "params"), LAWS)


def over(function, law, points):
    return np.array([function(law, x) for x in points])


@each_law
def test_kernels_match_scipy(name, params):
    law, reference = laws.pack_law(name, params), scipy_law(name, params)
    p = np.array([1e-9, 1e-3, 0.05, 0.3, 0.5, 0.8, 0.99, 1 - 1e-6])
    assert_allclose(over(laws.quantile, law, p), reference.ppf(p), rtol=1e-7)
    x = np.r_[reference.ppf(p), reference.isf(1e-14)]
    assert_allclose(over(laws.log_density, law, x), reference.logpdf(x), rtol=1e-10, atol=1e-11)
    assert_allclose(over(laws.log_survivor, law, x), reference.logsf(x), rtol=1e-10, atol=1e-15)
    assert_allclose(over(laws.hazard, law, x), reference.pdf(x) / reference.sf(x), rtol=1e-9)


@each_law
def test_mean_residual_is_the_integral_of_the_survivor(name, params):
    law = laws.pack_law(name, params)
    for x in (0.01, 1.0, 8.0, 300.0, 1e4):
        claimed, here = laws.mean_residual(law, x), laws.log_survivor(law, x)

        def beyond(t, x=x, claimed=claimed, here=here):
            return np.exp(laws.log_survivor(law, x + claimed * np.exp(t)) - here + t)

        if here > -1e8:
            integral = integrate.quad(beyond, -25, 60, points=[-5, 0, 5], epsrel=1e-7)[0]
            assert integral == pytest.approx(1, rel=1e-7 if here > -1e3 else 1e-4)


@each_law
def test_moments_and_draws(name, params):
    law, reference = laws.pack_law(name, params), scipy_law(name, params)
    assert laws.log_moment(law, 1.0) == pytest.approx(0, abs=1e-12)
    assert laws.variance(law) == pytest.approx(reference.var(), rel=1e-9)
    draws = laws.sample(law, 20_000, np.random.default_rng(1))
    assert stats.kstest(draws, reference.cdf).pvalue > 0.001
    assert laws.mean_log(law) == pytest.approx(np.log(draws).mean(), abs=np.log(draws).std() / 35)


@each_law
def test_scores_and_jacobian_match_differences_whatever_is_fixed(name, params):
    subsets = (itertools.combinations(params.items(), size) for size in range(3))
    for fixed in map(dict, itertools.chain(*subsets)):
        chart = laws.LawCoordinates(name, fixed)
        point = chart.start(laws.sample(laws.pack_law(name, params), 500, np.random.default_rng(2)))
        published = chart.published(point)
        assert fixed.items() <= published.items()
        for ln_x in (-4.0, 0.01, 1.5):
            value, by_ln_x, *scores = laws.log_density_scores(chart.pack(point), ln_x)
            low, mid, high = scipy_law(name, published).logpdf(np.exp(ln_x + np.r_[-1e-5, 0, 1e-5]))
            assert_allclose([value, by_ln_x], [mid, (high - low) / 2e-5], rtol=1e-6, atol=1e-8)
            for j, step in enumerate(1e-6 * np.eye(len(point))):
                ends = [chart.published(point + sign * step) for sign in (-1, 1)]
                low, high = (laws.log_density(laws.pack_law(name, e), np.exp(ln_x)) for e in ends)
                assert scores[j] == pytest.approx((high - low) / 2e-6, rel=1e-5, abs=1e-6)
                slopes = [(ends[1][key] - ends[0][key]) / 2e-6 for key in published]
                assert_allclose(chart.jacobian(point)[:, j], slopes, rtol=1e-6)


@pytest.mark.parametrize("name", get_args(laws.Innovation))
def test_usable_at_every_corner_of_the_box(name):
    chart = laws.LawCoordinates(name, {})
    x = np.r_[0, np.geomspace(1e-30, 1e30, 241)]
    for corner in itertools.product(*[(p.lower, p.upper) for p in chart.parameters]):
        assert chart.notes(np.array(corner)) or not corner
        law = laws.pack_law(name, chart.published(np.array(corner)))
        tail = over(laws.log_survivor, law, x)
        assert np.isfinite(tail).all() and (np.diff(tail) <= 0).all()
        assert np.isfinite(over(laws.log_density, law, x)).all()
        assert (over(laws.hazard, law, x) >= 0).all()
        residual = over(laws.mean_residual, law, x)
        assert np.isfinite(residual).all() and (residual > 0).all()
        for p in (1e-6, 0.4, 0.6, 0.999):
            if (point := laws.quantile(law, p)) > 1e-300:
                assert -np.expm1(laws.log_survivor(law, point)) == pytest.approx(p, rel=1e-6)


def test_gengamma_reaches_the_lognormal_and_says_so():
    chart = laws.LawCoordinates("gengamma", {})
    point = np.array([1.5, chart.parameters[1].lower])
    assert "lognormal limit" in chart.notes(point)[0]
    law = laws.pack_law("gengamma", chart.published(point))
    limit = laws.pack_law("lognormal", {"sigma": 1.5})
    for function in (laws.log_density, laws.log_survivor, laws.mean_residual, laws.quantile):
        x = [0.001, 0.3, 0.99]
        assert_allclose(over(function, law, x), over(function, limit, x), rtol=1e-4)


def test_burr_needs_a_mean_and_may_lack_a_variance():
    with pytest.raises(InputError, match="a > eta"):
        laws.pack_law("burr", {"a": 0.5, "eta": 0.5})
    assert laws.variance(laws.pack_law("burr", {"a": 1.0, "eta": 0.6})) == np.inf
