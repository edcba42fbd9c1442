"""A fit's covariance and tests, however it was made or stored."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import intertick as it
from intertick.estimation.result import DENSITY
from intertick.models import PACD, Auto
from tests.models.pacd import literal

TESTS = Path(__file__).parents[2]
TRUTH = {"omega": [0.3, 0.9, 0.5], "alpha": [0.4, 0.2, 0.3], "beta": [0.3, 0.6, 0.4]}
VALUES = PACD(innovation="betaprime", params={**TRUTH, "variance": [0.2, 0.5, 0.3]}).simulate(
    600, 1
)
QUESTIONS = [("mean", None), ("variance", None), ("mean", (2, 0)), ("variance", (0, 1))]


def test_the_robust_covariance_is_that_of_each_values_influence():
    result, seasons = PACD(period=3, estimator="exponential").fit(VALUES), np.arange(600) % 3

    def log_means(vector):
        params = {"omega": vector[:3], "alpha": vector[3:6, None], "beta": vector[6:, None]}
        return np.log(literal.means(params, VALUES, seasons, VALUES.mean()))

    vector = np.concatenate([np.ravel(result.params[name]) for name in TRUTH])
    steps = 1e-6 * np.eye(9)
    slopes = np.column_stack([log_means(vector + h) - log_means(vector - h) for h in steps]) / 2e-6
    errors, variance = (
        VALUES / np.exp(log_means(vector)) - 1,
        np.tile(result.params["variance"], 200),
    )
    on_means = slopes @ np.linalg.inv(slopes.T @ slopes)
    on_variance = errors**2 - variance - 2 * variance * errors
    members = np.eye(3)[seasons] / 200
    influence = np.hstack([errors[:, None] * on_means, on_variance[:, None] * members])
    assert_allclose(result.robust_covariance, influence.T @ influence, rtol=1e-4, atol=1e-9)
    usual = members.T @ (errors * on_variance)
    assert_allclose(result.covariance[:9, 9:], on_means.T @ members * usual, rtol=1e-4, atol=1e-9)
    assert np.linalg.eigvalsh(result.covariance)[0] > 0
    assert result.likelihood_of != DENSITY


def test_fixed_parameters_have_no_covariance_and_no_test():
    result = PACD(order=(1, 0), params={"variance": [0.2, 0.5, 0.3]}).fit(VALUES)
    assert_array_equal(np.isnan(np.diag(result.covariance)), [False] * 6 + [True] * 3)
    assert result.wald_test("variance") == (None, 0, None) and result.wald_test().df == 4


def test_autos_winner_has_the_same_tests():
    own, winner = PACD(period=3).fit(VALUES), Auto(candidates=[PACD(period=3)]).fit(VALUES)
    assert [winner.wald_test(*q) for q in QUESTIONS] == [own.wald_test(*q) for q in QUESTIONS]


def test_a_fit_from_ticks_and_its_file_have_the_tests_of_a_fit_to_its_values(tmp_path):
    ticks = it.read_ticks(TESTS / "released" / "v0.1.0" / "ticks.csv")
    model = {"kind": "pacd", "period": 3}
    forecaster = {
        "name": "f",
        "clock": {"kind": "trade"},
        "model": model,
        "allow_unconverged": True,
    }
    models = it.fit(ticks, {"forecaster": [forecaster | {"seasonality": {"kind": "none"}}]})
    models.save(tmp_path / "models.json")
    symbol = ticks["symbol"][0]
    nanoseconds = ticks.filter(symbol=symbol)["time"].unique(maintain_order=True).diff()[1:]
    own = PACD(period=3).fit(nanoseconds)
    for each in (models, it.load_models(tmp_path / "models.json")):
        result = each.result(symbol, "f")
        assert_allclose(result.covariance, own.covariance, rtol=1e-9)
        for question in QUESTIONS:
            assert result.wald_test(*question).statistic > 0
            assert result.wald_test(*question) == pytest.approx(own.wald_test(*question), rel=1e-9)


def test_a_version_1_file_has_the_overall_tests_only():
    models = it.load_models(TESTS / "released" / "v0.1.0" / "models.json")
    result = models.result(models.symbols[0], "pacd_weekday")
    count = len(result.params["omega"])
    for of in ("mean", "variance"):
        stored = result.statistics[f"Wald test of equal {of} parameters"]
        assert result.wald_test(of)._asdict() == stored
        assert result.wald_test(of, range(count)[::-1])._asdict() == stored
    with pytest.raises(it.InputError, match="keeps no covariance"):
        result.wald_test("mean", (0, 1))
