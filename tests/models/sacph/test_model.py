import json

import numpy as np
import pytest
from scipy import stats

from intertick.errors import InputError
from intertick.models import SACPH
from tests.models.sacph import reference
from tests.models.sacph.reference import BOUNDS, censor, example


@pytest.fixture(scope="module", params=[None, 0.8], ids=["extreme value", "Burr II"])
def case(request):
    rng = np.random.default_rng(0)
    model = example(request.param, alpha=(0.6, 0.25), beta=(-0.3, -0.1, 0.05), gamma=(0.4, -0.2))
    z = rng.normal(1, 1, (80, 2))
    lower, upper = censor(model.simulate(80, seed=1, covariates=z), 0.3, rng)
    return model, lower, {"upper": upper, "covariates": z}, reference.run(model, lower, upper, z)


def test_errors_likelihood_and_probabilities_follow_the_paper(case):
    model, x, given, (phi, errors, log_p, _) = case
    assert model.residuals(x, **given) == pytest.approx(errors, abs=1e-9)
    assert model.fit(x, **given).loglik == pytest.approx(log_p.sum(), abs=1e-8)
    survivors = np.exp(
        reference.log_survivor(model.params["mu"] - phi[:, None], model.params.get("eta"))
    )
    assert model.probabilities(x, **given) == pytest.approx(1 - survivors, abs=1e-9)


def test_the_serial_test_is_equation_36_or_37(case):
    model, x, given, (_, errors, _, tilde) = case
    eta = model.params.get("eta")
    terms = errors[:-2] * (1 - (eta + 1) * tilde if eta else tilde - 1)[2:]
    expected = terms.sum() ** 2 / (terms**2).sum()
    found = model.serial_test(x, 2, **given, estimated=False)
    assert found == pytest.approx((2, expected, stats.chi2(1).sf(expected)), rel=1e-7)


def test_the_pit_is_equation_39_or_40(case):
    model, x, given, (phi, errors, _, _) = case
    eta, censored = model.params.get("eta"), x < given["upper"]
    pit = model.pit(x, **given)
    assert pit[censored] == pytest.approx(-np.expm1(reference.log_survivor(errors, eta))[censored])
    inside = np.flatnonzero(~censored & (x > BOUNDS[0]) & (x < BOUNDS[-1]))
    assert len(inside) > 20
    for i in inside:
        log_hazards = np.log(-reference.log_survivor(model.params["mu"] - phi[i], eta))
        hazard = np.exp(np.interp(np.log(x[i]), np.log(BOUNDS), log_hazards))
        assert pit[i] == pytest.approx(-np.expm1(-hazard))


def test_the_baseline_survivor_is_equation_11_or_32(case):
    model = case[0]
    expected = reference.log_survivor(np.array(model.params["mu"]), model.params.get("eta"))
    assert np.log(model.baseline_survivor()) == pytest.approx(expected)
    assert model.baseline_survivor(0.0) == [1.0]


def test_table_3_gives_table_6():
    hours = [0.5, *range(1, 10), 24, 28, 32, 36, 48, 72, 96, 120, 144, 168, 192, 240]
    mu = [-1.325, -0.360, 0.485, 0.900, 1.204, 1.401, 1.638, 1.834, 1.983, 2.083, 3.177]
    mu += [3.519, 3.775, 3.790, 3.995, 4.636, 5.415, 6.141, 7.107, 7.620, 8.655, 9.045]
    table = [0.032, 0.080, 0.166, 0.230, 0.286, 0.326, 0.378, 0.422, 0.457, 0.480, 0.714]
    table += [0.771, 0.808, 0.810, 0.836, 0.897, 0.943, 0.968, 0.985, 0.990, 0.995, 0.996]
    params = {"mu": mu, "alpha": [0.985], "beta": [-0.913], "eta": 0.801}
    model = SACPH(bounds=[f"{h}h" for h in hours], heterogeneity=True, params=params)
    assert 1 - model.baseline_survivor(at_mean=True) == pytest.approx(table, abs=0.002)
    assert model.probabilities([60.0])[0] == pytest.approx(table, abs=0.002)


@pytest.mark.parametrize("eta", [None, 0.8])
def test_simulated_spells_have_a_uniform_pit_and_the_forecast_mean(eta):
    model = example(eta)
    x = model.simulate(40_000, seed=2)
    assert np.array_equal(x[:50], model.simulate(50, seed=2))
    assert stats.kstest(model.pit(x), "uniform").pvalue > 0.01
    assert (x / model.predict(x)).mean() == pytest.approx(1, abs=0.02)


def test_settings_survive_json():
    model = example(0.8, gamma=(0.1,), covariates=["size"], covariate_ranges=[[0, 1, 2]])
    assert SACPH(**json.loads(json.dumps(model.model_dump()))) == model


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"order": (1, 11)}, "0 to 10"),
        ({"order": "best"}, '"auto"'),
        ({"order": "auto", "params": {"alpha": [0.5]}}, "cannot fix alpha"),
        ({"bounds": ["2s", "1s"]}, "must rise"),
        ({"params": {"mu": [0.0] * 12}}, "bounds as a list"),
        ({"bounds": [1, 2], "params": {"mu": [1, 0]}}, "mu must rise"),
        ({"bounds": [1, 2], "params": {"mu": [1]}}, "must be 2 numbers"),
        ({"params": {"alpha": [1.0]}}, "stationary"),
        ({"order": (2, 0), "params": {"alpha": [-0.7, 0.6]}}, "stationary"),
        ({"params": {"eta": 1}}, "heterogeneity = true"),
        ({"covariates": ["sise"]}, "did you mean 'size'"),
        ({"covariates": ["size", "size"]}, "twice"),
        ({"covariates": np.ones((3, 2))}, "a matrix goes to `fit`"),
        ({"covariates": ["size"], "covariate_ranges": [[2, 1, 0]]}, "least, mean, greatest"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(InputError, match=message):
        SACPH(**settings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SACPH().simulate(5), "lacks mu, alpha, beta"),
        (lambda: example().simulate(-1), "n must be an integer"),
        (lambda: example(gamma=[1.0]).predict([1.0]), "takes 1 covariates, not 0"),
        (lambda: example().serial_test([1.0, 2.0], lag=2), "from 1 to 1"),
        (lambda: example().probabilities([1.0], ["soon"]), "not a time span"),
        (lambda: example().baseline_survivor([-1.0]), "horizon"),
        (
            lambda: (
                example().with_settings(params={**example().params, "alpha": 0.99999}).simulate(1)
            ),
            "mu",
        ),
    ],
)
def test_bad_calls_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
