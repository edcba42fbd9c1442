import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_toeplitz

from intertick.errors import InputError
from intertick.models import FHMD
from tests.models.hamilton.literal import CHAINS, IBM, JUMPS, Live

PAPER = FHMD(k=26, innovation="burr", forecast="linear", params=IBM)
UNFOLDABLE = FHMD(
    k=40, jumps=3, forecast="linear", params=CHAINS | JUMPS | {"c1": 1.5, "theta_c": 0.97}
)


@pytest.mark.parametrize("model", [PAPER, UNFOLDABLE])
@pytest.mark.parametrize("n", [1, 5, 400])
def test_forecast_matches_a_toeplitz_solve(model, n):
    durations = model.simulate(n, seed=1)
    covariances, mean = model.autocovariance(np.arange(n + 7)), model.mean()
    ahead = [
        mean + solve_toeplitz(covariances[:n], covariances[h : n + h]) @ (durations[::-1] - mean)
        for h in range(1, 8)
    ]
    live = Live(model, 3 * durations, season=3.0)
    np.testing.assert_allclose(
        [live.time_to(h) / 3 for h in (1, 2, 7)], np.cumsum(ahead)[[0, 1, 6]], rtol=1e-10
    )


@pytest.mark.parametrize("wait", [0.0, 2.0])
def test_probabilities_agree_with_the_mean(wait):
    live = Live(PAPER, PAPER.simulate(50, seed=2))
    left = quad(lambda x: np.exp(live.log_survivor(x) - live.log_survivor(wait)), wait, np.inf)[0]
    assert live.time_to(1, wait) == pytest.approx(left, rel=1e-7)


def test_before_any_data_the_law_has_the_process_variance():
    live = Live(PAPER)
    second_moment = quad(lambda x: 2 * x * np.exp(live.log_survivor(x)), 0, np.inf)[0]
    assert second_moment - PAPER.mean() ** 2 == pytest.approx(PAPER.variance(), rel=1e-6)


def test_a_negative_forecast_is_kept_above_zero():
    model = FHMD(k=2, forecast="linear", params=CHAINS | {"p": 0.1})
    live = Live(model, [1e4])
    assert 0 < live.time_to(1) < live.time_to(2)
    assert -np.inf < live.log_survivor(1) < 0


def test_an_infinite_variance_is_refused():
    model = FHMD(k=3, innovation="burr", forecast="linear", params=IBM | {"eta": 1.0})
    with pytest.raises(InputError, match="finite variance"):
        model.predict([1.0])
