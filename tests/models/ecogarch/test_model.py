import json

import numpy as np
import pytest
from scipy import stats

import intertick as it
from intertick.errors import FitError, InputError
from intertick.models import ACD, ECOGARCH
from tests.models.ecogarch import literal
from tests.models.ecogarch.literal import PAPER, POISSON

TRUE = {"omega": 0.2, "alpha": [0.1], "beta": [0.8], **PAPER}
VOLATILITY = ("a1", "theta", "gamma", "mu")


@pytest.fixture(scope="module")
def sample():
    return ECOGARCH(params=TRUE).simulate(3000, seed=1)


@pytest.fixture(scope="module")
def result(sample):
    return ECOGARCH().fit(*sample)


def test_recovers_the_parameters(result):
    assert result.converged
    assert result.n_estimated == 8
    for name, value in TRUE.items():
        gap = np.abs(np.subtract(result.params[name], value))
        assert gap < 3 * np.array(result.robust_std_errors[name]), name


def test_the_first_step_is_the_exponential_acd(sample):
    first = ACD(order=(2, 2)).fit(sample[0])
    both = ECOGARCH(order=(2, 2)).fit(*sample)
    psi = first.model.predict(sample[0])
    assert first.params.items() <= both.params.items()
    assert both.params["rate"] == pytest.approx(1 / np.mean(sample[0] / psi))
    np.testing.assert_array_equal(both.model.predict(sample[0]), psi)

    start = np.log(np.mean(sample[1] ** 2) * both.params["rate"]) - both.params["mu"]
    second = literal.run_filter(both.params, sample[0] / psi, sample[1], start)[1]
    assert both.loglik == pytest.approx(first.loglik + second)


def test_units_only_rescale_the_fit(sample, result):
    scaled = ECOGARCH().fit(sample[0] * 1e9, sample[1] * 1e-4).params
    scaled["mu"] -= 2 * np.log(1e-4)
    for name in VOLATILITY:
        assert scaled[name] == pytest.approx(result.params[name], rel=1e-4)


def test_sandwich_errors_match_the_spread_under_heavy_tails():
    truth, model = ECOGARCH(params=POISSON | PAPER), ECOGARCH(params=POISSON)
    fits = [model.fit(*truth.simulate(3000, seed, df=6)) for seed in range(60)]
    for name in VOLATILITY:
        spread = np.std([fit.params[name] for fit in fits], ddof=1)
        robust = np.mean([fit.robust_std_errors[name] for fit in fits])
        assert robust == pytest.approx(spread, rel=0.25), name
    assert all(fit.std_errors["gamma"] < fit.robust_std_errors["gamma"] for fit in fits)


@pytest.mark.parametrize("fixed", [POISSON, {"alpha": [0.0], "beta": [0.0]}])
def test_the_error_of_mu_includes_that_of_the_mean_wait(fixed):
    truth, model = ECOGARCH(params=POISSON | PAPER | {"gamma": 0.6}), ECOGARCH(params=fixed)
    fits = [model.fit(*truth.simulate(1000, seed)) for seed in range(100)]
    errors = [(fit.params["mu"] - PAPER["mu"]) / fit.robust_std_errors["mu"] for fit in fits]
    assert np.std(errors) == pytest.approx(1, abs=0.2)


def test_bootstrap_errors_agree_with_the_sandwich(sample, result):
    errors = ECOGARCH(bootstrap=60).fit(*sample).statistics["bootstrap_std_errors"]
    for name in ("alpha", *VOLATILITY):
        assert errors[name] == pytest.approx(result.robust_std_errors[name], rel=0.35), name


def test_the_bootstrap_is_seeded_and_skips_fixed_parameters(sample):
    model = ECOGARCH(bootstrap=3, params={"theta": 0.0})
    first, again, other = (
        model.fit(*sample, seed=seed).statistics["bootstrap_std_errors"] for seed in (0, 0, 1)
    )
    assert first == again != other
    assert first["theta"] is None


def test_ljung_box_passes_the_fit_and_rejects_a_constant_variance(sample, result):
    name = "Ljung-Box, squared return residuals"
    constant = ECOGARCH(params={"a1": 1.0, "theta": 0.0, "gamma": 0.0}).fit(*sample)
    assert result.statistics[name]["lags"] == 54
    assert result.statistics[name]["p_value"] > 0.01 > constant.statistics[name]["p_value"]
    assert name in result.summary()


