"""The test for remaining ACD, and the note that β is not identified."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import intertick as it
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.errors import InputError
from intertick.models import ACD
from intertick.models.acd import remaining
from intertick.models.acd.identification import constant_mean_p_value
from tests.markets import config, market
from tests.models.acd.reference import censored, exact_sample, flat, settings

TRUTH = ACD(params={"omega": 0.1, "alpha": [0.1], "beta": [0.8]})


def test_remaining_acd_matches_acdm(data):
    result = ACD().fit(np.loadtxt(data / "ibm-1990-durations.csv", skiprows=1))
    # The last digit depends on where the optimiser stops: at ACDm's own estimates it is 2.7093.
    assert result.remaining_acd_test(2, robust=False).statistic == pytest.approx(2.7088, abs=3e-4)
    test = result.remaining_acd_test(lags=2, robust=True)
    assert test.statistic == pytest.approx(2.9335, abs=1e-4)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 2))


@pytest.mark.parametrize("variant", ["linear", "log1", "log2"])
def test_remaining_acd_is_the_auxiliary_regressions(variant):
    model = ACD(**settings(variant, "weibull", (2, 1), gamma=[0.3], shape=0.8), psi_start=1.0)
    n, lags = 9000, 3
    z = np.random.default_rng(0).normal(size=n)
    x = model.simulate(n, seed=1, covariates=z)

    def log_means(shift):
        moved = model.with_settings(params=model._space().unflatten(flat(model.params) + shift))
        return np.log(moved.predict(x, covariates=z))

    def left_over(y, columns):
        return y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]

    a = np.column_stack([log_means(h) - log_means(-h) for h in 1e-6 * np.eye(6)[:5]])
    errors = x / np.exp(log_means(0))
    b = np.column_stack([np.roll(errors, j + 1) for j in range(lags)])
    b[:lags] = 0
    b, c = b / np.exp(log_means(0) - 0.3 * z)[:, None], errors - 1
    gain = np.sum(left_over(c, a) ** 2) - np.sum(left_over(c, np.hstack([a, b])) ** 2)
    robust = n - np.sum(left_over(np.ones(n), c[:, None] * left_over(b, a)) ** 2)
    result = model.fit(x, covariates=z)
    found = [result.remaining_acd_test(lags, robust).statistic for robust in (False, True)]
    assert_allclose(found, [n * gain / (c @ c), robust], rtol=1e-5)


def test_remaining_acd_has_its_size_and_power():
    longer = ACD(order=(2, 1), params={"omega": 0.2, "alpha": [0.02, 0.25], "beta": [0.5]})
    for truth, runs, least, most in ((TRUTH, 200, 0.02, 0.09), (longer, 20, 0.9, 1.0)):
        fits = [ACD().fit(truth.simulate(2000, seed)) for seed in range(runs)]
        for robust in (False, True):
            share = np.mean([fit.remaining_acd_test(2, robust).p_value < 0.05 for fit in fits])
            assert least <= share <= most


def test_remaining_acd_has_its_size_and_power_on_censored_spells():
    # Of infinite variance, under which a test on ε - 1 would reject too often.
    law = {"a": 1.2, "eta": 0.8}
    model = ACD(innovation="burr", params=TRUTH.params | law)

    def p_values(model, truth, runs):
        for seed in range(runs):
            lower, upper = censored(truth.simulate(1500, seed), 0.4, seed + 1000)
            yield model.fit(lower, upper=upper).remaining_acd_test().p_value

    assert stats.kstest([*p_values(model, model, 60)], "uniform").pvalue > 0.01
    longer = ACD(order=(2, 1), params={"omega": 0.15, "alpha": [0.0, 0.35], "beta": [0.5]})
    assert max(p_values(TRUTH, longer, 5)) < 0.05


def test_a_model_file_keeps_the_test_and_a_plain_fit_does_not_run_it(tmp_path, monkeypatch):
    ticks, settings = market(symbols=["A"]), config(model={"kind": "acd"})
    it.fit(ticks, settings).save(tmp_path / "m.json")
    stored = it.load_models(tmp_path / "m.json").result("A", "f")
    x = collect_spells(ticks, settings, "f")["A"].adjusted
    with monkeypatch.context() as patch:
        patch.delattr(remaining, "statistics")
        fresh = ACD().fit(x)
    for lags, robust in ((1, True), (2, False), (10, True)):
        expected = fresh.remaining_acd_test(lags, robust)
        assert stored.remaining_acd_test(lags, robust) == pytest.approx(expected, rel=1e-5)
    assert stored.remaining_acd_test(25, durations=x) == fresh.remaining_acd_test(25)
    assert fresh.remaining_acd_test(durations=x[:900]) != fresh.remaining_acd_test()
    for arguments, message in (
        ({"lags": 11}, "up to 10 lags; pass the series"),
        ({"lags": 0}, "from 1 to 100"),
        ({"lags": 1.5}, "from 1 to 100"),
        ({"robust": "no"}, "True or False"),
        ({"durations": x[:20]}, "at least 50 spells"),
        ({"durations": np.zeros(100)}, "vary too little"),
        ({"upper": x}, "give those too"),
    ):
        with pytest.raises(InputError, match=message):
            stored.remaining_acd_test(**arguments)


def test_independent_durations_leave_beta_unidentified():
    fits = [ACD().fit(np.random.default_rng(seed).exponential(size=1000)) for seed in range(60)]
    flagged = [fit for fit in fits if "beta is not identified" in fit.summary()]
    assert len(flagged) >= 55
    assert {fit.params["alpha"] == [0] for fit in flagged} == {True, False}
    for fit in flagged:
        assert fit.statistics == {"persistence": None, "stationary": None}
        assert np.isnan([flat(fit.std_errors), flat(fit.robust_std_errors)]).all()
        assert np.isnan(fit.covariance).all()


def test_what_is_identified_keeps_its_standard_error():
    rng = np.random.default_rng(1)
    z = rng.normal(size=4000)
    result = ACD(innovation="weibull").fit(rng.weibull(0.7, 4000) * np.exp(z / 2), covariates=z)
    assert "beta is not identified" in result.summary()
    assert result.std_errors["shape"] == pytest.approx(0.78 * 0.7 / 4000**0.5, rel=0.1)
    assert result.std_errors["gamma"][0] == pytest.approx(1 / 0.7 / 4000**0.5, rel=0.1)


def test_weak_dependence_is_still_identified():
    truth = ACD(params={"omega": 0.06, "alpha": [0.04], "beta": [0.9]})
    fits = [ACD().fit(truth.simulate(2000, seed)) for seed in range(30)]
    assert sum(fit.statistics["persistence"] is None for fit in fits) <= 2
    assert ACD().fit(truth.simulate(30_000, 1)).statistics["persistence"] > 0.9


@pytest.mark.parametrize("order", [(1, 1), (2, 1), (3, 1)])
def test_the_test_against_a_constant_mean_has_its_size(order):
    params = {"omega": 0.0, "alpha": [0.1] * order[0], "beta": [0.5], "sigma": 1.0}
    dynamics = ACD(variant="log1", innovation="lognormal", order=order, params=params)._dynamics()
    series = np.random.default_rng(2).lognormal(size=(600, 500))
    found = [constant_mean_p_value(dynamics, exact_sample(x), False) for x in series]
    assert 0.02 < np.mean(np.less(found, 0.05)) < 0.075
