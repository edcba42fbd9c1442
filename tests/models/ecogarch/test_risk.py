import numpy as np
import pytest

from intertick.estimation.spells import EVENT, Spells
from intertick.models.ecogarch import horizons


def calibrated(durations, returns, rates, seconds):
    events = Spells.from_values(durations).events
    events[1:, EVENT.log_return] = returns
    return horizons.calibrate(events, np.append(rates, 1.0), np.ones(len(events)), seconds)


def test_horizon_returns_include_the_last_instant_and_stop_at_the_night():
    durations = np.array([np.nan, 0.1, 0.2, 0.5, np.nan, 0.3, 0.1])
    returns = np.array([np.nan, 1.0, 2.0, 4.0, np.nan, 8.0, 16.0])
    expected = [3.0, 2.0, 0.0, np.nan, 8.0, np.nan, np.nan]
    np.testing.assert_array_equal(horizons.horizon_returns(durations, returns, 0.3), expected)


def test_a_true_lasting_volatility_gets_all_the_weight_and_a_normal_multiple():
    rates = np.repeat([1.0, 9.0] * 5, 5000)
    returns = np.random.default_rng(0).normal(0, rates**0.5)
    fitted = calibrated(np.ones(len(rates)), returns, rates, 5.0)
    assert (fitted.weight, fitted.base, fitted.multiple) == pytest.approx((1, 0, 2.326), abs=0.06)


def test_an_irrelevant_volatility_gets_no_weight_and_bounce_does_not_add_up():
    rng = np.random.default_rng(1)
    bounce = np.diff(rng.normal(size=50_001))
    fitted = calibrated(np.ones(50_000), bounce, rng.exponential(size=50_000), 20.0)
    assert (20 * fitted.weight, 20 * fitted.base) == pytest.approx((0, 2), abs=0.06)


def test_too_few_stretches_or_no_moves_give_no_calibration():
    ones, returns = np.ones(1000), np.random.default_rng(2).normal(size=1000)
    assert calibrated(ones, returns, ones, 11.0) is None
    assert calibrated(ones, returns, ones, 0.5) is None


def test_a_horizon_borrows_from_the_longest_shorter_one():
    fitted = [
        horizons.HorizonRisk(seconds=60, weight=0.5, base=2, multiple=3),
        horizons.HorizonRisk(seconds=10, weight=0.8, base=1, multiple=4),
    ]
    expected = [1, 0, 2.326348, 8, 10, 4, 300, 1200, 3]
    np.testing.assert_allclose(horizons.pack(fitted, [1, 10, 600]), expected, rtol=1e-6)
