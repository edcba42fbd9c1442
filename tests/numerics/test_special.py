import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from scipy import special as sp

from intertick.numerics import special


def test_normal_tail_and_quantile():
    z = np.r_[np.linspace(-30, 60, 181), 1e3, 1e8]
    assert_allclose([special.log_normal_survivor(v) for v in z], sp.log_ndtr(-z), rtol=1e-12)
    p = np.r_[10.0 ** -np.arange(1, 300, 7), np.linspace(0.01, 0.99, 99), 1 - 1e-15]
    assert_allclose([special.normal_quantile(v) for v in p], sp.ndtri(p), rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("a", [0.01, 0.5, 1.0, 3.0, 40.0, 499.0, 501.0, 2e4])
def test_incomplete_gamma_in_both_tails(a):
    p = np.r_[10.0 ** -np.arange(1, 200, 6), 0.3, 0.5]
    for x in sp.gammainccinv(a, p):
        found = special.log_gamma_survivor(a, np.log(x / a))
        assert found == pytest.approx(np.log(sp.gammaincc(a, x)), rel=1e-10)
    for x in sp.gammaincinv(a, p):
        if x > 1e-300:
            found = special.log_gamma_survivor(a, np.log(x / a))
            assert_allclose(found, np.log1p(-sp.gammainc(a, x)), rtol=1e-9)


@pytest.mark.parametrize(("a", "x"), [(0.3, 2e3), (7.0, 1e6), (1e6, 1.1e6)])
def test_incomplete_gamma_beyond_underflow(a, x):
    scaled = integrate.quad(lambda t: np.exp((a - 1) * np.log1p(t / x) - t), 0, np.inf)[0]
    expected = (a - 1) * np.log(x) - x - sp.gammaln(a) + np.log(scaled)
    assert special.log_gamma_survivor(a, np.log(x / a)) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(("a", "b"), [(0.02, 3.0), (2.0, 1.0), (5.0, 6.0), (900.0, 0.7)])
def test_incomplete_beta(a, b):
    for logit in np.linspace(-40, 12, 53):
        expected = sp.betainc(a, b, sp.expit(logit))
        if expected > 1e-280:
            assert_allclose(np.exp(special.log_beta_cdf(a, b, logit)), expected, rtol=1e-9)
    far = -2000 * a - np.log(a) - sp.betaln(a, b)
    assert special.log_beta_cdf(a, b, -2000.0) == pytest.approx(far, rel=1e-12)
