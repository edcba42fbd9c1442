from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from intertick.errors import InputError
from intertick.estimation.spells import EVENT, Spells
from intertick.models import PACD
from intertick.models.filter import Request
from intertick.models.series import new_state, transforms
from tests.models.pacd import literal
from tests.models.pacd.literal import PARAMS

VALUES = np.random.default_rng(0).exponential(2.0, 20)
LAWS = {
    "gamma": lambda variance: stats.gamma(1 / variance, scale=variance),
    "betaprime": lambda variance: stats.betaprime(2 / variance + 1, 2 / variance + 2),
}


def model(**settings):
    return PACD(order=(2, 2), params=PARAMS, psi_start=2.0, **settings)


@pytest.mark.parametrize("innovation", LAWS)
def test_the_filter_publishes_the_seasons_law(innovation):
    packed = model(innovation=innovation).build_filter(Request(quantiles=(0.1, 0.9), steps=(4,)))
    arrays, kernels = (packed.theta, *new_state(packed)), packed.kernels
    for t, event in enumerate(Spells.from_values(VALUES[:5]).events):
        kernels.step(*arrays, event)
        seasons = np.arange(t + 4) % 3
        psi = literal.means(PARAMS, VALUES[:t], seasons, 2.0)[t:]
        law = LAWS[innovation](PARAMS["variance"][t % 3])
        assert kernels.log_survivor(*arrays, 3.0) == pytest.approx(law.logsf(3 / psi[0]))
        assert kernels.quantile(*arrays, 1) == pytest.approx(psi[0] * law.ppf(0.9))
        assert kernels.time_to(*arrays, 0.0, 4) == pytest.approx(psi.sum())
        whole = psi[0] * law.expect(lb=3 / psi[0], conditional=True)
        later = literal.means(PARAMS, [*VALUES[:t], whole], seasons, 2.0)[t + 1 :]
        assert kernels.time_to(*arrays, 3.0, 4) == pytest.approx(whole - 3 + later.sum())


@pytest.mark.parametrize("innovation", LAWS)
def test_simulated_innovations_follow_each_seasons_law(innovation):
    values = model(innovation=innovation).simulate(6000, seed=1)
    innovations = values / literal.means(PARAMS, values, np.arange(6000) % 3, 2.0)
    for season, variance in enumerate(PARAMS["variance"]):
        assert stats.kstest(innovations[season::3], LAWS[innovation](variance).cdf).pvalue > 0.01


def test_forecasts_are_the_means_of_simulated_paths():
    simple = PACD(
        params={"omega": [1, 3], "alpha": [0.5, 0.1], "beta": [0.2, 0.3], "variance": [0.2, 0.5]}
    )
    values = simple.simulate(20_001, seed=2)
    np.testing.assert_allclose(
        simple.forecast(values, 41)[-2:], [values[::2].mean(), values[1::2].mean()], rtol=0.02
    )


@pytest.mark.parametrize(
    ("settings", "times", "seen", "ahead"),
    [
        ({}, {}, [0, 1, 2, 0], [1, 2, 0, 1, 2]),
        (  # Wednesday is a holiday, and a stray Sunday counts as Friday.
            {"season": "weekday", "slots": [0, 2, 4]},
            {"weekday": [0, 4, 6, 0]},
            [0, 2, 2, 0],
            [1, 2, 0, 1, 2],
        ),
        (  # Three bars a day, the last one short.
            {"season": "weekday", "slots": [0, 2, 4], "bar_share": 0.4},
            {"weekday": [2, 2, 2, 4], "day_fraction": [0, 0.4, 0.8, 0]},
            [1, 1, 1, 2],
            [2, 2, 0, 0, 0],
        ),
        (  # The third quarter of the day is a break.
            {"season": "time_of_day", "period": 4, "slots": [0, 1, 3], "bar_share": 0.125},
            {"day_fraction": [0, 0.125, 0.25, 0.375]},
            [0, 0, 1, 1],
            [2, 2, 0, 0, 1],
        ),
        (  # Durations of about 2 stay in the last third of a long day.
            {"season": "time_of_day", "day_length": 1000},
            {"day_fraction": [0.1, 0.5, 0.6, 0.666]},
            [0, 1, 1, 1],
            [2, 2, 2, 2, 2],
        ),
    ],
)
def test_seasons_come_round_in_their_cycle(settings, times, seen, ahead):
    values = np.array([1.0, 3.0, 0.5, 2.0])
    expected = literal.means(PARAMS, values, seen + ahead, 2.0)
    np.testing.assert_allclose(model(**settings).predict(values, **times), expected[:4])
    np.testing.assert_allclose(model(**settings).forecast(values, 5, **times), expected[4:])

    fitted, psi = model(**settings), expected[:5]
    law = LAWS["gamma"](np.take(PARAMS["variance"], seen + ahead[:1])[:, None])
    chances = law.cdf(np.array([0.0, 0.5, 60.0]) / psi[:, None])
    spans = (values * 1000).astype("timedelta64[ms]")
    for series, horizons in ((values, [0, 0.5, 60]), (spans, [0, timedelta(seconds=0.5), "1m"])):
        assert_allclose(fitted.forecast(series, **times), psi[4:])
        assert_allclose(fitted.probabilities(series, horizons, **times), chances[:4])
        assert_allclose(fitted.probabilities(series, horizons, ahead=True, **times), chances)
        assert_allclose(fitted.residuals(series, **times), values / psi[:4])
        assert_allclose(fitted.pit(series, **times), law.cdf(values / psi[:4]).diagonal())


