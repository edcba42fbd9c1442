"""Which days a backtest takes, and what it does when a fit fails or a symbol comes or goes."""

import datetime as dt
from dataclasses import replace
from unittest import mock

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick.engine.fitting.one_symbol import TrainingTicks
from intertick.events.batch import TIME
from tests.evaluation.by_hand import DAYS, before, coins, forecaster, run_by_hand, settings, stocks
from tests.markets import FIXED_ACD, NEW_YORK, ns

PLAIN = settings(forecaster("acd"))
ONLY_A = pl.col("symbol") == "A"


def on(day):
    return pl.col("time").dt.convert_time_zone(
        "America/New_York"
    ).dt.date() == dt.date.fromisoformat(day)


def thinned(ticks, day, most, symbol="A"):
    """Leaves the symbol only its last few ticks of that day."""
    own = on(day) & (pl.col("symbol") == symbol)
    return ticks.filter(~own | (own.cum_sum(reverse=True) <= most))


def scored_days(result):
    return [str(day) for day in result.by_day["day"].unique(maintain_order=True)]


def warning(result, words):
    (found,) = (each for each in result.warnings if words in each)
    return found


def test_a_day_counts_only_if_the_session_is_open_and_has_ticks():
    after_hours = pl.col("time").dt.epoch("ns") >= ns(f"{DAYS[1]} 16:00")
    ticks = stocks().filter(~on(DAYS[1]) | after_hours)
    assert ticks.filter(on(DAYS[1])).height
    config = settings(forecaster("acd"), session={**NEW_YORK, "holidays": [DAYS[3]]})
    (window,) = it.backtest(ticks, config, train="2d").windows
    assert (str(window.train_start.date()), window.days) == (DAYS[0], (dt.date(2024, 3, 13),))


def test_an_overnight_session_is_cut_at_its_open_and_named_by_its_close():
    session = {"timezone": "America/New_York", "open": "18:00", "close": "17:15"}
    config = settings(forecaster("acd"), session=session)
    result = it.backtest(coins().filter(symbol="X"), config, train="3d", refit="2d")
    starts = [each.start.isoformat() for each in result.windows]
    assert starts == ["2024-03-09T18:00:00-05:00", "2024-03-11T18:00:00-04:00"]
    assert scored_days(result) == ["2024-03-10", "2024-03-11", "2024-03-12"]


def test_daily_bars_are_forecast_from_the_days_before():
    sizes = 100 * np.random.default_rng(1).gamma(5, size=70)
    times = pl.datetime_range(
        dt.date(2024, 1, 1), dt.date(2024, 3, 10), "1d", time_zone="UTC", eager=True
    )
    ticks = pl.DataFrame({"symbol": "V", "time": times, "price": 1.0, "size": sizes})
    daily = {"kind": "bar", "interval": "session", "measure": "volume"}
    result = it.backtest(ticks, settings(forecaster("f", clock=daily), session={}), train="60d")
    rival = result.event_losses("mae").filter(forecaster="(histogram)")
    assert rival["time"].to_list() == times[60:69].to_list()
    # A fit lacks its last day's bar, which only the next day's tick closes.
    expected = [abs(sizes[day] - sizes[day - 60 : day - 1].mean()) for day in range(60, 69)]
    assert rival["value"].to_list() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"train": "36h"}, 'train must be a whole number of trading days, from "1d" up'),
        ({"train": "1.5d"}, "train must be a whole"),
        ({"train": 2}, "train must be a whole"),
        ({"refit": "0d"}, "refit must be a whole"),
        ({"ageing": "1w"}, "ageing must be a whole"),
        (
            {"train": "5d"},
            "too few days.* takes 6, and the ticks have 5 trading days, 2024-03-07 to",
        ),
        ({"end": DAYS[2]}, "too few days.* have 2 trading days"),
        ({"end": "2020-01-01"}, "no ticks before the end"),
        ({"start": DAYS[1]}, "must be from 2024-03-11 to 2024-03-13"),
        ({"start": "2024-03-14"}, "must be from 2024-03-11 to 2024-03-13"),
        ({"start": DAYS[3], "end": DAYS[2]}, "the start must be before the end"),
        ({"window": "grow"}, "did you mean 'growing'"),
        ({"level": 90}, "level must be from 0.5 to 0.999"),
        ({"loss": "brier"}, "unknown loss 'brier'"),
        ({"jobs": 0}, "jobs must be at least 1"),
    ],
)
def test_a_wrong_argument_is_named(options, words):
    with pytest.raises(it.InputError, match=words):
        it.backtest(stocks(), PLAIN, **{"train": "2d", **options})


