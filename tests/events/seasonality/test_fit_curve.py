import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from intertick.errors import FitError
from intertick.events.seasonality import Curve, Seasonality, fit_curve

KINDS = ["ipi", "kernel", "spline", "fourier"]
GRID = np.linspace(0, 1, 201)
read_settings = TypeAdapter(Seasonality).validate_python


def fit(kind, times, values, days=0, wraps=False, **options):
    days = np.broadcast_to(days, len(times))
    return fit_curve(read_settings({"kind": kind, **options}), times, days, values, wraps=wraps)


def wave(times):
    return 1 + 0.5 * np.sin(2 * np.pi * times + 1)


def noisy(means, seed=0):
    return means * np.random.default_rng(seed).exponential(size=len(means))


def trading_days(count, events=4000):
    return np.sort(np.random.default_rng(9).random((count, events))).ravel()


def test_none_has_no_curve():
    assert fit("none", [0.5], [1.0]) is None


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_recovers_the_pattern_in_any_unit(kind, wraps):
    times = trading_days(10)
    values = noisy(wave(times))
    curve = fit(kind, times, values, wraps=wraps)
    assert np.sqrt(np.mean((curve.at(GRID) - wave(GRID)) ** 2)) < 0.03
    assert curve.at(times).mean() == pytest.approx(1)
    assert (curve.at(0) == pytest.approx(curve.at(1), rel=1e-9)) == wraps
    np.testing.assert_allclose(fit(kind, times, 1e9 * values, wraps=wraps).factors, curve.factors)
    assert Curve.model_validate_json(curve.model_dump_json()) == curve


@pytest.mark.parametrize("kind", KINDS)
def test_midnight_is_no_special_time_when_the_market_never_closes(kind):
    times = trading_days(3)
    values = noisy(wave(times))
    curve, turned = (fit(kind, (times + shift) % 1, values, wraps=True) for shift in (0, 0.25))
    np.testing.assert_allclose(turned.at((GRID + 0.25) % 1), curve.at(GRID), rtol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_weekdays_keep_their_own_shape_and_level(kind):
    times, days = trading_days(5, 8000), np.repeat([0, 1, 0, 1, 2], 8000)
    kept = (days < 2) | (times < 0.4)
    means = np.where(days == 1, 2 * wave(1 - times), wave(times))[kept]
    curve = fit(kind, times[kept], noisy(means), days[kept], by_weekday=True)
    np.testing.assert_allclose(curve.at(GRID, 0) * means.mean(), wave(GRID), rtol=0.17)
    np.testing.assert_allclose(curve.at(GRID, 1) * means.mean(), 2 * wave(1 - GRID), rtol=0.17)
    pooled = fit(kind, times[kept], noisy(means)).at(GRID)
    for day in range(2, 7):
        assert np.ptp(curve.at(GRID, day) / pooled) < 1e-9
    assert [note.split(":")[0] for note in curve.notes] == ["Wednesday"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_lunch_break_is_bridged(kind):
    times = trading_days(10)
    times = times[np.abs(times - 0.5) > 0.1]
    curve = fit(kind, times, noisy(wave(times)))
    assert np.sqrt(np.mean((curve.at(times) - wave(times) / wave(times).mean()) ** 2)) < 0.04
    np.testing.assert_allclose(np.diff(curve.at(GRID[85:116]), 2), 0, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_capture_across_midnight_is_one_stretch(kind):
    times = (0.8 + 0.4 * trading_days(10)) % 1
    curve = fit(kind, times, noisy(wave(times)), wraps=True)
    assert np.sqrt(np.mean((curve.at(times) - wave(times) / wave(times).mean()) ** 2)) < 0.03


@pytest.mark.parametrize(
    ("times", "reason"),
    [((0.999 + 0.003 * trading_days(1)) % 1, "0.3% of the day"), (GRID[:-1:10], "too few")],
)
def test_too_little_data_gives_a_flat_curve_and_says_so(times, reason):
    curve = fit("ipi", times, noisy(wave(times)), wraps=True)
    np.testing.assert_allclose(curve.factors, 1)
    assert reason in curve.notes[0]


@pytest.mark.parametrize("wraps", [False, True])
def test_a_few_bars_a_day_get_their_own_means(wraps):
    times, means = np.tile([0, 0.25, 0.5, 0.75], 30), np.tile([2, 0.5, 0.5, 1], 30)
    np.testing.assert_allclose(fit("ipi", times, means, wraps=wraps).at(times), means)


def test_daily_bars_get_a_factor_for_each_weekday():
    days = np.tile(np.arange(5), 12)
    curve = fit("ipi", np.zeros(60), days + 1.0, days, by_weekday=True)
    np.testing.assert_allclose(curve.at(np.zeros(7), range(7)), np.array([1, 2, 3, 4, 5, 3, 3]) / 3)


def test_a_line_that_would_cross_zero_stays_positive():
    times = trading_days(1)
    values = np.exp(5 * times)
    assert np.polyfit(times, values, 1, w=1 - times**2)[1] < 0
    factors = fit("ipi", times, values, bandwidth=0.5).at(times)
    assert factors.min() > 0.01


def test_given_smoothness_is_used():
    times = trading_days(1)
    values = noisy(wave(times))
    assert fit("kernel", times / 2, values, bandwidth=0.07).bandwidths == pytest.approx([0.07])
    curve = fit("spline", times, values, degrees_of_freedom=12)
    assert curve.degrees_of_freedom == pytest.approx([12], abs=0.1)
    assert "not settled" in fit("ipi", times, values, max_iterations=1).notes[0]


@hypothesis_settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    kind=st.sampled_from(KINDS),
    bursts=st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1e-6, 0.01, 0.3]), st.integers(1, 300)),
        min_size=1,
        max_size=12,
    ),
    spread=st.sampled_from([0, 1, 10]),
    zeros=st.sampled_from([0, 0.7]),
    wraps=st.booleans(),
    by_weekday=st.booleans(),
)
def test_any_sample_gives_a_usable_curve(kind, bursts, spread, zeros, wraps, by_weekday):
    rng = np.random.default_rng(0)
    times = np.concatenate([(start + width * rng.random(n)) % 1 for start, width, n in bursts])
    values = rng.lognormal(0, spread, len(times))
    values[1:] *= rng.random(len(times) - 1) >= zeros
    days = rng.integers(0, 2, len(times))
    curve = fit(kind, times, values, days, wraps, by_weekday=by_weekday)
    assert np.min(curve.factors) > 0
    assert curve.at(times, days).mean() == pytest.approx(1)


@pytest.mark.parametrize(
    ("times", "values", "reason"),
    [
        ([], [], "no values"),
        ([0.1, 0.2], [0, 0], "all 2 values are zero"),
        ([0.1, 0.2], [1, -1], "not negative"),
        ([0.1, np.nan], [1, 1], "between 0 and 1"),
        ([0.1, 0.2], [1], "for each value"),
    ],
)
def test_impossible_fits_give_the_reason(times, values, reason):
    with pytest.raises(FitError, match=reason):
        fit("ipi", times, values)


@pytest.mark.parametrize(
    "factors", [[], [[1]], [[1, 0]], [[1, np.nan]], [[1, 1]] * 2, [[1, 1]] * 6 + [[1, 1, 1]]]
)
def test_a_damaged_curve_is_refused(factors):
    with pytest.raises(ValidationError):
        Curve(factors=factors)
