"""The fitted volatility, the covariance of both steps, and what a model file keeps of a result."""

import numpy as np
import pytest
from scipy import stats

import intertick as it
from intertick.errors import FitError, InputError
from intertick.models import ACD, ECOGARCH
from tests.models.ecogarch import literal
from tests.models.ecogarch.literal import PAPER, POISSON
from tests.models.ecogarch.market import config, ticks_at

TRUE = {"omega": 0.2, "alpha": [0.2], "beta": [0.6], **PAPER}


@pytest.fixture(scope="module")
def sample():
    return ECOGARCH(params=TRUE | {"mu": -16.0}).simulate(3000, seed=1)


@pytest.fixture(scope="module")
def result(sample):
    return ECOGARCH().fit(*sample)


def correlations(covariance):
    errors = np.sqrt(np.diag(covariance))
    return covariance / np.outer(errors, errors)


def test_the_fitted_volatility_is_the_papers_and_recovers_the_jumps():
    p, random = TRUE | {"rate": 2.0}, np.random.default_rng(2)
    deltas, jumps = random.exponential(0.5, 500), random.normal(0, 0.5**0.5, 500)
    returns, durations, psi = literal.draw(p, deltas, jumps), [], 1.0
    for delta in deltas:
        durations.append(psi * delta)
        psi = 0.2 + 0.2 * durations[-1] + 0.6 * psi
    states = literal.run_filter(p, deltas, returns)[0][:-1]
    before = [literal.left_limit(p, *pair) for pair in zip(states, deltas, strict=True)]

    fitted = ECOGARCH(params=p).fitted_volatility(durations, returns)
    np.testing.assert_allclose(fitted.volatility**2, np.exp(p["mu"] + np.array(before)))
    np.testing.assert_allclose(fitted.variance, fitted.volatility**2 / 2)
    np.testing.assert_allclose(fitted.jumps, jumps)
    np.testing.assert_allclose(fitted.time, np.cumsum(deltas))


def test_the_fitted_variances_are_those_of_the_likelihood(sample):
    durations, returns = sample[0], sample[1].copy()
    returns[::50] = np.nan
    result = ECOGARCH().fit(durations, returns)
    fitted = result.fitted_volatility()
    second = np.nansum(stats.norm.logpdf(returns, scale=fitted.variance**0.5))
    assert result.loglik == pytest.approx(ACD().fit(durations).loglik + second)
    np.testing.assert_array_equal(np.isnan(fitted.jumps), np.isnan(returns))
    assert np.isfinite(fitted.variance).all()


def test_the_predicted_variance_is_the_fitted_one_averaged_over_the_wait():
    model, returns = ECOGARCH(params=POISSON | PAPER), [0.3, -0.9, 0.1]
    waits, weights = np.polynomial.laguerre.laggauss(30)
    given = [model.fitted_volatility([1.0, 0.5, wait], returns).variance[-1] for wait in waits]
    assert given[0] > 2 * given[-1]
    assert model.predict_variance([1.0, 0.5, 7.0], returns)[-1] == pytest.approx(weights @ given)


def test_swapped_arguments_are_refused(result):
    with pytest.raises(FitError, match="give the durations first"):
        result.model.fitted_volatility([1.0, 2.0], np.array([1, 2], "m8[s]"))


def test_the_covariance_across_the_steps_is_what_refitting_the_second_gives(sample, result):
    held = result.model.with_settings(params={"rate": result.params["rate"]})

    def second_step(omega, alpha, beta):
        params = held.params | {"omega": omega, "alpha": [alpha], "beta": [beta]}
        fit = held.with_settings(params=params).fit(*sample)
        return fit.conf_int()["estimate"].to_numpy()[3:7], fit.robust_covariance[3:7, 3:7]

    first = result.conf_int()["estimate"].to_numpy()[:3]
    changes = [second_step(*first + h)[0] - second_step(*first - h)[0] for h in 0.002 * np.eye(3)]
    slopes, matrix = np.transpose(changes) / 0.004, result.robust_covariance
    across = slopes @ matrix[:3, :3]
    second = second_step(*first)[1] + across @ slopes.T
    expected = np.block([[matrix[:3, :3], across.T], [across, second]])
    assert np.abs(correlations(expected)[3:, :3]).max() > 0.3
    np.testing.assert_allclose(correlations(matrix[:7, :7]), correlations(expected), atol=0.01)
    np.testing.assert_allclose(np.diag(matrix)[:7], np.diag(expected), rtol=0.01)


def test_the_covariance_extends_the_acds(sample, result):
    first = ACD().fit(sample[0])
    np.testing.assert_allclose(result.robust_covariance[:3, :3], first.robust_covariance)
    np.testing.assert_allclose(result.covariance[:3, :3], first.covariance)
    assert np.linalg.eigvalsh(correlations(result.robust_covariance))[0] > 0


def test_the_bootstraps_covariance_is_kept_beside_the_others(sample, result):
    model = {"kind": "ecogarch", "bootstrap": 10, "params": {"theta": 0.0}}
    ticks = ticks_at(np.cumsum(sample[0]), np.cumsum(sample[1]))
    fit = it.fit(ticks, config(model=model)).result("X", "v")
    matrix, errors = fit.bootstrap_covariance, fit.statistics["bootstrap_std_errors"]
    omega, beta, theta = map(fit.parameter_names.index, ("omega", "beta[1]", "theta"))
    assert matrix[beta, beta] ** 0.5 == pytest.approx(errors["beta"][0])
    assert correlations(matrix)[omega, beta] < -0.7
    assert np.isnan(matrix[theta]).all()
    assert result.bootstrap_covariance is None


def test_the_plot_is_of_the_durations(result):
    from matplotlib import pyplot

    figure = result.plot()
    pyplot.close(figure)
    assert figure.get_suptitle().endswith("on the fitted series")


def test_only_fits_of_the_same_durations_and_returns_are_compared(sample, result):
    flat = ECOGARCH(params={"a1": 1.0, "theta": 0.0, "gamma": 0.0}).fit(*sample)
    assert it.compare([flat, result])["loglik"].to_list() == [result.loglik, flat.loglik]
    for other in (ACD().fit(sample[0]), ECOGARCH().fit(sample[0], sample[1][::-1])):
        with pytest.raises(InputError):
            it.compare([result, other])


def test_a_fit_from_a_file_has_the_covariance_and_the_acds_test(sample, tmp_path):
    ticks = ticks_at(np.cumsum(np.r_[0, sample[0]]), np.cumsum(np.r_[0, sample[1]]))
    it.fit(ticks, config(model={"kind": "ecogarch", "order": [1, 0]})).save(tmp_path / "m.json")
    stored = it.load_models(tmp_path / "m.json").result("X", "v")
    fresh, first = ECOGARCH(order=(1, 0)).fit(*sample), ACD(order=(1, 0)).fit(sample[0])
    np.testing.assert_allclose(np.diag(stored.covariance), np.diag(fresh.covariance), rtol=1e-3)
    for robust in (True, False):
        expected = first.remaining_acd_test(3, robust)
        assert expected.p_value < 0.001
        assert fresh.remaining_acd_test(3, robust) == expected
        assert stored.remaining_acd_test(3, robust).statistic == pytest.approx(expected[0], 1e-4)
    assert stored.remaining_acd_test(20, durations=sample[0]).lags == 20
    with pytest.raises(InputError, match="up to 10 lags"):
        stored.remaining_acd_test(20)
    with pytest.raises(InputError, match=r"use result\.model\.fitted_volatility"):
        stored.fitted_volatility()
