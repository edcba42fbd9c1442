"""The confidence set, and the intervals of the ageing."""

import sys
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

import intertick as it
from intertick.evaluation.backtest import confidence
from intertick.evaluation.backtest.ledger import Ledger
from intertick.evaluation.backtest.over_days import mean_over_days
from intertick.evaluation.backtest.verdicts import ageing_verdicts
from intertick.schema import DAY
from tests.evaluation.by_hand import forecaster, settings, stocks
from tests.evaluation.true_losses import Design, scaled_acd, simulated_days
from tests.markets import market, ns

RIVALS = settings(
    forecaster("weibull", {"kind": "acd", "innovation": "weibull"}),
    forecaster("twin", {"kind": "acd", "innovation": "weibull"}),
    forecaster("slow", scaled_acd(400.0)),
)


@pytest.fixture(scope="module")
def result():
    return it.backtest(stocks(), RIVALS, train="2d", ageing=None)


def test_the_set_covers_the_best_and_drops_the_worse(monkeypatch):
    """Every symbol shares errors that last for minutes and for days."""
    monkeypatch.setattr(confidence, "REPLICATIONS", 200)
    best, worse = Design(days=8, memory=15, daily=0.1).p_values(runs=150)
    # Three standard errors of 150 runs. Without the widening for few blocks, it is near 0.6.
    assert (best >= 0.1).all(axis=1).mean() == pytest.approx(0.9, abs=0.075)
    assert (worse < 0.1).mean() > 0.9


def test_twins_stay_or_go_together(result):
    rows = result.confidence_set.rows_by_key("forecaster", named=True, unique=True)
    assert rows["weibull"]["p_value"] == rows["twin"]["p_value"] == 1
    assert not rows["slow"]["included"] and rows["slow"]["p_value"] < 0.01
    assert any("Trade clock, confidence set: weibull" in each for each in result.verdicts)
    assert result.verdicts[-1].endswith("said of these days alone.")


@pytest.mark.parametrize(("gap", "kept"), [(0, True), (1e-12, True), (1e-3, False)])
def test_a_steady_gap_rules_one_out_unless_it_is_only_rounding(gap, kept):
    design, random = Design(days=6, symbols=1), np.random.default_rng(0)
    (sheet,) = design.sheets(random)
    ledger, losses = Ledger(design.trading_days, {"all": "qlike"}), sheet.losses["a"]
    ledger.add(replace(sheet, losses={"a": losses, "near": losses + gap}))
    assert [row["included"] for row in confidence.confidence_rows(ledger, 0.9, None, 0)] == [
        True,
        kept,
    ]


def test_copies_of_a_symbol_add_no_evidence():
    design = Design(days=6, symbols=1, handicap=2.0)
    (sheet,), found = design.sheets(np.random.default_rng(1)), []
    for copies in (1, 50):
        ledger = Ledger(design.trading_days, {"all": "qlike"})
        for _ in range(copies):
            ledger.add(sheet)
        found.append([row["p_value"] for row in confidence.confidence_rows(ledger, 0.9, None, 0)])
    assert found[0] == pytest.approx(found[1]) and 0 < min(found[0]) < 0.9


