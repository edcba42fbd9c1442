"""A backtest against refitting and restoring by hand."""

import datetime as dt
import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import intertick as it
from intertick.evaluation.replay import replay
from intertick.evaluation.tables import TABLES
from tests.evaluation.by_hand import (
    BARS,
    DAYS,
    MOVES,
    before,
    bin_losses,
    coins,
    forecaster,
    run_by_hand,
    settings,
    stocks,
)
from tests.markets import ns

WINDOWS = list(zip(DAYS, DAYS[2:], [*DAYS[3:], "2024-03-14"], strict=False))
EVERY_KIND = settings(
    forecaster("acd", seasonality={"kind": "kernel"}),
    forecaster("shared", {"kind": "hazard", "hidden": 0}, shared=True),
    forecaster("risk", {"kind": "risk"}),
    forecaster("shared_risk", {"kind": "risk"}, shared=True, every="1m"),
    forecaster("moves", clock=MOVES),
    forecaster("bars", clock=BARS),
)
PLAIN = settings(forecaster("acd"))


@pytest.fixture(scope="module")
def result():
    return it.backtest(stocks(), EVERY_KIND, train="2d", refit="1d")


@pytest.fixture(scope="module")
def by_hand():
    return run_by_hand(stocks(), EVERY_KIND, WINDOWS)


@pytest.fixture(scope="module")
def losses(result):
    return result.event_losses()


def test_the_fits_and_the_records_are_those_made_by_hand(result, by_hand):
    fits, records = by_hand
    assert isinstance(result, it.Evaluation)
    assert [each.models.to_bytes() for each in result.windows] == [f.to_bytes() for f in fits]
    assert len({f.to_bytes() for f in fits}) == 3
    bounds = [(each.train_start, each.start, each.end) for each in result.windows]
    assert [tuple(str(at.date()) for at in each) for each in bounds] == WINDOWS
    found = result.records()
    assert list(found) == list(records)
    for name, table in records.items():
        assert len(table) > 100 and found[name].equals(table), name


def test_the_scored_forecasts_are_those_records_too(result, by_hand):
    """Scoring runs each symbol by itself, and thins nothing."""
    for symbol in "ABC":
        replayed = replay(result._walk.schedule, symbol, stocks().filter(symbol=symbol))
        for name in ("acd", "shared", "risk", "moves", "bars"):
            expected = by_hand[1][name].filter(symbol=symbol)
            records = pl.concat(term.records for term in replayed.terms[name])
            assert len(expected) and records.tail(len(expected)).equals(expected), (symbol, name)


@pytest.mark.parametrize("name", ["acd", "shared", "moves"])
def test_each_events_loss_is_that_of_its_record(losses, by_hand, name):
    expected = bin_losses(by_hand[1][name])
    both = expected.join(losses.filter(forecaster=name), ["symbol", "time"])
    # The running histogram, and so the shared forecaster, has no score for C's first spell.
    assert len(both) == len(expected) - (name == "shared") > 100
    assert both["value"].to_numpy() == pytest.approx(both["expected"].to_numpy(), rel=1e-9)
    assert not losses.filter(before(DAYS[2])).height


def test_the_losses_of_means_and_variances_are_those_of_the_records(result, by_hand, losses):
    bars = by_hand[1]["bars"].filter(symbol="A")
    errors = (bars["value"].shift(-1) - bars["expected_value"]).drop_nulls()
    found = result.event_losses("mse").filter(forecaster="bars", symbol="A")["value"]
    assert found.tail(len(errors)).to_list() == (errors**2).to_list()

    mids = stocks().filter(symbol="A").select("time", mid=(pl.col("bid") + pl.col("ask")) / 2)
    origins = losses.filter(forecaster="risk", symbol="A", field="sd_5m").gather_every(97)
    later = mids.select(pl.col("time").dt.offset_by("-5m"), later="mid")
    records = by_hand[1]["risk"].filter(symbol="A").select("time", "sd_5m")
    for table in (mids, later, records):
        origins = origins.join_asof(table, on="time")
    expected = [
        math.log(sd**2) + math.log(after / now) ** 2 / sd**2
        for now, after, sd in origins["mid", "later", "sd_5m"].rows()
    ]
    assert origins["day"].n_unique() == 3 and origins["value"].to_list() == pytest.approx(expected)


