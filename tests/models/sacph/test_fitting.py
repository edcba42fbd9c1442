import json

import numpy as np
import pytest
from scipy import optimize

from intertick.errors import FitError, InputError
from intertick.models import SACPH
from intertick.models.sacph import coordinates
from tests.models.sacph.reference import BOUNDS, censor, example


def flat(params):
    return np.concatenate([np.array(value, float, ndmin=1) for value in params.values()])


@pytest.mark.parametrize("eta", [None, 0.8])
def test_the_gradient_matches_differences_of_the_likelihood(eta):
    rng = np.random.default_rng(0)
    model = example(eta, alpha=(0.6, 0.2), beta=(-0.4,), gamma=(0.3,))
    z = rng.normal(size=(2500, 1))
    sample = model._sample(*censor(model.simulate(2500, 1, covariates=z), 0.2, rng), z)
    space = coordinates.Coordinates(
        model.with_settings(params={}).with_settings(covariates=1)._space(),
        np.array([0.5]),
        np.array([2.0]),
    )
    point = np.array([-2, -1.5, -1, -1, -0.5, 0, 0.9, 0.2, 0.4, 0.5, 0.7][: 11 if eta else 10])
    centred, jacobian = space.centred(point)

    def loglik(moved):
        return sample.loglik(space.centred(moved)[0])[0]

    steps = 1e-5 * np.eye(len(point))
    expected = [(loglik(point + step) - loglik(point - step)) / 2e-5 for step in steps]
    assert sample.loglik(centred)[1] @ jacobian == pytest.approx(expected, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("eta", [None, 0.8])
def test_parameters_are_recovered_with_censoring_and_covariates(eta):
    rng = np.random.default_rng(1)
    truth = example(eta, gamma=(0.5, -0.002))
    z = rng.normal([0, 100], [1, 100], (20_000, 2))
    lower, upper = censor(truth.simulate(len(z), 2, covariates=z), 0.15, rng)
    result = SACPH(bounds=BOUNDS, heterogeneity=bool(eta)).fit(lower, upper=upper, covariates=z)
    errors = flat(result.robust_std_errors)
    assert result.converged
    assert np.abs((flat(result.params) - flat(truth.params)) / errors).max() < 3.5
    assert errors == pytest.approx(flat(result.std_errors), rel=0.1)
    assert result.robust_std_errors["alpha"][0] < 0.01
    assert result.statistics["censored spells"] == pytest.approx(3000, rel=0.1)
    again = result.model.fit(lower, upper=upper, covariates=z)
    assert (again.loglik, again.n_estimated) == (pytest.approx(result.loglik, abs=1e-6), 0)


def test_the_peak_and_its_standard_errors_match_a_generic_optimiser():
    x = example().simulate(3000, seed=3)
    model = SACPH(bounds=[0.2, 1.0])
    result = model.fit(x)

    def loss(v):
        return -model.with_settings(params={"mu": v[:2], "alpha": v[2], "beta": v[3]}).fit(x).loglik

    peak, steps = flat(result.params), 1e-4 * np.eye(4)
    polished = optimize.minimize(
        loss,
        peak,
        method="Nelder-Mead",
        bounds=[(v - 0.05, v + 0.05) for v in peak],
        options={"maxfev": 100},
    )
    assert polished.fun > -result.loglik - 1e-4
    hessian = [
        [
            loss(peak + a + b) - loss(peak + a - b) - loss(peak - a + b) + loss(peak - a - b)
            for a in steps
        ]
        for b in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-8)))
    assert flat(result.std_errors) == pytest.approx(expected, rel=0.01)


def test_without_dynamics_the_baseline_is_the_histogram():
    x = example().simulate(1000, seed=4)
    fitted = SACPH(order=(0, 0), bounds=BOUNDS).fit(x).model
    assert fitted.baseline_survivor() == pytest.approx((x[:, None] > BOUNDS).mean(axis=0), abs=1e-5)


@pytest.mark.parametrize("name", ["mu", "alpha", "beta", "eta"])
def test_any_parameter_can_be_fixed(name):
    truth = example(0.8)
    x = truth.simulate(3000, seed=5)
    result = truth.with_settings(params={name: truth.params[name]}).fit(x)
    assert result.converged
    assert result.params[name] == truth.params[name]
    assert np.isnan(flat({name: np.array(result.std_errors[name], dtype=float)})).all()
    assert 0 < result.loglik - truth.fit(x).loglik < 12


