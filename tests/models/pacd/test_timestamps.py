"""Every way from a series with timestamps to its seasons gives the right ones, or says so."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from intertick.errors import InputError
from intertick.models import PACD
from tests.models.pacd import literal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.date_range("2021-01-06", periods=300)  # from a Wednesday
WORKDAYS = pd.bdate_range("2021-01-06", periods=300)
HOLIDAYS = WORKDAYS.delete([11, 70, 71, 215, 240])
HOURS = pd.date_range("2021-03-05 05:00", periods=400, freq="h")
# Four bars a day from 09:30, over the start of summer time.
BARS = pd.DatetimeIndex(
    [day + pd.Timedelta(minutes=570 + 30 * i) for day in HOLIDAYS[:90] for i in range(4)]
).tz_localize("America/New_York")


def series_on(index):
    return pd.Series(np.random.default_rng(0).gamma(4.0, size=len(index)), index)


def assert_seasons(model, values, seasons, **keywords):
    expected = literal.means(model.params, np.asarray(values), seasons, model.psi_start)
    assert_allclose(model.predict(values, **keywords), expected, rtol=1e-12)


def bar_of(index):
    return (index.hour * 60 + index.minute - 570) // 30


@pytest.mark.parametrize(
    ("settings", "index", "season_of"),
    [
        ({}, DAYS, lambda t: t.day_of_week),
        ({}, HOLIDAYS, lambda t: t.day_of_week),
        ({"season": "weekday"}, BARS, lambda t: t.day_of_week),
        ({}, BARS, bar_of),
        ({"season": "time_of_day", "period": 2}, BARS, lambda t: bar_of(t) // 2),
        ({"season": "time_of_day", "period": 4}, HOURS, lambda t: t.hour // 6),
        ({"period": 7}, DAYS, lambda t: (t.day_of_week - 2) % 7),
        ({"period": 7}, DAYS.delete([5, 40, 41]), lambda t: (t.day_of_week - 2) % 7),
        ({"period": 7}, DAYS.tz_localize("Asia/Tokyo"), lambda t: (t.day_of_week - 2) % 7),
        ({"period": 7}, DAYS.to_period("D"), lambda t: (t.day_of_week - 2) % 7),
        ({"period": 5}, WORKDAYS, lambda t: (t.day_of_week - 2) % 5),
        ({"period": 5}, HOLIDAYS, lambda t: (t.day_of_week - 2) % 5),
        ({"period": 4}, BARS[1:], lambda t: (bar_of(t) - 1) % 4),
        ({"period": 20}, BARS, lambda t: (t.day_of_week - 2) % 5 * 4 + bar_of(t)),
        ({"period": 6}, HOURS, lambda t: (t.hour - 5) % 6),
        (
            {"period": 4},
            pd.period_range("1950Q2", periods=280, freq="Q"),
            lambda t: (t.quarter - 2) % 4,
        ),
    ],
)
def test_a_later_slice_with_gaps_keeps_the_calendars_seasons(settings, index, season_of):
    whole = series_on(index)
    result = PACD(**settings).fit(whole.iloc[:199])
    model = PACD(**json.loads(result.model.model_dump_json()))
    later = whole.iloc[np.delete(np.arange(203, len(whole)), [3, 20, 21])]
    assert_seasons(model, later, season_of(later.index))
    # The fit used the same seasons.
    psi = literal.means(model.params, whole.to_numpy(), season_of(index[:199]), model.psi_start)
    assert result.loglik == pytest.approx(-np.sum(np.log(psi) + whole.iloc[:199] / psi))
    own = model.pit(result._data.values, **result._data.keywords)
    assert_allclose(own, model.pit(whole.iloc[:199]), rtol=1e-12)


@pytest.mark.parametrize(
    ("settings", "index"),
    [
        ({"period": 7}, DAYS),
        ({"period": 3}, DAYS),
        ({"period": 7, "season": "index"}, DAYS),
        ({"period": 3}, WORKDAYS),
        ({"period": 7}, pd.date_range("2021-01-06", periods=300, freq="2D")),
        ({"period": 4}, pd.date_range("2021-01-06", periods=300, freq="W")),
        ({"period": 5}, pd.date_range("1990-01-31", periods=300, freq="ME")),
        ({"period": 5}, pd.date_range("2021-01-06 23:00", periods=300, freq="7min")),
        ({"period": 6}, HOURS.tz_localize("UTC").tz_convert("America/New_York")),
    ],
)
def test_consecutive_values_get_what_bare_values_get(settings, index):
    whole, period = series_on(index), settings["period"]
    dated, bare = (PACD(**settings).fit(x[:199]) for x in (whole, whole.to_numpy()))
    assert dated.params == bare.params
    assert_allclose(dated.model.forecast(whole, 9), bare.model.forecast(whole.to_numpy(), 9))
    for start in (0, 50, 199, 206):
        assert_seasons(dated.model, whole.iloc[start:], np.arange(start, len(whole)) % period)


def test_a_count_over_gaps_warns_and_is_placed_only_beside_the_training_series():
    whole = series_on(HOLIDAYS)
    with pytest.warns(UserWarning, match="gaps") as caught:
        result = PACD(period=3).fit(whole.iloc[:199])
    assert caught[0].filename == __file__ and str(caught[0].message) in result.notes
    for start in (190, 199):
        assert_seasons(result.model, whole.iloc[start:210], np.arange(start, 210) % 3)
    with pytest.warns(UserWarning, match="gaps"):
        assert_seasons(result.model, whole.iloc[199:], np.arange(199, len(whole)) % 3)
    with pytest.warns(UserWarning, match="taken as the first season"):
        assert_seasons(result.model, whole.iloc[241:], np.arange(len(whole) - 241) % 3)


def test_a_period_that_is_not_the_series_week_is_pointed_out():
    for period, index in ((7, WORKDAYS), (5, DAYS)):
        with pytest.warns(UserWarning, match="are not weekdays"):
            PACD(period=period).fit(series_on(index))


@pytest.fixture(scope="module")
def weekly():
    return PACD(period=7).fit(series_on(DAYS)).model


def test_any_kind_of_dates_will_do(weekly):
    later = series_on(DAYS[100:120])
    seasons, dates = np.arange(100, 120) % 7, later.index
    for index in (dates.date, dates.strftime("%Y-%m-%d"), [["X"] * 20, dates]):
        assert_seasons(weekly, later.set_axis(index), seasons)
    tokyo = dates.tz_localize("Asia/Tokyo")
    for times in (dates.to_numpy(), pd.Series(tokyo), pl.Series(tokyo), list(tokyo)):
        assert_seasons(weekly, later.to_numpy(), seasons, times=times)
    assert_seasons(weekly, later.to_numpy(), seasons, weekday=dates.day_of_week)
    for times in (dates[1:], range(20)):
        with pytest.raises(InputError, match="20 dates or timestamps"):
            weekly.predict(later, times=times)


def test_timestamps_on_one_side_only_are_warned_of(weekly):
    later = series_on(DAYS[100:120])
    with pytest.warns(UserWarning, match="these values have none") as caught:
        assert_seasons(weekly, later.to_numpy(), np.arange(20) % 7)
    assert caught[0].filename == __file__
    bare = weekly.with_settings(calendar=None)
    for values, keywords in ((later, {}), (list(later), {"weekday": later.index.day_of_week})):
        with pytest.warns(UserWarning, match="not fitted on timestamps"):
            assert_seasons(bare, values, np.arange(20) % 7, **keywords)
    with pytest.raises(InputError, match="pass weekday="):
        PACD().fit(series_on(DAYS)).model.predict(later.to_numpy())


def test_refitting_keeps_the_seasons_of_given_parameters(weekly):
    later = series_on(DAYS[100:])
    assert weekly.fit(later).model == weekly
    assert weekly.with_settings(params={}, psi_start=None).fit(later).model == (
        PACD(period=7).fit(later).model
    )


def test_disorder_and_other_bars_are_reported(weekly):
    later = series_on(DAYS[100:120])
    for method in (weekly.predict, PACD().fit):
        with pytest.raises(InputError, match="sort the series"):
            method(series_on(DAYS[::-1]))
    swapped = later.iloc[np.r_[10:20, :10]]
    with pytest.warns(UserWarning, match="value 11 is earlier"):
        assert_seasons(weekly, swapped, (swapped.index.day_of_week - 2) % 7)
    with pytest.warns(UserWarning, match="missing|have none"):
        weekly.predict(later.set_axis(later.index.insert(3, pd.NaT)[:20]))
    with pytest.warns(UserWarning, match="3,600 s apart"):
        weekly.predict(series_on(HOURS))
    with pytest.warns(UserWarning, match="6 of 20 values fall on weekdays"):
        PACD(period=5).fit(series_on(WORKDAYS)).model.predict(later)
    with pytest.raises(InputError, match="these are daily"):
        PACD(season="time_of_day").fit(series_on(DAYS))


def test_a_weekday_that_disagrees_is_used_and_then_required():
    whole, shifted = series_on(DAYS), (DAYS.day_of_week + 1) % 7
    agreed = PACD().fit(whole, weekday=DAYS.day_of_week).model
    assert_seasons(agreed, whole.iloc[100:], DAYS.day_of_week[100:])
    with pytest.warns(UserWarning, match="weekday disagrees with the timestamps of 300"):
        model = PACD().fit(whole, weekday=shifted).model
    assert model.params == PACD().fit(whole.to_numpy(), weekday=shifted).params
    with pytest.raises(InputError, match="pass weekday="):
        model.predict(whole)


def test_intraday_seasons_stay_on_the_fitted_clock():
    whole = series_on(BARS)
    for settings in ({}, {"period": 4}):
        model = PACD(**settings).fit(whole).model
        assert_seasons(model, whole.tz_convert("UTC").iloc[101:], bar_of(BARS[101:]))
        with pytest.raises(InputError, match="tz_localize"):
            model.predict(whole.tz_localize(None))
    with pytest.raises(InputError, match="stamped in the same way"):
        model.predict(whole.shift(10, "min"))
    model = PACD().fit(whole).model
    with pytest.warns(UserWarning, match="90 of 360 values lie outside .* 09:30 to 11:30"):
        model.predict(whole.shift(30, "min"))
    with pytest.warns(UserWarning, match="share of the hours 09:30 to 11:30"):
        model.predict([1.0, 2.0], day_fraction=[0.4, 0.42])
    # Fractions that were given may be of any hours.
    model = PACD().fit(whole, day_fraction=bar_of(BARS) / 4).model
    with pytest.raises(InputError, match="hours are not known"):
        model.predict(whole)


def test_forecasts_pass_to_the_next_weekday_after_the_days_last_bar():
    whole = series_on(BARS)
    model, known = PACD(season="weekday").fit(whole).model, whole.iloc[:10]
    expected = literal.means(model.params, known.to_numpy(), BARS.day_of_week[:18], model.psi_start)
    assert_allclose(model.forecast(known, 8), expected[10:])


def test_durations_made_by_diff_belong_to_the_time_at_which_they_start():
    seconds = np.random.default_rng(1).exponential(600, 900).cumsum().round(3)
    times = pd.Timestamp("2021-01-06") + pd.to_timedelta(seconds, "s")
    durations = times.to_series().diff().iloc[1:]
    model = PACD(season="time_of_day", period=4).fit(durations).model
    assert model.day_length == pytest.approx(86_400)
    starts = times[:-1].hour // 6
    assert (starts != times[1:].hour // 6).any()
    expected = literal.means(model.params, np.diff(seconds), starts, model.psi_start)
    assert_allclose(model.predict(durations), expected, rtol=1e-6)
    with pytest.warns(UserWarning, match="irregular"):
        counted = PACD(period=2).fit(durations.iloc[:500]).model
    assert_seasons(counted, durations.dt.total_seconds().iloc[499:], np.arange(499, 899) % 2)


def test_bitcoins_later_days_get_the_forecasts_of_the_whole_series(data):
    table = pd.read_csv(data / "bitcoin-daily-volume.csv", index_col="Date", parse_dates=True)
    volume = table["Value"]
    for model in (PACD(), PACD(period=7)):
        fitted = model.fit(volume.iloc[2:700]).model
        later, whole = fitted.predict(volume.iloc[703:]), fitted.predict(volume)
        assert_allclose(later[-200:], whole[-200:], rtol=1e-9)