def test_ticks_that_miss_the_session_or_fit_nowhere_are_an_error():
    night = {**NEW_YORK, "open": "01:00", "close": "02:00"}
    with pytest.raises(it.InputError, match="no valid tick is inside the session"):
        it.backtest(stocks(), settings(forecaster("acd"), session=night), train="1d")
    with pytest.raises(it.FitError, match=r"every window's fit failed\. For 2024-03-13: nothing"):
        it.backtest(stocks().gather_every(100), PLAIN, train="1d")


def test_a_refit_that_fails_altogether_leaves_the_last_fit_in_force():
    ticks = thinned(thinned(stocks().filter(ONLY_A), DAYS[0], 9), DAYS[2], 9)
    result = it.backtest(ticks, PLAIN, train="1d")
    assert [each.models is None for each in result.windows] == [True, False, True, False]
    by_hand = [(DAYS[1], DAYS[2], DAYS[4]), (DAYS[3], DAYS[4], "2024-03-14")]
    assert result.records()["acd"].equals(run_by_hand(ticks, PLAIN, by_hand)[1]["acd"])
    assert scored_days(result) == DAYS[2:] and result.ageing["older_by"].to_list() == [2]
    assert "not scored" in warning(result, f"The refit failed for {DAYS[1]}")
    assert "stayed in force" in warning(result, f"The refit failed for {DAYS[3]}")
    assert result.windows[2].error in warning(result, "stayed in force")


def test_a_fit_that_fails_for_one_symbol_takes_those_events_from_everyone():
    ticks = thinned(stocks().filter(pl.col("symbol") != "B"), DAYS[2], 20)
    config = settings(forecaster("acd"), forecaster("fixed", FIXED_ACD))
    result = it.backtest(ticks, config, train="1d", start=DAYS[2])
    assert "'A' for 2024-03-12" in warning(result, "acd could not be fitted")
    windows = list(zip(DAYS[1:], DAYS[2:], [*DAYS[3:], "2024-03-14"], strict=False))
    for name, table in run_by_hand(ticks, config, windows)[1].items():
        assert result.records()[name].equals(table)

    losses = result.event_losses()
    unpaired = losses.filter(~pl.col("paired"), forecaster="fixed")
    assert unpaired["symbol", "day"].unique().rows() == [("A", dt.date(2024, 3, 12))]
    assert f"leaves out {len(unpaired):,} of" in warning(result, "The ranking of the trade clock")
    count = losses.filter("paired", forecaster="acd").height
    assert result.ranking["n"].to_list() == result.confidence_set["n"].to_list() == [count] * 3
    spells = dict(result.by_symbol.filter(symbol="A")["forecaster", "n"].rows())
    assert spells["fixed"] - spells["acd"] == len(unpaired)
    for row in result.ranking.to_dicts():
        own = losses.filter("paired", forecaster=row["forecaster"])
        assert row["score"] == pytest.approx(-own["value"].mean())


def test_a_forecaster_without_any_fit_in_a_window_leaves_that_day_to_the_others():
    ticks = thinned(stocks().filter(ONLY_A), DAYS[2], 20)
    config = settings(forecaster("acd"), forecaster("fixed", FIXED_ACD))
    result = it.backtest(ticks, config, train="1d", start=DAYS[3])
    names = result.by_day.group_by("day", maintain_order=True).agg("forecaster")["forecaster"]
    assert names.to_list() == [["fixed", "(histogram)"], ["acd", "fixed", "(histogram)"]]
    assert set(result.ranking["n"]) == set(result.confidence_set["n"]) == {result.by_day["n"][-1]}


