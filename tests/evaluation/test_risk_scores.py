"""The risk scores, against a slow and literal reading of the ticks and the records."""

import bisect
import json
import math

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick.engine.model_file import parse_models, unwrap
from tests.markets import NEW_YORK, SECOND, as_rows, config, market, ns

DAYS = ["2024-03-07", "2024-03-08", "2024-03-11", "2024-03-12"]
SPLIT = DAYS[2]
RISK = {"kind": "risk", "levels": [0.95]}


@pytest.fixture(scope="module")
def ticks():
    """Each day opens 3% above the last close."""
    days = pl.col("time").dt.date().rank("dense")
    return market(seed=3, symbols=["A"]).with_columns(pl.col("price", "bid", "ask") * 1.03**days)


@pytest.fixture(scope="module")
def models(ticks):
    settings = config(model=RISK, horizons=["1m", "5m"])
    paper = {"name": "paper", "model": {"kind": "ecogarch"}}
    settings["forecaster"].append(settings["forecaster"][0] | paper)
    return it.fit(ticks, settings, end=SPLIT)


@pytest.fixture(scope="module")
def result(ticks, models):
    return it.evaluate(ticks, models, start=SPLIT)


def looks(ticks, days, seconds, until=math.inf):
    """Every 5 s from a minute after the open: the time, and the mid quote's later log return."""
    rows = as_rows(ticks)
    for day in days:
        opens, closes = ns(f"{day} 09:30"), ns(f"{day} 16:00")
        own = [row for row in rows if opens <= row["time"] < closes]
        times = [row["time"] for row in own]
        last = min(closes, until) - seconds * SECOND
        for time in range(opens + 60 * SECOND, last + 1, 5 * SECOND):
            first, later = (bisect.bisect(times, at) - 1 for at in (time, time + seconds * SECOND))
            if first >= 0:
                mids = [own[index]["bid"] + own[index]["ask"] for index in (first, later)]
                yield time, math.log(mids[1] / mids[0])


def training_returns(ticks, models, seconds):
    until = unwrap(models).symbols["A"].profile.last_time
    return np.array([move for _, move in looks(ticks, DAYS[:2], seconds, until)])


def published(ticks, models, name, seconds):
    records = as_rows(it.Engine(models).process(ticks)[name])
    times = [record["time"] for record in records]
    pairs = list(looks(ticks, DAYS[2:], seconds, ticks["time"].to_physical().max()))
    latest = pl.DataFrame([records[bisect.bisect(times, time) - 1] for time, _ in pairs])
    return latest, np.array([move for _, move in pairs])


@pytest.mark.parametrize("name", ["f", "paper"])
def test_the_gain_is_over_a_constant_of_the_training_days_returns(ticks, models, result, name):
    latest, moves = published(ticks, models, name, 300)
    variance = latest["sd_5m"].to_numpy() ** 2
    constant = np.mean(training_returns(ticks, models, 300) ** 2)
    own, rival = (np.mean(np.log(v) + moves**2 / v) for v in (variance, constant))
    (row,) = result.risk.filter(forecaster=name, horizon="5m").to_dicts()
    assert row["n"] == len(moves)
    assert (row["qlike"], row["gain"]) == pytest.approx((own, rival - own))
    assert row["variance_ratio"] == pytest.approx(np.mean(moves**2 / variance))
    (row,) = result.losses.filter(forecaster=name, field="sd_5m").to_dicts()
    assert (row["qlike"], row["histogram_qlike"]) == pytest.approx((own, rival))
    gains = result.risk.filter(forecaster=name)["gain"]
    assert result.risk_ranking.filter(forecaster=name)["gain"][0] == pytest.approx(gains.mean())


@pytest.mark.parametrize(
    ("name", "field", "side", "level"),
    [
        ("f", "var95_1m", "fall", 0.95),
        ("f", "var95_short_1m", "rise", 0.95),
        ("paper", "var99_1m", "fall", 0.99),
        ("paper", "var99_1m", "rise", 0.99),
    ],
)
def test_breaches_quantile_loss_and_shortfall(ticks, models, result, name, field, side, level):
    latest, moves = published(ticks, models, name, 60)
    sign = 1 if side == "rise" else -1
    losses, limits = sign * moves, latest[field].to_numpy()
    passed = losses > limits
    pinball = np.where(passed, level * (losses - limits), (1 - level) * (limits - losses))
    fixed = np.quantile(sign * training_returns(ticks, models, 60), level)
    (row,) = result.breaches.filter(forecaster=name, field=field, side=side).to_dicts()
    assert row["breaches"] == passed.sum() > 0 and row["level"] == level
    assert (row["rate"], row["quantile_loss"]) == pytest.approx((passed.mean(), pinball.mean()))
    # Returns of whole ticks tie with the constant's limit, and rounding may put them either side.
    assert (
        np.mean(losses > fixed * 1.0001) <= row["constant_rate"] <= np.mean(losses > fixed * 0.9999)
    )
    if name == "f":
        ratios = (losses - limits) / (latest["es" + field[3:]].to_numpy() - limits)
        assert row["shortfall_ratio"] == pytest.approx(ratios[passed].mean())
    if side == "fall":
        coverage = result.coverage.filter(forecaster=name, field=field)["coverage"].item()
        assert coverage == pytest.approx(1 - passed.mean())