def test_too_few_events_or_too_long_a_horizon_give_no_set():
    design = Design(days=2, symbols=1)
    (sheet,) = design.sheets(np.random.default_rng(0))
    few = replace(sheet, paired=np.arange(len(sheet.time)) % 50 == 0)
    for each in (few, replace(sheet, overlap=DAY // 24)):
        ledger = Ledger(design.trading_days, {"all": "qlike"})
        ledger.add(each)
        assert {row["included"] for row in confidence.confidence_rows(ledger, 0.9, None, 0)} == {
            None
        }


def test_the_level_the_loss_and_the_seed_can_be_chosen(result):
    assert result.confidence_set_at().equals(result.confidence_set)
    by_mse = result.confidence_set_at(0.75, "mse")
    means = result.event_losses("mse").group_by("forecaster").agg(pl.mean("value"))
    assert dict(by_mse["forecaster", "score"].rows()) == pytest.approx(dict(means.rows()))
    assert (by_mse["included"] == (by_mse["p_value"] >= 0.25)).all()
    assert not result.confidence_set_at(0.75, "mse", seed=1).equals(by_mse)
    asked = it.backtest(stocks(), RIVALS, train="2d", ageing=None, level=0.75, loss="mse")
    assert asked.confidence_set.equals(by_mse)


def test_without_arch_the_rest_is_given_and_the_extra_is_named(result, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "arch", None)
    bare = it.backtest(stocks(), RIVALS, train="2d", ageing=None)
    assert bare.by_day.equals(result.by_day) and bare.to_dict()["confidence_set"] == []
    assert 'pip install "intertick[arch]"' in bare.warnings[-1]
    assert "set:" in result.summary() and "set:" not in bare.summary()
    with pytest.raises(it.InputError, match=r"intertick\[arch\]"):
        bare.confidence_set_at(0.95)


def test_the_interval_of_equal_days_is_students():
    means = np.array([0.5, -0.1, 0.4, 0.0, 0.7, 0.1, 0.3])
    found, expected = mean_over_days(40 * means, np.full(7, 40.0), 1), stats.ttest_1samp(means, 0)
    assert found["p_value"] == pytest.approx(expected.pvalue)
    assert (found["low"], found["high"]) == pytest.approx(expected.confidence_interval())
    assert mean_over_days(40 * np.sort(means), np.full(7, 40.0), 2)["high"] > found["high"]


@pytest.mark.parametrize(("drift", "words"), [(1.0, "is clearly worse"), (1.5, "Refitting pays")])
def test_ageing_finds_a_market_that_drifts_and_no_other(drift, words):
    config = settings(forecaster("f", {"kind": "acd", "params": {"alpha": [0.0], "beta": [0.0]}}))
    ticks = simulated_days(days=8, seed=0, symbols=1, pace=10.0, drift=drift)
    result = it.backtest(ticks, config, train="1d", ageing="2d")
    assert words in result.verdicts[-1]
    if drift > 1:
        assert 0 < result.ageing["low"][0] < result.ageing["high"][0] < result.ageing["cost"][1]


def test_a_ranking_of_five_days_or_more_is_tested_by_day():
    config = settings(forecaster("f"), forecaster("risk", {"kind": "risk"}))
    result = it.backtest(market(symbols=["A"], days=7, pace=30.0), config, train="2d", ageing=None)
    tests = {
        "f": result.ranking["forecaster", "p_histogram"],
        "risk": result.risk_ranking["forecaster", "p_constant"],
    }
    for name, table in tests.items():
        days = result.by_day.filter(forecaster=name)
        counts = days["n"].to_numpy().astype(float)
        expected = mean_over_days(days["gain"].to_numpy() * counts, counts, 1)["p_value"]
        assert len(days) == 5 and dict(table.rows())[name] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("has_late_ticks", [True, False])
def test_a_daily_bar_ages_with_the_fit_that_forecast_it(has_late_ticks):
    """Each fit forecasts its training mean, and volumes grow, so every age has a known cost."""
    days, volumes = np.arange(60), 100 * 1.1 ** np.arange(60)
    hours = [1, 8] if has_late_ticks else [1]  # after the open; the second closes the bar that day
    times = ns("2024-01-01 09:30") + (days[:, None] * DAY + np.array(hours) * DAY // 24).ravel()
    sizes = np.repeat(volumes, len(hours))
    ticks = pl.DataFrame({"symbol": "A", "time": times, "price": 1.0, "size": sizes})
    model = {"kind": "acd", "params": {"alpha": [0.0], "beta": [0.0]}}
    config = settings(forecaster("f", model, {"kind": "bar", "interval": "session"}))
    ageing = it.backtest(ticks, config, train="52d", ageing="2d").ageing
    assert ageing["older_by"].to_list() == [1, 2]
    # QLIKE is r - ln r - 1 for r = value / mean, and r grows by a tenth with each day of age.
    first, second = ageing["cost"] + np.log(1.1) * np.array([1, 2])
    assert second / first == pytest.approx(0.21 / 0.1, rel=0.01)


@pytest.mark.parametrize(
    ("cost", "high", "p_value", "tone", "words"),
    [
        (0.001, 0.005, 0.5, "good", "No fit up to 1 day older is clearly worse"),
        (0.001, 0.4, 0.9, "unsure", "may lose up to 0.4"),
        (-0.002, -0.001, 0.001, "unsure", "An older fit does better for f"),
    ],
)
def test_the_verdict_on_ageing_says_what_the_evidence_is(cost, high, p_value, tone, words):
    row = {"contest": "c", "forecaster": "f", "older_by": 1, "gain": 0.1, "cost": cost}
    (verdict,) = ageing_verdicts(pl.DataFrame([row | {"high": high, "p_value": p_value}]))
    assert verdict.tone == tone and words in str(verdict)
