import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from intertick.errors import FitError, InputError
from intertick.models import ACD
from intertick.models.acd.problem import Problem
from tests.innovations.reference import scipy_law
from tests.models.acd.reference import RECURSIONS, exact_sample, literal_terms, settings

CASES = [
    settings("linear", order=(1, 1)),
    settings("linear", "weibull", (2, 2), shape=0.7),
    settings("linear", "betaprime", (2, 0), variance=0.8),
    settings("log1", "gengamma", (1, 2), a=0.6, m=2.5),
    settings("log1", "burr", (2, 1), a=1.2, eta=0.3),
    settings("log1", "lognormal", (1, 1), sigma=1.1),
    settings("log2", "gamma", (2, 2), shape=1.5),
    settings("log2", order=(1, 1)),
]
each_case = pytest.mark.parametrize(
    "case", CASES, ids=lambda c: f"{c['variant']}-{c['innovation']}"
)


def flat(params):
    return np.hstack(list(params.values())).astype(float)


def unfitted(case, **params):
    return ACD(**{**case, "params": params})


@each_case
def test_likelihood_and_scores_match_the_literal_model(case):
    x = ACD(**case).simulate(150, seed=1)
    problem = Problem(unfitted(case), exact_sample(x), psi_start=1.5, unit=2.0)
    vector = next(problem.coordinates.starts(x))

    def terms(point):
        params = problem.coordinates.published(point)
        return literal_terms(ACD(**{**case, "params": params}, psi_start=1.5), x)

    vector[1 : problem.coordinates.size] += 0.01  # off the bounds
    steps = 1e-6 * np.eye(len(vector))
    scores = np.array([(terms(vector + step) - terms(vector - step)) / 2e-6 for step in steps])
    loglik, gradient, products = problem.scored(vector, products=True)
    assert loglik - len(x) * np.log(2.0) == pytest.approx(terms(vector).sum(), rel=1e-11)
    assert_allclose(gradient, scores.sum(axis=1), rtol=1e-5, atol=1e-5)
    assert_allclose(products, scores @ scores.T, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("products", [False, True])
def test_the_fast_kernel_equals_the_general_one_also_at_the_limits_of_psi(products):
    x = ACD(**CASES[0]).simulate(1000, seed=2)
    x[[100, 500]] = 1e13, 0.0
    problem = Problem(ACD(), exact_sample(x), psi_start=1.0, unit=1.0)
    vector = np.array([0.1, 0.1, 0.8])
    fast = problem.scored(vector, products=products)
    problem._is_basic = False
    for found, expected in zip(fast, problem.scored(vector, products=products), strict=True):
        assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("variant", RECURSIONS)
def test_scores_follow_the_online_step_through_an_extreme_spell(variant):
    case = settings(variant, "lognormal", sigma=1.0)
    x = ACD(**case).simulate(200, seed=7)
    x[100] = 1e12
    problem = Problem(unfitted(case), exact_sample(x), psi_start=1.0, unit=1.0)
    vector = np.r_[flat(case["params"])[:-1], 0.0]

    def loglik(point):
        model = ACD(**{**case, "params": problem.coordinates.published(point)}, psi_start=1.0)
        psi = model.predict(x)
        return (scipy_law("lognormal", model.params).logpdf(x / psi) - np.log(psi)).sum()

    slopes = [(loglik(vector + h) - loglik(vector - h)) / 2e-6 for h in 1e-6 * np.eye(len(vector))]
    value, gradient, _ = problem.scored(vector)
    assert value == pytest.approx(loglik(vector), rel=1e-11)
    assert_allclose(gradient, slopes, rtol=1e-5)


@each_case
def test_recovers_the_truth_in_any_unit(case):
    x = ACD(**case).simulate(20_000, seed=3)
    result, scaled = unfitted(case).fit(x), unfitted(case).fit(x * 1e9)
    assert result.converged and scaled.converged
    assert (np.abs(flat(result.params) - flat(case["params"])) < 4 * flat(result.std_errors)).all()
    assert scaled.loglik == pytest.approx(result.loglik - len(x) * np.log(1e9), abs=1e-4)
    assert_allclose(scaled.model.predict(x * 1e9), result.model.predict(x) * 1e9, rtol=1e-4)
    assert_allclose(flat(scaled.std_errors)[1:], flat(result.std_errors)[1:], rtol=1e-2)
    assert ACD(**json.loads(json.dumps(result.model.model_dump()))) == result.model


@pytest.mark.parametrize("case", [CASES[0], CASES[3], CASES[4]])
def test_fixing_a_parameter_at_its_estimate_leaves_the_others(case):
    x = 1000 * ACD(**case).simulate(3000, seed=4)
    full = unfitted(case).fit(x)
    for name, value in full.params.items():
        partial = unfitted(case, **{name: value}).fit(x)
        assert partial.converged and partial.params[name] == value
        assert partial.n_estimated == full.n_estimated - np.size(value)
        assert np.isnan(flat({name: partial.std_errors[name]})).all()
        assert_allclose(flat(partial.params), flat(full.params), rtol=2e-3, atol=1e-4)


@each_case
def test_with_everything_fixed_a_few_values_will_do(case):
    x = np.array([0.5, 3.0, 1.0])
    result = ACD(**case).fit(x)
    assert (result.params, result.n_estimated, result.converged) == (case["params"], 0, True)
    assert result.model.psi_start == 1.5
    assert result.loglik == pytest.approx(literal_terms(result.model, x).sum())


def test_robust_errors_hold_when_the_law_is_wrong():
    truth = ACD(**settings("linear", "weibull", (1, 1), shape=0.6))
    fits = [ACD().fit(truth.simulate(8000, seed=seed)) for seed in range(100)]
    spread = np.std([fit.params["alpha"] for fit in fits])
    assert np.mean([f.robust_std_errors["alpha"] for f in fits]) == pytest.approx(spread, rel=0.2)
    assert np.mean([f.std_errors["alpha"] for f in fits]) < 0.75 * spread


def test_a_long_series_fitted_from_its_head_reaches_the_top():
    x = ACD(**CASES[0]).simulate(250_000, seed=5)
    result = ACD().fit(x)
    assert result.converged and result.loglik > ACD(**CASES[0]).fit(x).loglik


def test_independent_durations_converge_to_a_constant():
    for seed in range(10):
        x = np.random.default_rng(seed).exponential(2.0, 2000)
        result = ACD().fit(x)
        assert result.converged
        assert 0 <= result.loglik + len(x) * (1 + np.log(x.mean())) < 6


def test_says_when_not_stationary():
    model = ACD(params={"omega": 0.1, "alpha": [0.3], "beta": [0.75]})
    result = model.fit([1.0, 2.0])
    assert result.statistics == {"persistence": 1.05, "stationary": False}
    assert "no long-run mean" in result.summary()


def test_zeros_need_the_quasi_likelihood():
    x = np.floor(ACD(**CASES[0]).simulate(2000, seed=6) * 5)
    assert ACD().fit(x).converged and ACD(variant="log2").fit(x).converged
    for model in (ACD(innovation="gamma"), ACD(variant="log1")):
        with pytest.raises(FitError, match=r"are zero.*exponential"):
            model.fit(x)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"order": (0, 1)}, "order"),
        ({"order": (1, 10**9)}, "order"),
        ({"params": {"alpha": [-0.1]}}, "alpha must be"),
        ({"params": {"shape": 1.0}}, "unknown parameter"),
        ({"innovation": "burr", "params": {"a": 0.5, "eta": 0.6}}, "a > eta"),
    ],
)
def test_refuses_bad_settings(bad, message):
    with pytest.raises(InputError, match=message):
        ACD(**bad)