@pytest.mark.parametrize(
    ("alpha", "beta"), [((), ()), ((0.6,), ()), ((), (0.6,)), ((0.95,), (-0.8,))]
)
def test_bic_finds_the_order(alpha, beta):
    x = example(alpha=alpha, beta=beta).simulate(5000, seed=6)
    result = SACPH(order="auto", bounds=BOUNDS).fit(x)
    assert result.model.order == (len(alpha), len(beta))
    assert result.bic == pytest.approx(min(result.statistics["BIC by order"].values()))


def test_the_unit_of_time_does_not_matter():
    x = np.ceil(example().simulate(2000, seed=7) * 10) / 10
    seconds, nanoseconds = SACPH().fit(x), SACPH().fit(x * 1e9)
    assert flat(nanoseconds.params) == pytest.approx(flat(seconds.params))
    assert nanoseconds.model.predict(x * 1e9) == pytest.approx(seconds.model.predict(x) * 1e9)


def test_empty_bins_stay_possible_but_rare():
    x = np.ceil(example().simulate(2000, seed=8))
    result = SACPH(bounds=[0.1, 0.5, 1, 1.5, 2, 5, 1e4, 1e5]).fit(x)
    chances = np.diff(result.model.probabilities(x), prepend=0, append=1).mean(axis=0)
    assert result.converged
    assert "empty bins: 5" in result.summary()
    assert ((chances[[0, 1, 3, 7, 8]] > 0.1 / 2000) & (chances[[0, 1, 3, 7, 8]] < 3 / 2000)).all()
    json.dumps([result.params, result.robust_std_errors, result.statistics], allow_nan=False)


def test_limits_of_the_data_are_noted():
    z = np.column_stack([np.full(3000, 0.1), np.random.default_rng(10).uniform(-2, 2, 3000)])
    # These errors have an upper limit, so any heterogeneity would make the fit worse.
    x = np.exp(z[:, 1] - np.random.default_rng(11).exponential(size=3000))
    result = SACPH(order=(0, 0), heterogeneity=True).fit(x, covariates=z)
    assert result.params["gamma"][0] == 0
    assert "covariate 1 is constant" in result.summary()
    assert "no unobserved heterogeneity" in result.summary()


def test_the_serial_test_has_its_size_and_finds_a_missing_lag():
    p_values = []
    for seed in range(100):
        x = example().simulate(600, seed)
        result = SACPH(bounds=BOUNDS).fit(x)
        p_values.append(result.statistics["serial dependence p-value"]["lag 1"])
    assert result.model.serial_test(x).p_value == pytest.approx(p_values[-1], abs=1e-5)
    assert np.quantile(p_values, [0.2, 0.5, 0.8]) == pytest.approx([0.2, 0.5, 0.8], abs=0.12)
    assert SACPH(order=(0, 0)).fit(x).model.serial_test(x).p_value < 0.001


@pytest.mark.filterwarnings("error")
def test_an_explosive_recursion_overflows_quietly():
    model, x = example(alpha=(0.5,), beta=(2.5,)), example().simulate(20_000, seed=9)
    with np.errstate(all="ignore"):
        gradient = model._checked_sample(x, None, None, None).loglik(model._centred())[1]
    assert not np.isfinite(gradient).all()
    assert np.isfinite(model.fit(x).loglik)
    assert model.serial_test(x) == (1, None, None)


X = np.linspace(0.1, 5, 100)


@pytest.mark.parametrize(
    ("settings", "x", "given", "message"),
    [
        ({}, X[:10], {}, "only 10 spells"),
        ({}, np.ones(100), {}, "equal"),
        ({}, X - 0.1, {}, "value 1 is 0"),
        ({"bounds": [10, 20]}, X, {}, "one bin"),
        ({}, X, {"upper": X * np.inf}, "one bin"),
        ({}, X, {"upper": X[1:]}, "one limit for each"),
        ({}, X, {"upper": X - 0.01}, "spell 1 runs from"),
        ({}, X, {"upper": X * np.nan}, "spell 1 runs from"),
        ({}, X, {"covariates": np.ones((99, 2))}, "one row for each"),
        ({}, X, {"covariates": X * np.inf}, "covariate 1 of spell 1"),
        ({}, X, {"covariates": ["a"] * 100}, "must be numbers"),
    ],
)
def test_unusable_data_are_explained(settings, x, given, message):
    with pytest.raises((FitError, InputError), match=message):
        SACPH(**settings).fit(x, **given)
