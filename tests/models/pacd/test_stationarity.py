import numpy as np
import pytest
from scipy import stats

from intertick.models import PACD
from tests.models.pacd.literal import PARAMS

ALPHA, BETA, VARIANCE = np.array([[0.5, 0.2, 0.3], [0.7, 0.5, 0.6], [0.3, 0.8, 0.5]])
ONE_LAG = {"omega": [1, 1, 1], "alpha": ALPHA, "beta": BETA, "variance": VARIANCE}


def expectations(function):
    """Of α_v ξ_(v-1) + β_v, for each season v."""
    laws = [stats.gamma(1 / variance, scale=variance) for variance in np.roll(VARIANCE, 1)]
    return np.array(
        [
            law.expect(lambda x, a=a, b=b: function(a * x + b))
            for a, b, law in zip(ALPHA, BETA, laws, strict=True)
        ]
    )


def test_one_lag_gives_the_conditions_of_proposition_3_1():
    found = PACD(params=ONE_LAG).stationarity()
    assert found.persistence == pytest.approx(np.prod(ALPHA + BETA))
    assert found.persistence < 1 < (ALPHA + BETA).max()
    for m in (2, 3, 4):
        assert found.moments[m] == pytest.approx(expectations(lambda x, m=m: x**m).prod())
    assert found.lyapunov_exponent == pytest.approx(expectations(np.log).sum(), abs=0.015)


def test_persistence_is_the_rate_at_which_forecasts_forget():
    model = PACD(order=(2, 2), params=PARAMS)
    gap = model.forecast([1, 9], 60) - model.forecast([1, 1], 60)
    assert model.stationarity().persistence == pytest.approx(gap[-1] / gap[-4], rel=1e-5)


def test_a_season_that_repeats_counts_each_time():
    found = PACD(season="time_of_day", params=ONE_LAG, bar_share=1 / 12).stationarity()
    assert found.cycle_length == 12
    assert found.persistence == pytest.approx(np.prod(ALPHA + BETA) ** 4)


def test_a_moment_that_the_law_lacks_is_infinite():
    params = {**ONE_LAG, "variance": [1.5, 0.5, 0.5]}
    moments = PACD(innovation="betaprime", params=params).stationarity().moments
    assert np.isfinite(moments[3]) and moments[4] == np.inf


def test_a_model_without_memory_has_every_moment():
    params = {"omega": [1, 2], "alpha": [0, 0], "variance": [1, 1]}
    result = PACD(order=(1, 0), params=params).fit([1.0, 2.0])
    assert result.statistics["finite moments"] == [1, 2, 3, 4]
    assert result.statistics["Lyapunov exponent"] is None
