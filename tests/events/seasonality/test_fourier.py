import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from scipy import optimize, signal

import intertick as it
from intertick.estimation.fourier import fourier_term
from tests.events.seasonality.test_fit_curve import GRID, fit, noisy, read_settings, trading_days
from tests.events.seasonality.test_from_ticks import DAY, mean_gap, two_weeks
from tests.markets import config


def form(t, c):
    """Degree 2 with two harmonics, written out."""
    angle = 2 * np.pi * t
    waves = c[3] * np.cos(angle) + c[4] * np.sin(angle)
    waves += c[5] * np.cos(2 * angle) + c[6] * np.sin(2 * angle)
    return c[0] + c[1] * t + c[2] * t**2 + waves


TRUTH = np.array([0, 0.6, 0, -0.4, 0.1, -0.2, 0.15])


def test_the_terms_are_powers_then_cosines_and_sines():
    c = np.arange(7.0)
    terms = it.fourier_terms(GRID, 2, degree=2)
    assert terms @ c[1:] == pytest.approx(form(GRID, c))
    assert [fourier_term(GRID[37], 2, j) for j in range(6)] == pytest.approx(terms[37])
    assert np.isnan(it.fourier_terms([np.nan], 1)).all()


def test_the_curve_is_the_exponential_quasi_likelihood_estimate():
    times = np.tile(np.linspace(0, 1, 101), 20)
    values = noisy(np.exp(form(times, TRUTH)))
    best = optimize.minimize(
        lambda c: np.mean(values * np.exp(-form(times, c)) + form(times, c)), TRUTH, tol=1e-12
    ).x
    expected = np.exp(form(GRID, best)) / np.exp(form(times, best)).mean()
    curve = fit("fourier", times, values, harmonics=2, degree=2)
    assert curve.at(GRID) == pytest.approx(expected, rel=1e-4)
    assert curve.degrees_of_freedom == (7,)


def test_the_harmonics_follow_the_pattern_and_not_clusters():
    times = trading_days(5)
    chosen, spurious = [], []
    for seed in range(7):
        shocks = np.random.default_rng(seed).normal(0, 0.1, len(times))
        clusters = np.exp(signal.lfilter([1], [1, -0.97], shocks))
        for found, means in ((chosen, np.exp(form(times, TRUTH))), (spurious, clusters)):
            found.append((fit("fourier", times, noisy(means, seed)).degrees_of_freedom[0] - 2) / 2)
    assert np.median(chosen) == 2
    assert np.median(spurious) <= 1


def test_settings_that_the_data_cannot_bear_are_noted():
    bars = np.tile(np.arange(13) / 13, 30)
    few = fit("fourier", bars, noisy(1 + bars), harmonics=10)
    assert few.notes == ("values at 13 times of day allow only 5 harmonics",)
    times = trading_days(1)
    wrapped = fit("fourier", times, noisy(1 + times), wraps=True, harmonics=2, degree=2)
    assert wrapped.at(0) == pytest.approx(wrapped.at(1))
    assert "no polynomial" in wrapped.notes[0]


def test_a_shared_fit_has_one_curve_for_symbols_of_any_pace():
    ticks = two_weeks(1)[1].head(30_000)
    slower = ticks.gather_every(3).with_columns(symbol=pl.lit("Y"))
    settings = config(
        model={"kind": "hazard", "hidden": 0, "bounds": 2},
        session=None,
        seasonality={"kind": "fourier", "harmonics": 3},
        shared=True,
    )
    models = it.fit(pl.concat([ticks, slower]).sort("time"), settings)
    curve = models._packed.shared["f"].curve
    ratios = curve.at(GRID) / mean_gap(GRID * DAY, 1)
    assert ratios == pytest.approx(ratios.mean(), rel=0.06)
    assert curve.at(0) == pytest.approx(curve.at(1))
    assert curve.degrees_of_freedom == (7,)


@pytest.mark.parametrize(
    "keys", [{"harmonics": 0}, {"harmonics": True}, {"harmonics": 21}, {"degree": 3}, {"order": 2}]
)
def test_bad_settings_name_their_key(keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        read_settings({"kind": "fourier", **keys})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5, 34_200], 2), "value 2 of fractions is 34200"),
        (([[0.5]], 2), "one series"),
        ((np.array(["2024-01-01"], "M8[s]"), 2), "timestamps"),
        (([0.5], 1.5), "harmonics must be an integer"),
        (([0.5], 1, 3), "degree must be an integer from 0 to 2"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(it.InputError, match=message):
        it.fourier_terms(*arguments)