def test_the_moving_average_is_a_real_rival_and_sees_no_later_price(ticks, models, result):
    assert (result.risk["average_gain"] > 0.05).all()
    end, later = f"{DAYS[3]} 12:00", pl.col("time").to_physical() > ns(f"{DAYS[3]} 12:00")
    doubled = ticks.with_columns(pl.col("price", "bid", "ask") * (1 + later))
    first, second = (it.evaluate(each, models, start=SPLIT, end=end) for each in (ticks, doubled))
    assert first.risk.equals(second.risk) and first.breaches.equals(second.breaches)


def test_an_old_model_file_gets_its_rivals_from_earlier_ticks_or_says_why_not(
    ticks, models, result, tmp_path
):
    document = json.loads(models.to_bytes()) | {"version": 1}
    for fit in document["symbols"]["A"]["fits"].values():
        del fit["baseline"]["risk"]
    old = parse_models(json.dumps(document).encode(), "old")
    found = it.evaluate(ticks, old, start=SPLIT)
    assert found.risk["gain"].to_list() == pytest.approx(result.risk["gain"].to_list(), abs=0.002)
    assert any("fitted to the ticks before the start" in each for each in found.warnings)

    found = it.evaluate(ticks.filter(pl.col("time").to_physical() > ns(SPLIT)), old)
    assert found.risk["gain"].is_null().all() and found.breaches["rate"].is_not_null().all()
    assert found.losses.filter(field="sd_1m")["histogram_qlike"].is_null().all()
    assert "no fair baseline" in found.verdicts[0]
    assert any("no fair baseline" in each for each in found.warnings)
    found.save_report(tmp_path / "report.html")


def test_a_horizon_longer_than_a_day_runs_on_without_the_gaps():
    ticks = market(seed=3, symbols=["A"], days=8, pace=100)
    gapped = ticks.with_columns(pl.col("price", "bid", "ask") * 2 ** pl.col("time").dt.day())
    models = it.fit(ticks, config(model=RISK, horizons=["8h"]), end="2024-03-14")
    first, second = (it.evaluate(each, models, start="2024-03-14").risk for each in (ticks, gapped))
    assert first["n"][0] == pytest.approx((3 * 6.5 - 8) * 720, rel=0.05)
    assert second["qlike"][0] == pytest.approx(first["qlike"][0])


def test_the_verdict_calls_out_a_limit_that_is_passed_too_often(ticks, models):
    model = models.result("A", "f").model
    halved = model.params | {"limits": np.multiply(model.params["limits"], 0.5)}
    frozen = model.with_settings(adapt=0, params=halved)
    settings = config(model=frozen, horizons=["1m", "5m"], session=NEW_YORK)
    result = it.evaluate(ticks, it.fit(ticks, settings, end=SPLIT), start=SPLIT)
    assert "passed too often" in result.verdicts[0] and result.scores.is_empty()
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_scoring_the_training_days_gets_a_warning(ticks):
    models = it.fit(ticks, config(model=RISK), end=SPLIT)
    assert "of the scored returns were fitted on" in it.evaluate(ticks, models).warnings[0]


def test_a_split_and_a_bad_print_in_training_do_not_make_the_rivals_easy_to_beat(ticks, result):
    index = pl.int_range(pl.len())
    factors = (1 + (index > 500)) * (1 + 9 * (index == 1200))
    spoilt = ticks.with_columns(pl.col("price", "bid", "ask") * factors)
    models = it.fit(spoilt, config(model=RISK, horizons=["1m", "5m"]), end=SPLIT)
    found, clean = it.evaluate(spoilt, models, start=SPLIT).risk, result.risk.filter(forecaster="f")
    for column in ("constant_qlike", "average_qlike"):
        assert found[column].to_list() == pytest.approx(clean[column].to_list(), abs=0.01)


def test_a_hole_in_the_data_is_not_scored_as_a_calm_market():
    ticks = market(seed=3, symbols=["A"], pace=5)
    hole = pl.col("time").to_physical().is_between(ns(f"{SPLIT} 11:00"), ns(f"{SPLIT} 15:00"))
    models = it.fit(ticks, config(model=RISK, horizons=["1m"]), end=SPLIT)
    whole, holed = (it.evaluate(each, models, start=SPLIT) for each in (ticks, ticks.remove(hole)))
    assert (whole.risk["n"][0] - holed.risk["n"][0]) / 720 == pytest.approx(3.5, abs=0.1)
    assert whole.warnings == () and "very long silences, up to 3.5 hours" in holed.warnings[0]
