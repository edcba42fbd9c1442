"""The binned smoothers against literal versions on the raw observations, and against scipy."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, make_smoothing_spline
from scipy.optimize import brentq

from benchmarks.seasonality_simulation import PATTERNS, simulate_day
from intertick.events.seasonality import local, spline
from intertick.events.seasonality.plug_in import select_bandwidth
from intertick.events.seasonality.sample import Sample
from intertick.events.seasonality.settings import IpiSeasonality

GRID = np.linspace(0, 1, 41)


@pytest.fixture(scope="module")
def day():
    durations, _ = simulate_day(PATTERNS["two humps"], 0.05, 0.6, 3000, np.random.default_rng(1))
    starts = np.cumsum(durations) - durations
    return Sample.of(starts / starts[-1], durations / durations.mean(), wraps=False)


def literal_fit(t, x, bandwidth, degree, derivative=0, periodic=False):
    """Eq. 5 at each grid point."""
    found = []
    for point in GRID:
        low = min(max(point - bandwidth, 0), 1 - 2 * bandwidth)
        reach = max(point - low, low + 2 * bandwidth - point)
        if periodic or degree == 0:
            reach = bandwidth
        offset = (t - point + 0.5) % 1 - 0.5 if periodic else t - point
        root_weights = np.maximum(1 - (offset / reach) ** 2, 0)
        polynomial = np.poly1d(np.polyfit(offset, x, degree, w=root_weights))
        found.append(polynomial.deriv(derivative)(0))
    return np.array(found)


def literal_autocovariance_sum(y, lags):
    centred = y - y.mean()
    gamma = [centred[k:] @ centred[: len(y) - k] / len(y) for k in range(lags + 1)]
    return gamma[0] + 2 * sum((1 - k / (lags + 1)) * gamma[k] for k in range(1, lags + 1))


@pytest.mark.parametrize("wraps", [False, True])
def test_local_fits_equal_weighted_least_squares(day, wraps):
    t, x = day.positions, day.values
    sample = Sample.of(t, x, wraps=wraps)
    for estimate, degree in ((local.local_mean, 0), (local.local_linear, 1)):
        expected = literal_fit(t, x, 0.12, degree, periodic=wraps)
        # Binning moves an observation by up to 1 / 2000 of the day.
        np.testing.assert_allclose(estimate(sample, GRID, 0.12), expected, rtol=2e-3)
    expected = literal_fit(t, x, 0.3, 3, derivative=2, periodic=wraps)
    np.testing.assert_allclose(local.second_derivative(sample, GRID, 0.3), expected, atol=0.25)


def test_moving_sums_give_the_bartlett_estimate(day):
    curve = 1 + GRID**2
    adjusted = day.values / np.interp(day.positions, GRID, curve)
    expected = literal_autocovariance_sum(adjusted, int(6 * len(adjusted) ** (1 / 3)))
    assert day.autocovariance_sum(curve, 6) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("options", "inflate"),
    [
        ({}, lambda b, n: b**0.5),
        ({"exponent": "5/7", "lag_factor": 2}, lambda b, n: b ** (5 / 7)),
        ({"inflation": "multiplicative"}, lambda b, n: b * n**0.1),
    ],
)
def test_iterations_follow_the_papers_algorithm(day, options, inflate):
    t, x, n, bandwidth = day.positions, day.values, len(day.values), 0.1
    for _ in range(2):
        level = literal_fit(t, x, bandwidth, 1)
        lags = int(options.get("lag_factor", 6) * n ** (1 / 3))
        noise = literal_autocovariance_sum(x / np.interp(t, GRID, level), lags)
        curvature = literal_fit(t, x, inflate(bandwidth, n), 3, derivative=2)
        ratio = np.mean(level[2:-2] ** 2) / np.mean(curvature[2:-2] ** 2)
        bandwidth = (5 / 7 * noise / (1 / 7) ** 2 * ratio / n) ** 0.2
    found = select_bandwidth(day, IpiSeasonality(grid_points=41, max_iterations=2, **options))
    assert found.bandwidth == pytest.approx(bandwidth, rel=1e-3)


def test_the_start_does_not_matter(day):
    found = [select_bandwidth(day, IpiSeasonality(start_bandwidth=b)) for b in (0.02, 0.15)]
    assert all(selection.converged for selection in found)
    assert found[0].bandwidth == pytest.approx(found[1].bandwidth, rel=0.01)


def test_spline_equals_scipys_at_the_same_degrees_of_freedom():
    knots = np.linspace(0, 1, 21)
    values = 2 + np.sin(5 * knots) + np.random.default_rng(2).normal(0, 0.2, 21)
    sample = Sample.of(knots, values, wraps=False)
    curve, freedom = spline.smoothing_spline(sample, GRID, 6)

    def excess(log_penalty):
        smoother = make_smoothing_spline(knots, np.eye(21), lam=np.exp(log_penalty))(knots)
        return np.trace(smoother) - freedom

    expected = make_smoothing_spline(knots, values, lam=np.exp(brentq(excess, -15, 5)))(GRID)
    assert freedom == pytest.approx(6, abs=0.05)
    np.testing.assert_allclose(curve, expected, atol=0.01)


def test_periodic_penalty_is_the_integral_of_the_squared_curvature():
    rng = np.random.default_rng(3)
    knots, values = (np.arange(12) + rng.uniform(0.2, 0.8, 12)) / 12, rng.normal(size=12)
    closed = np.append(knots, knots[0] + 1), np.append(values, values[0])
    fine = np.linspace(0, 1, 100_001)
    integral = np.trapezoid(CubicSpline(*closed, bc_type="periodic")(fine, 2) ** 2, fine)
    assert values @ spline._penalty(knots, True) @ values == pytest.approx(integral, rel=1e-6)