def test_the_rivals_are_refitted_on_the_same_windows(losses, by_hand):
    ticks = stocks().filter(symbol="A")
    for (train_start, start, end), models in zip(WINDOWS, by_hand[0], strict=True):
        training = ticks.filter(~before(train_start), before(start))
        waits = it.Engine(models).process(training)["acd"]["duration"].drop_nulls()
        records = by_hand[1]["acd"].filter(~before(start), before(end), symbol="A")
        shares = records.with_columns(short=(waits <= 20).mean(), long=(waits <= 300).mean())
        own = losses.filter(symbol="A", day=dt.date.fromisoformat(start))
        rival = own.filter(forecaster="(histogram)", contest="trade clock")
        both = bin_losses(shares, ("short", "long")).join(rival, "time")
        assert len(both) > 100 and both["value"].to_list() == pytest.approx(
            both["expected"].to_list()
        )

        alone = it.evaluate(ticks.filter(~before(train_start)), models, start=start, end=end)
        stored = alone.risk.filter(forecaster="risk", horizon="5m").row(0, named=True)
        for name, column in (
            ("(constant)", "constant_qlike"),
            ("(moving average)", "average_qlike"),
        ):
            found = own.filter(forecaster=name, field="sd_5m")["value"].mean()
            assert found == pytest.approx(stored[column], abs=1e-9)


def test_a_verdict_names_the_rival_that_counted(result):
    labels = "Trade clock:", "Trade clock, no own fit:"
    own, apart = (each for each in result.verdicts if each.startswith(labels))
    assert "static histogram" in own and "running histogram" in apart


def test_running_rivals_start_again_with_each_window():
    config, ticks = settings(*EVERY_KIND["forecaster"][1:4:2]), stocks().filter(symbol="A")
    result = it.backtest(ticks, config, train="3d", ageing=None)
    recent = ticks.filter(~before(DAYS[1]))
    alone = it.evaluate(recent, result.windows[-1].models, start=DAYS[4])
    last = dict(result.by_day.filter(day=dt.date(2024, 3, 13))["forecaster", "score"].rows())
    assert last["(histogram)"] == pytest.approx(alone.scores["histogram_log_score"][0], abs=1e-12)
    constant = np.average(alone.risk["constant_qlike"], weights=alone.risk["n"])
    # In the backtest, the first returns of the window reach back into the day before it.
    assert last["(constant)"] == pytest.approx(constant, abs=1e-3)


def test_the_days_and_the_rankings_add_up_from_the_events(result, losses):
    keys = ["contest", "day", "forecaster"]
    means = losses.filter("paired").group_by(keys).agg(count=pl.len(), mean=pl.mean("value"))
    both = result.by_day.join(means, keys)
    assert len(both) == len(result.by_day) == len(means) and (both["n"] == both["count"]).all()
    signs = np.where(both["loss"] == "log_score", -1, 1)
    assert both["score"].to_numpy() == pytest.approx(signs * both["mean"].to_numpy())
    for row in result.ranking.filter(field="p_within").to_dicts():
        days = result.by_day.filter(contest=row["clock"], forecaster=row["forecaster"])
        assert days["n"].sum() == row["n"]
        assert np.average(days["gain"], weights=days["n"]) == pytest.approx(row["gain"], abs=1e-12)


def test_one_window_gives_the_tables_of_evaluate():
    ticks, config = stocks().filter(symbol="A"), settings(*EVERY_KIND["forecaster"][::2])
    result = it.backtest(ticks, config, train="3d", refit="5d")
    alone = it.evaluate(ticks, result.windows[0].models, start=DAYS[3])
    for name in TABLES:
        assert_frame_equal(getattr(result, name), getattr(alone, name), rel_tol=1e-9)
    assert result.ageing.is_empty()


def test_the_laws_behind_the_pit_follow_the_filter_over_each_refit(result):
    judge = result._walk._judge()
    with np.errstate(all="ignore"):
        paired = judge.pair(replay(result._walk.schedule, "C", stocks().filter(symbol="C")))
    for outcomes in (each for contest in paired.spells[:2] for each in contest):
        rows = np.flatnonzero(outcomes.value > 0)
        (pit,) = outcomes.laws.probabilities(rows, outcomes.value[rows])
        assert len(rows) > 50 and pit == pytest.approx(outcomes.pit[rows], abs=1e-12)