def test_volatility_is_ranked_and_plotted_when_a_forecaster_lacks_a_day(tmp_path):
    """The two are alike but for the day that one has no fit, so they must tie."""
    moves, ticks = {"kind": "price", "threshold": 0.05}, stocks().filter(ONLY_A)
    config = settings(forecaster("one", FIXED_ACD, moves), forecaster("other", FIXED_ACD, moves))
    fit = TrainingTicks.fit

    def failing(self, each):
        if each.name == "other" and self.batch.ints[TIME, 0] > ns(DAYS[3]):
            raise it.FitError("not today")
        return fit(self, each)

    with mock.patch.object(TrainingTicks, "fit", failing):
        result = it.backtest(ticks, config, train="1d", start=DAYS[3])
    scores = dict(result.ranking.filter(field="volatility")["forecaster", "score"].rows())
    assert result.scores["spells"].n_unique() == 2
    assert scores["one"] == pytest.approx(scores["other"], rel=1e-12)
    result.save_report(tmp_path / "report.html")


def test_fits_that_were_kept_without_converging_are_named(monkeypatch):
    fit_spells = it.models.ACD.fit_spells

    def unconverged(*arguments):
        return replace(fit_spells(*arguments), converged=False)

    ticks = stocks().filter(ONLY_A)
    assert not it.backtest(ticks, PLAIN, train="4d").warnings
    monkeypatch.setattr(it.models.ACD, "fit_spells", unconverged)
    result = it.backtest(ticks, PLAIN, train="4d")
    assert "'A' for 2024-03-13" in warning(result, "Fits of acd that did not converge")


def test_symbols_that_come_and_go_are_named():
    result = it.backtest(stocks(), PLAIN, train="2d")
    missed = stocks().filter(on(DAYS[2]), symbol="C").height
    assert f"'C' ({missed:,} ticks)" in warning(result, "acd had no fit")
    assert "'C' on 2024-03-11" in warning(result, "The ticks start after the first fit")
    assert "'B' after 2024-03-11" in warning(result, "The ticks stop early")
    days = result.event_losses().group_by("symbol").agg(pl.col("day").unique().sort().cast(str))
    assert dict(days.rows()) == {"A": DAYS[2:], "B": DAYS[2:3], "C": DAYS[3:]}


def test_a_spell_is_cut_short_where_its_symbol_loses_its_model():
    """X has no fit for the fourth day, so nobody sees the end of its spell from the third's."""
    third = ~before("2024-03-09", "UTC") & before("2024-03-09 23:00", "UTC")
    ticks = coins().filter((pl.col("symbol") != "X") | ~third)
    result = it.backtest(
        ticks, settings(forecaster("acd"), session={}), train="1d", start="2024-03-09"
    )
    records = result.records()["acd"].filter(symbol="X")
    assert records.filter(~before("2024-03-11", "UTC"))["duration"][0] is None
    last = records.filter(before("2024-03-10", "UTC"))["time"][-1]
    known = result.event_losses("mse").filter(symbol="X", forecaster="acd")
    assert last not in known["time"] and len(known) == records["duration"].count() - 1
    assert result.scores.filter(symbol="X")["cut_short"].item() == 2


def test_a_day_that_is_nearly_empty_or_stops_early_is_named():
    ticks = stocks().filter(ONLY_A)
    assert not any("Some days" in each for each in it.backtest(ticks, PLAIN, train="3d").warnings)
    morning = pl.col("time").dt.epoch("ns") < ns(f"{DAYS[3]} 13:00")
    at_the_open = pl.col("time").dt.epoch("ns") < ns(f"{DAYS[1]} 09:35")
    odd = ticks.filter(~on(DAYS[1]) | at_the_open, ~on(DAYS[3]) | morning)
    result = it.backtest(odd, PLAIN, train="3d", ageing=None)
    assert f"({DAYS[1]})" in warning(result, "almost no ticks")
    assert f"({DAYS[3]})" in warning(result, "early_closes")