@pytest.mark.parametrize("df", [None, 6])
def test_simulated_waits_and_jumps_have_their_laws(df):
    flat = POISSON | PAPER | {"theta": 0.0, "gamma": 0.0, "mu": 0.0, "rate": 4.0}
    durations, returns = ECOGARCH(params=flat).simulate(20_000, seed=2, df=df)
    law = stats.t(df, scale=0.5 * (1 - 2 / df) ** 0.5) if df else stats.norm(scale=0.5)
    assert stats.kstest(durations, stats.expon(scale=0.25).cdf).pvalue > 0.01
    assert stats.kstest(returns, law.cdf).pvalue > 0.01


def test_a_variance_uses_neither_its_own_wait_nor_its_own_return(sample, result):
    durations, returns = (series[:100].copy() for series in sample)
    before = result.model.predict_variance(durations, returns)
    durations[50], returns[50] = 30.0, 1.0
    after = result.model.predict_variance(durations, returns)
    np.testing.assert_array_equal(before[:51], after[:51])
    assert before[51] != after[51]


def test_an_unknown_return_leaves_the_variance_alone(sample, result):
    returns = sample[1].copy()
    returns[::100] = np.nan
    variances = result.model.predict_variance(sample[0], returns)
    np.testing.assert_array_equal(variances[::100], variances[1::100])
    assert ECOGARCH().fit(sample[0], returns).params["a1"] == pytest.approx(0.1, abs=0.04)


def test_a_bad_print_in_training_is_pointed_out(sample, result):
    returns = sample[1].copy()
    returns[1000:1002] = 1000.0, -1000.0
    assert "bad print" in ECOGARCH().fit(sample[0], returns).summary()
    assert not result.notes


@pytest.mark.parametrize(("theta", "lowest"), [(0.3, -2.0), (0.003, -0.3)])
def test_a_crash_is_not_read_as_a_calm(theta, lowest):
    model = ECOGARCH(params=POISSON | PAPER | {"a1": 1e-4, "theta": theta, "gamma": 0.0})
    before, after = model.predict_variance([1.0, 1.0], [-1e4, 0.0])
    assert lowest < np.log(after / before) < 0


def test_the_fit_does_not_chase_the_small_returns_after_brief_waits():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        durations = rng.exponential(size=2000)
        returns = rng.normal(0, durations**0.5)
        fitted = ECOGARCH(params=POISSON).fit(durations, returns).model
        errors = fitted.predict_variance(durations, returns) ** 0.5 - 1
        assert np.mean(errors**2) ** 0.5 < 0.1, seed


def test_a_peak_on_a_corner_of_the_likelihood_is_found_and_pointed_out(data):
    forecaster = {"name": "v", "clock": {"kind": "trade"}, "model": {"kind": "ecogarch"}}
    ticks = it.read_ticks(data / "formats" / "kraken-BCHEUR.csv")
    models = it.fit(ticks, {"forecaster": [forecaster]})
    fit = models.result(models.symbols[0], "v")
    assert fit.converged
    assert fit.robust_std_errors["theta"] is None
    assert "only the bootstrap" in fit.summary()


def test_the_fitted_model_is_plain_data_and_refits_to_itself(result):
    model = ECOGARCH(**json.loads(json.dumps(result.model.model_dump())))
    again = model.fit([1.0, 2.0], [0.0, np.nan])
    assert again.model == result.model
    assert again.n_estimated == 0


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (np.ones(5), "one log return for each duration"),
        (["up"] * 3000, "must be numbers"),
        (np.r_[0.0, np.inf, np.ones(2998)], "return 2 is inf"),
        (np.zeros(3000), "the price moves 0 times"),
        (np.full(3000, np.nan), "only 0 returns"),
        (np.full(3000, 1e-30), "too small"),
    ],
)
def test_unusable_returns_are_refused(sample, returns, message):
    with pytest.raises(FitError, match=message):
        ECOGARCH().fit(sample[0], returns)


@pytest.mark.parametrize(
    ("settings", "df", "message"),
    [
        ({}, None, "lacks omega"),
        ({"params": TRUE}, 2, "df must be above 2"),
        ({"params": TRUE | {"gamma": -0.1}}, None, "gamma must be finite and between 0"),
        ({"params": TRUE | {"mu": 900.0}}, None, "mu = 900 is out of range"),
        ({"params": TRUE, "mean_square": 1e-12}, None, "mu = -3 is out of range"),
        ({"order": (0, 1)}, None, "order"),
    ],
)
def test_unusable_settings_are_refused(settings, df, message):
    with pytest.raises(InputError, match=message):
        ECOGARCH(**settings).simulate(10, df=df)