@pytest.mark.parametrize("season", ["index", "weekday", "time_of_day"])
def test_a_fit_to_events_keeps_what_gives_its_own_transforms(season):
    rng, place = np.random.default_rng(4), np.arange(301) // 2 % 3
    spells = Spells.from_values(rng.gamma(3.0, size=300))
    events = spells.events
    events[:, EVENT.next_weekday], events[:, EVENT.next_day_fraction] = place, place / 3
    events[:, EVENT.next_season] = rng.uniform(0.5, 2, 301)
    for name in ("weekday", "day_fraction", "season"):
        events[1:, getattr(EVENT, name)] = events[:-1, getattr(EVENT, f"next_{name}")]
    result = PACD(season=season, period=3, innovation="betaprime").fit_spells(spells, Request())
    own = result.model.pit(result._data.values, **result._data.keywords)
    assert_allclose(own, transforms(result.model.build_filter(Request()), events))


def test_the_calendar_is_learned():
    values = np.random.default_rng(3).exponential(size=601)
    weekday = np.append(np.tile([6, 0, 1, 2, 3], 120), 5)
    result = PACD(season="weekday").fit(values, weekday=weekday)
    assert (result.model.slots, result.model.period) == ((0, 1, 2, 3, 6), 5)
    assert "1 values fall outside" in result.notes[0]

    bars = PACD().fit(values[:600], day_fraction=np.tile([0, 1, 2, 4, 5, 6], 100) / 6.5).model
    assert (bars.period, bars.slots) == (7, (0, 1, 2, 4, 5, 6))
    assert bars.bar_share == pytest.approx(1 / 6.5)

    starts = (np.cumsum(values) - values) / 50 % 1
    durations = PACD(period=2).fit(values, day_fraction=starts).model
    assert (durations.bar_share, durations.day_length) == (None, pytest.approx(50))


def test_settings_that_are_spans_are_read_as_seconds():
    spans = PACD(psi_start=np.timedelta64(5 * 10**8, "ns"), day_length=timedelta(hours=6.5))
    assert (spans.psi_start, spans.day_length) == (0.5, 23_400)


def test_an_explosive_model_stays_finite():
    params = {"omega": [1, 1], "alpha": [90, 90], "beta": [90, 90], "variance": [1, 1]}
    assert np.isfinite(PACD(params=params).forecast([1e300, 0.0], 1000)).all()


@pytest.mark.parametrize(
    ("season", "times", "message"),
    [
        ("weekday", {}, "pass weekday="),
        ("time_of_day", {}, "pass day_fraction="),
        ("weekday", {"weekday": [1, 7]}, "Monday"),
        ("weekday", {"weekday": [1]}, "one for each value"),
        ("time_of_day", {"day_fraction": [0.5, np.nan]}, "below 1"),
    ],
)
def test_missing_or_wrong_times_are_explained(season, times, message):
    with pytest.raises(InputError, match=message):
        model(season=season).predict([1.0, 2.0], **times)
