from itertools import pairwise

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import integrate, signal, stats

from intertick.errors import FitError
from intertick.models import binned

BOUNDS = (0.01, 0.1, 0.5, 2.0, 30.0)
GRID = binned.pack_grid(BOUNDS, binned.Ends(head=0.7, tail=0.4))
HAZARDS = [
    np.array([0.2, 0.5, 0.9, 1.4, 3.0]),
    np.array([0.3, 0.3, 0.3, 2.0, 2.0]),
    np.array([1e-9, 1e-3, 4.0, 25.0, 90.0]),
    np.array([20.0, 21.0, 30.0, 31.0, 50.0]),
    np.array([1e-6, 2e-6, 1e-4, 1e-3, 1e-2]),
]
setting = TypeAdapter(binned.Bounds).validate_python


def test_bounds_are_spans_seconds_or_a_count():
    assert setting(["100ms", 2, np.float64(2.5), "1m"]) == (0.1, 2.0, 2.5, 60.0)
    assert setting(np.array([1, 2])) == (1.0, 2.0)
    assert setting(7) == 7


@pytest.mark.parametrize(
    "bad", [0, 201, True, 2.5, "1s", [], [0], [np.nan], ["1s", 1], [2, 1], ["soon"], [[1]], None]
)
def test_bad_bounds_are_refused(bad):
    with pytest.raises(ValueError, match=r"bounds|span"):
        setting(bad)


def test_a_count_shares_the_durations_evenly():
    x = np.random.default_rng(0).exponential(size=1000)
    assert np.bincount(binned.bins_of(binned.resolve_bounds(9, x), x)).tolist() == [100] * 10


def test_ties_on_a_blurred_grid_stay_together_and_leave_no_bin_empty():
    stamps = np.ceil(np.random.default_rng(1).weibull(0.4, 5000) * 3)
    x = np.diff(34_200 + np.cumsum([0, *stamps]) / 1000)
    bounds = binned.resolve_bounds(12, x)
    assert len(bounds) == 12
    assert np.array_equal(binned.bins_of(bounds, x), binned.bins_of(bounds, stamps / 1000))
    assert np.bincount(binned.bins_of(bounds, x)).min() > 0


def test_horizons_are_always_bounds_and_displace_a_bound_that_splits_alike():
    x = np.repeat([1.0, 2.0, 3.0], 20)
    assert binned.resolve_bounds(10, x, (0.1, 1.0, 99.0)) == (0.1, 1.0, 2.5, 99.0)
    assert binned.resolve_bounds((0.3, 5.0), x, (3 * 0.1, 1.0)) == (0.3, 1.0, 5.0)
    with pytest.raises(FitError, match="all equal"):
        binned.resolve_bounds(3, np.ones(60))


def test_a_duration_on_a_bound_is_in_the_bin_that_it_closes():
    x = np.array([1e-9, 0.01, 0.010000001, 10**8 * 1e-9, 30.0, 30.000000001])
    assert binned.bins_of(BOUNDS, x).tolist() == [0, 0, 1, 1, 4, 5]
    assert [binned.bin_of(GRID, value) for value in x] == [0, 0, 1, 1, 4, 5]


@pytest.mark.parametrize("shape", [0.3, 1.0, 2.5])
def test_a_weibull_law_is_reproduced(shape):
    law, hazards = stats.weibull_min(shape), np.array(BOUNDS) ** shape
    grid = binned.pack_grid(BOUNDS, binned.Ends(head=shape, tail=shape))
    for x in (0.0, 1e-4, 0.3, 2.0, 100.0):
        assert binned.log_survivor(grid, hazards, x) == pytest.approx(law.logsf(x), rel=1e-12)
    for level in (1e-6, 0.5, 1 - 1e-9):
        assert binned.quantile(grid, hazards, level) == pytest.approx(law.ppf(level), rel=1e-10)
    assert binned.mean_residual_life(grid, hazards, 0.0) == pytest.approx(law.mean(), rel=1e-10)


@pytest.mark.parametrize("hazards", HAZARDS)
def test_the_survivor_meets_the_bounds_never_rises_and_inverts(hazards):
    assert [-binned.log_survivor(GRID, hazards, b) for b in BOUNDS] == hazards.tolist()
    x = np.sort([*np.geomspace(1e-9, 1e7, 300), *BOUNDS, *np.nextafter(BOUNDS, 99)])
    assert (np.diff([binned.log_survivor(GRID, hazards, value) for value in x]) <= 0).all()
    for level in (0.01, 0.5, 0.99):
        found = binned.log_survivor(GRID, hazards, binned.quantile(GRID, hazards, level))
        assert found == pytest.approx(np.log1p(-level), rel=1e-10)


@pytest.mark.parametrize("hazards", HAZARDS)
@pytest.mark.parametrize("wait", [0.0, 0.003, 0.1, 1.0, 30.0, 6e5])
def test_mean_residual_life_matches_quadrature(hazards, wait):
    reached = binned.log_survivor(GRID, hazards, wait)

    def area(t):
        return np.exp(t + binned.log_survivor(GRID, hazards, wait + np.exp(t)) - reached)

    knots = sorted([*range(-40, 40, 2), *(np.log(b - wait) for b in BOUNDS if b > wait)])
    expected = sum(integrate.quad(area, a, b, epsabs=1e-15)[0] for a, b in pairwise(knots))
    assert binned.mean_residual_life(GRID, hazards, wait) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("censored", [False, True])
def test_the_end_exponents_are_recovered(censored):
    rng = np.random.default_rng(2)
    rates = rng.lognormal(0, 0.5, 20_000)
    x = (rng.exponential(size=rates.size) / rates) ** (1 / 0.6)
    lower = 0.2 * 10 ** (np.floor(np.log10(x / 0.2) * 4) / 4) if censored else x
    upper = lower * 10**0.25 if censored else x
    bounds = (0.2 * (1 + 1e-9), 2.0 * (1 - 1e-9))
    ends = binned.fit_ends(bounds, lower, upper, rates * 0.2**0.6, rates * 2**0.6)
    assert (ends.head, ends.tail) == pytest.approx((0.6, 0.6), abs=0.02)


def test_empty_outer_bins_get_a_constant_hazard():
    x = np.full(5, 1.5)
    assert binned.fit_ends((1.0, 2.0), x, x, x, x) == binned.Ends(head=1, tail=1)


def test_reversion_recovers_an_autoregressive_mean():
    rng = np.random.default_rng(3)
    means = signal.lfilter([0.1], [1, -0.9], rng.exponential(2.0, 200_000))
    fitted = binned.fit_reversion(means, means * rng.exponential(size=means.size))
    expected = sum(2 + 0.9**j * (3.5 - 2) for j in range(1, 10))
    found = binned.later_spells(fitted.level, fitted.weight, fitted.decay, 3.5, 10)
    assert found == pytest.approx(expected, rel=0.02)
