import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.signal import lfilter

from intertick.errors import FitError, InputError
from intertick.models import ACD
from tests.models.acd.reference import flat

TRUTH = ACD(long_run_mean=1, params={"alpha": [0.15], "beta": [0.7]})


@pytest.mark.parametrize("positive", [True, False])
def test_is_the_maximum_of_the_restricted_likelihood(positive):
    x = TRUTH.simulate(2000, seed=1)

    def loss(point):
        alpha, beta = point
        inputs = np.r_[x.mean(), 1 - alpha - beta + alpha * x[:-1]]
        psi = lfilter([1], [1, -beta], inputs)
        return np.sum(np.log(psi) + x / psi)

    top = minimize(loss, [0.15, 0.7], method="Nelder-Mead", options={"xatol": 1e-7})
    result = ACD(long_run_mean=1, positive=positive).fit(x)
    assert result.n_estimated == 2 and result.loglik == pytest.approx(-top.fun, abs=1e-6)
    assert_allclose(flat(result.params), [1 - top.x.sum(), *top.x], atol=1e-4)

    steps = 1e-4 * np.eye(2)
    hessian = [
        [sum(s * t * loss(top.x + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ]
    jacobian = np.array([[-1, -1], [1, 0], [0, 1]])
    expected = jacobian @ np.linalg.inv(np.array(hessian) / 4e-8) @ jacobian.T
    assert_allclose(result.covariance, expected, rtol=2e-3)


def test_the_samples_mean_gives_the_unit_fit_in_any_unit():
    x = 250 * TRUTH.simulate(2000, seed=2)
    result, unit = ACD(long_run_mean="sample").fit(x), ACD(long_run_mean=1).fit(x / x.mean())
    assert_allclose(flat(result.params), flat(unit.params) * [x.mean(), 1, 1], rtol=1e-6)
    assert result.model.forecast(x, 500)[-1] == pytest.approx(x.mean())
    assert result.n_estimated == 3
    assert result.model.fit(x).model == result.model


def test_errors_allow_for_the_estimated_mean():
    """With α and β known, all of ω's error is the mean's."""
    model = ACD(long_run_mean="sample", params={"alpha": [0.15], "beta": [0.7]})
    fits = [model.fit(TRUTH.simulate(3000, seed=seed)) for seed in range(200)]
    spread = np.std([fit.params["omega"] for fit in fits])
    for errors in ("std_errors", "robust_std_errors"):
        found = np.mean([getattr(fit, errors)["omega"] for fit in fits])
        assert found == pytest.approx(spread, rel=0.12)


def test_two_steps_are_about_as_precise_as_one_but_no_more():
    x = TRUTH.simulate(100_000, seed=3)
    two, one = ACD(long_run_mean="sample").fit(x), ACD().fit(x)
    for errors in ("std_errors", "robust_std_errors"):
        ratios = flat(getattr(two, errors)) / flat(getattr(one, errors))
        assert (ratios > 0.995).all() and (ratios < 1.1).all()


@pytest.mark.parametrize("settings", [{}, {"order": (2, 2)}, {"params": {"alpha": [0.3]}}])
def test_a_wandering_series_keeps_the_restriction(settings):
    rng = np.random.default_rng(4)
    x = np.exp(np.cumsum(rng.normal(0, 0.15, 1500))) * rng.exponential(size=1500)
    result = ACD(long_run_mean="sample", **settings).fit(x)
    omega, *lags = flat(result.params)
    assert result.converged and omega == pytest.approx(x.mean() * (1 - sum(lags)), rel=1e-3)


def test_a_mean_that_the_series_does_not_have_is_noted_or_refused():
    x = TRUTH.simulate(2000, seed=5)
    assert "the series' mean is 1.3" in ACD(long_run_mean=1).fit(1.35 * x / x.mean()).summary()
    with pytest.raises(FitError, match='rescale the series, or set long_run_mean = "sample"'):
        ACD(long_run_mean=1).fit(3 * x)
    with pytest.raises(FitError, match="censored spells have no known mean"):
        ACD(long_run_mean="sample").fit(x, upper=2 * x)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"long_run_mean": True}, "a number above zero"),
        ({"long_run_mean": 0}, "a number above zero"),
        ({"variant": "log1"}, '"linear" only'),
        ({"params": {"omega": 0.1}}, "leave omega out"),
        ({"params": {"omega": 0.2, "alpha": 0.1, "beta": 0.8}}, "leave omega out"),
        ({"params": {"alpha": 0.3, "beta": 0.8}}, "sum below 1"),
        ({"long_run_mean": "sample", "covariates": ["size"]}, "as a number"),
    ],
)
def test_refuses_bad_settings(bad, message):
    with pytest.raises(InputError, match=message):
        ACD(**{"long_run_mean": 1, **bad})