def test_a_spell_that_runs_over_a_refit_is_scored_under_the_fit_that_forecast_it():
    config = settings(forecaster("acd"), session={})
    dates = [f"2024-03-{day:02}" for day in range(7, 13)]
    windows = [(dates[0], start, end) for start, end in pairwise(dates[2:])]
    _, records = run_by_hand(coins(), config, windows, "UTC")
    result = it.backtest(coins(), config, train="2d", window="growing")
    assert result.records()["acd"].equals(records["acd"])
    wait = pl.col("duration").shift(-1).over("symbol")
    expected = records["acd"].with_columns(wait=wait).drop_nulls("wait")
    both = expected.join(result.event_losses("mae").filter(forecaster="acd"), ["symbol", "time"])
    assert len(both) == len(expected)
    assert both["value"].equals((both["wait"] - both["expected_duration"]).abs())
    ends = both["time"] + (both["wait"] * 1e9).cast(pl.Duration("ns"))
    assert (both["day"] == ends.dt.date()).all() and (both["day"] != both["time"].dt.date()).any()


def test_ageing_sets_a_fit_that_runs_on_against_the_freshest(result, by_hand):
    fresh = by_hand[1]
    costs = {1: [], 2: []}
    for made in range(2):
        kept = [*WINDOWS[:made], (*WINDOWS[made][:2], "2024-03-14")]
        old = run_by_hand(stocks(), settings(EVERY_KIND["forecaster"][0]), kept)[1]["acd"]
        both = bin_losses(old).join(bin_losses(fresh["acd"]), ["symbol", "time"])
        for age, (_, day, end) in enumerate(WINDOWS[made + 1 :], 1):
            own = both.filter(~before(day), before(end))
            costs[age] += (own["expected"] - own["expected_right"]).to_list()
    rows = result.ageing.filter(forecaster="acd").to_dicts()
    assert [(row["older_by"], row["days"]) for row in rows] == [(1, 2), (2, 1)]
    for row in rows:
        own = costs[row["older_by"]]
        assert row["n"] == len(own) and row["cost"] == pytest.approx(np.mean(own), rel=1e-9)
    assert {"risk", "shared_risk", "shared", "bars"} < set(result.ageing["forecaster"])
    assert any("The ageing of moves leaves out" in each for each in result.warnings)


def test_ageing_can_be_shortened_and_changes_no_score():
    full, short, off = (
        it.backtest(stocks(), PLAIN, train="1d", ageing=each) for each in ("9d", "2d", None)
    )
    assert full.ageing["older_by"].to_list() == [1, 2, 3] and off.ageing.is_empty()
    assert short.ageing.equals(full.ageing.head(2)) and off.by_day.equals(full.by_day)
    assert it.backtest(stocks(), PLAIN, train="1d", refit="2d", ageing="1d").ageing[
        "older_by"
    ].to_list() == [2]


def test_takes_paths_and_an_executor_and_reports_its_progress(tmp_path):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    stocks().write_parquet(tmp_path / "ticks.parquet")
    steps, local = [], it.backtest(stocks(), PLAIN, train="3d")
    with Counting(2) as pool:
        options = {"executor": pool, "progress": lambda *step: steps.append(step)}
        found = it.backtest([tmp_path], PLAIN, train="3d", **options)
    assert pool.tasks == 6 and found.to_dict() == local.to_dict()
    assert steps == [(done, 5) for done in range(1, 6)]
    with pytest.raises(it.FitError, match=r"^the executor dropped its tasks"):
        it.backtest(stocks(), PLAIN, train="3d", executor=pool)


def test_start_and_end_bound_the_scored_days():
    result = it.backtest(stocks(), PLAIN, train="1d", start=DAYS[3], end=f"{DAYS[4]} 12:00")
    assert [str(each.train_start.date()) for each in result.windows] == DAYS[2:4]
    for table in (result.records()["acd"], result.event_losses()):
        times = table["time"].dt.epoch("ns")
        assert ns(f"{DAYS[3]} 09:30") <= times.min() < ns(f"{DAYS[3]} 09:40")
        assert ns(f"{DAYS[4]} 11:50") < times.max() < ns(f"{DAYS[4]} 12:00")
