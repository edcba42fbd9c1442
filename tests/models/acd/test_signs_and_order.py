import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from intertick.errors import InputError
from intertick.models import ACD
from intertick.models.acd.problem import Problem
from tests.models.acd.reference import exact_sample, flat, literal_run

# A short memory on top of a long one, which takes negative second lags.
TWO_SPEEDS = {"omega": 0.004, "alpha": [0.17, -0.1595], "beta": [1.57, -0.5845]}
CYCLE = {"omega": 0.3, "alpha": [0.15, -0.1], "beta": [1.3, -0.65]}


def signed(params=None, **settings):
    return ACD(order=(2, 2), positive=False, params=params or {}, **settings)


@pytest.mark.parametrize("params", [TWO_SPEEDS, CYCLE])
def test_recovers_negative_coefficients(params):
    x = signed(params).simulate(5000, seed=1)
    result = signed().fit(x)
    assert result.converged and result.loglik > signed(params).fit(x).loglik
    assert (np.abs(flat(result.params) - flat(params)) < 4 * flat(result.std_errors)).all()
    assert result.loglik > ACD(order=(2, 2)).fit(x).loglik + 5


def test_a_long_series_screens_its_starts_and_still_reaches_the_top():
    x = signed(CYCLE).simulate(17_000, seed=6)
    assert signed().fit(x).loglik > signed(CYCLE).fit(x).loglik


def test_reaches_and_reproduces_acdm(data):
    x = np.loadtxt(data / "ibm-1990-durations.csv", skiprows=1)
    fits = json.loads((data / "ibm-1990-durations.acdm.json").read_text())
    theirs = fits["ACD(2,2)-exponential"]
    omega, *lags = theirs["params"].values()
    copied = signed({"omega": omega, "alpha": lags[:2], "beta": lags[2:]})
    assert copied.fit(x).loglik == pytest.approx(theirs["loglik"], abs=1e-8)
    result = signed().fit(x)
    assert result.converged and result.loglik > theirs["best_loglik"]


def test_psi_and_its_scores_stop_at_the_floor():
    model = signed(CYCLE, psi_start=1.0)
    x = model.simulate(120, seed=2)
    x[60] = 300.0
    means = model.predict(x)
    assert_allclose(means, literal_run(model, x)[0][:-1], rtol=1e-10)
    assert means.min() == pytest.approx(0.03) and "to its floor" in model.fit(x).summary()

    problem, point = Problem(signed(), exact_sample(x), 1.0, 1.0), np.r_[0.3, 0.15, -0.1, 0.8, -0.6]

    def loglik(at):
        return literal_run(signed(problem.coordinates.published(at), psi_start=1.0), x)[2].sum()

    slopes = [(loglik(point + h) - loglik(point - h)) / 2e-7 for h in 1e-7 * np.eye(5)]
    assert_allclose(problem.scored(point)[1], slopes, rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [signed(CYCLE), ACD(positive=False, params={"omega": 1.0, "alpha": -0.4, "beta": -0.3})],
)
def test_psi_stays_positive_and_recovers_whatever_arrives(model):
    calm, floor = model.simulate(3000, seed=3), 0.0999 * model.params["omega"]
    rough = np.r_[[1e-9] * 50, 604_800, 0.0, 604_800]
    assert calm.min() > 0 and model.predict(np.r_[rough, calm]).min() > floor
    assert model.forecast(rough, 40).min() > floor
    assert model.forecast(np.r_[rough, calm]) == pytest.approx(model.forecast(calm))


@pytest.mark.parametrize(
    ("beta", "root"), [([1.4, -0.5], 0.5**0.5), ([-1.5, 0.0], 1.4), ([0.5, -1.21], 1.1)]
)
def test_stationarity_is_judged_by_the_roots(beta, root):
    params = {"omega": 1.0, "alpha": [0.1 if beta[0] < 0 else 0.0, 0.0], "beta": beta}
    statistics = signed(params).fit([1.0, 2.0]).statistics
    assert statistics == {"persistence": pytest.approx(root), "stationary": root < 1}


def test_passes_over_a_maximum_that_would_drift():
    x = np.random.default_rng(2).exponential(size=500)
    result = ACD(positive=False).fit(x)
    assert "passed over a maximum" in result.summary()
    assert result.model.predict(np.random.default_rng(0).exponential(1.2, 20_000)).min() > 0.3


def test_bic_finds_the_order():
    for truth, order in (
        ({"alpha": [0.1], "beta": [0.8]}, (1, 1)),
        ({"alpha": [0.05, 0.25], "beta": [0.5]}, (2, 1)),
    ):
        x = ACD(order=order, params={"omega": 0.2, **truth}).simulate(4000, seed=4)
        result = ACD(order="auto").fit(x)
        assert result.model == ACD(order=order).fit(x).model
        table = result.statistics["BIC by order"]
        assert len(table) == 4 and table["(2, 2)"] == ACD(order=(2, 2)).fit(x).bic


def test_the_papers_rule_takes_the_least_ljung_box_statistic():
    x = ACD(params={"omega": 0.1, "alpha": 0.1, "beta": 0.8}).simulate(1500, seed=5)
    result, expected = ACD(order="ljung-box").fit(x), {}
    for order in ((1, 1), (2, 1), (1, 2), (2, 2)):
        errors = ACD(order=order).fit(x).model.residuals(x)
        errors -= errors.mean()
        terms = [(errors[k:] @ errors[:-k]) ** 2 / (1500 - k) for k in range(1, 16)]
        expected[str(order)] = 1500 * 1502 * sum(terms) / (errors @ errors) ** 2
    assert result.statistics["Ljung-Box by order"] == pytest.approx(expected)
    assert expected[str(result.model.order)] == pytest.approx(min(expected.values()))
    assert result.model.order != ACD(order="auto").fit(x).model.order


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"order": "best"}, '"auto", "ljung-box" or'),
        ({"order": "auto", "params": {"beta": [0.5]}}, "cannot fix alpha or beta"),
        ({"positive": False, "params": {"omega": -1.0}}, "omega must be"),
    ],
)
def test_refuses_bad_settings(bad, message):
    with pytest.raises(InputError, match=message):
        ACD(**bad)
