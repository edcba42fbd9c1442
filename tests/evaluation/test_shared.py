"""Scoring and showing shared forecasters: on warm, unseen and thin symbols, and beside own fits."""

import bisect
import json
import math
import re

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick.cli.overview import overview_lines
from intertick.engine.model_file import parse_models, unwrap
from intertick.evaluation.observer import Observer
from intertick.evaluation.replay import replay
from intertick.evaluation.risk import contests as risk_contests
from intertick.evaluation.schedule import Schedule
from tests.evaluation.test_report import Page
from tests.evaluation.test_running_rivals import histogram_of
from tests.markets import NEW_YORK, SECOND, as_rows, market, ns

START = "2024-03-11"
NEW = "<i>new</i>"
TRADES, MOVES = {"kind": "trade"}, {"kind": "price", "events_per_day": 80}
ACD = {"kind": "acd", "params": {"omega": 3.0, "alpha": [0.1], "beta": [0.8]}}
SHARED = {"shared": True, "allow_unconverged": True}
FORECASTERS = [
    {"name": "h", "clock": TRADES, "model": {"kind": "hazard"}, "horizons": ["1s", "10s"]} | SHARED,
    {"name": "own", "clock": TRADES, "model": ACD, "horizons": ["1s", "10s"]},
    {"name": "move", "clock": MOVES, "model": {"kind": "hazard"}, "horizons": ["5m"]} | SHARED,
    {"name": "own_move", "clock": MOVES, "model": ACD, "horizons": ["5m"]},
    {"name": "r", "clock": TRADES, "model": {"kind": "risk"}, "horizons": ["1m"]} | SHARED,
    {"name": "own_r", "clock": TRADES, "model": {"kind": "risk"}, "horizons": ["1m"]},
]


@pytest.fixture(scope="module")
def ticks():
    """A and B are in the fit. The others first trade on the scored day, some only a few times."""
    later = market(1, [NEW], days=1, first_day=START).slice(10)
    thin = [later.head(n).with_columns(symbol=pl.lit(f"T{n}")) for n in (1, 2, 4, 30)]
    flat = later.head(80).with_columns(symbol=pl.lit("FLAT"), price=5.0, bid=4.9, ask=5.1)
    return pl.concat([market(days=3), later, *thin, flat]).sort("time", maintain_order=True)


@pytest.fixture(scope="module")
def models(ticks):
    return it.fit(ticks, {"session": NEW_YORK, "forecaster": FORECASTERS}, end=START)


@pytest.fixture(scope="module")
def result(ticks, models):
    return it.evaluate(ticks, models, start=START)


def edited(models, edit):
    document = json.loads(models.to_bytes())
    edit(document)
    return parse_models(json.dumps(document).encode(), "edited")


def only(models, *names):
    """The same fits, of these forecasters alone."""

    def edit(document):
        listed = document["config"]["forecaster"]
        listed[:] = [each for each in listed if each["name"] in names]
        symbols = document["symbols"].values()
        parts = (each.get(key, {}) for each in symbols for key in ("fits", "starts"))
        for fits in (document["shared"], *parts):
            for name in fits.keys() - names:
                del fits[name]

    return edited(models, edit)


def row_of(table, **keys):
    (row,) = table.filter(**keys).to_dicts()
    return row


def test_an_unseen_symbols_scores_are_those_of_its_records(ticks, models, result):
    records = as_rows(it.Engine(models).process(ticks)["h"].filter(symbol=NEW))
    lengths = [record["duration"] for record in records[1:]]
    rival, own, histogram = histogram_of(lengths).p_within, [], []
    # The first spell has no rival. The last is cut short by the close.
    for place, length in list(enumerate([*lengths, math.inf]))[1:]:
        record = records[place]
        left = (ns(f"{START} 16:00") - record["time"]) / SECOND
        if edges := [edge for edge in (1, 10) if edge < left]:
            index = bisect.bisect_left(edges, length)
            forecast = [record[f"p_within_{edge}s"] for edge in edges]
            own.append(math.log(np.diff([0, *forecast, 1])[index]))
            shares = np.diff([0, *(each[place] for each in rival[: len(edges)]), 1])
            histogram.append(math.log(max(shares[index], 0.5 / (place + 20))))
    row = row_of(result.scores, symbol=NEW, forecaster="h")
    assert row["log_score"] == pytest.approx(np.mean(own)) and row["fitted_on"] == 0
    assert row["histogram_log_score"] == pytest.approx(np.mean(histogram))
    leads = np.subtract(own, histogram)
    row = row_of(result.by_symbol, symbol=NEW, forecaster="h")
    assert (row["start"], row["history"], row["n"]) == ("unseen", 1, len(own))
    assert row["lead"] == pytest.approx(leads.mean())

    alone = it.evaluate(ticks.filter(symbol=NEW), only(models, "h"), end=f"{START} 16:00")
    groups = alone.by_group.select("group", "n", "lead").rows()[1:3]
    assert groups == [
        ("history 0-9", 9, pytest.approx(leads[:9].mean())),
        ("history 10-99", 90, pytest.approx(leads[9:99].mean())),
    ]


def test_an_unseen_symbols_risk_is_scored_from_its_tenth_price_move(ticks, models, result):
    records = as_rows(it.Engine(models).process(ticks)["r"].filter(symbol=NEW))
    trades = [row for row in as_rows(ticks.filter(symbol=NEW)) if row["time"] >= records[0]["time"]]
    times, made = [row["time"] for row in trades], [record["time"] for record in records]

    def mid(time):
        trade = trades[max(bisect.bisect(times, time) - 1, 0)]
        return round(trade["bid"] + trade["ask"], 6)

    origins = range(ns(f"{START} 09:30"), ns(f"{START} 15:59") + 1, 5 * SECOND)
    tenth = [time for time in origins if mid(time) != mid(time - 5 * SECOND)][9]
    losses = []
    for time in (time for time in origins if time >= tenth):
        variance = records[bisect.bisect(made, time) - 1]["sd_1m"] ** 2
        move = math.log(mid(time + 60 * SECOND) / mid(time))
        losses.append(math.log(variance) + move**2 / variance)
    row = row_of(result.risk, symbol=NEW)
    assert (row["n"], row["qlike"]) == (len(losses), pytest.approx(np.mean(losses)))
    lead = row_of(result.by_symbol, symbol=NEW, forecaster="r")["lead"]
    assert lead == pytest.approx(row["gain"] - row["average_gain"])


@pytest.mark.parametrize("symbol", ["B", NEW])
@pytest.mark.parametrize("index", [0, 2], ids=["trades", "moves"])
def test_the_pit_follows_a_warm_start_and_a_learned_threshold(ticks, models, symbol, index):
    ticks = ticks.filter(pl.col("time").to_physical() > ns(START), symbol=symbol)
    stored = unwrap(models)
    packed = stored.forecasters[index]
    terms = replay(Schedule.of(stored), symbol, ticks).terms[packed.name]
    with np.errstate(all="ignore"):
        observer = Observer(symbol, ticks, models.config, 2**62)
        outcomes = observer.pair(packed.settings, terms, 0, 2**62)
    rows = np.flatnonzero(outcomes.value > 0)
    (pit,) = outcomes.laws.probabilities(rows, outcomes.value[rows])
    assert len(rows) > 30 and pit == pytest.approx(outcomes.pit[rows], abs=1e-12)


def test_thinning_and_the_limits_on_symbols_change_no_score(ticks, models, result):
    def edit(document):
        document["config"]["symbols"] = {"max_unseen": 1, "forget_after": "1m"}
        for forecaster in document["config"]["forecaster"]:
            forecaster["every"] = "10m"

    thinned = edited(models, edit)
    counts = [len(it.Engine(each).process(ticks)["h"]) for each in (thinned, models)]
    assert 2 * counts[0] < counts[1]
    assert it.evaluate(ticks, thinned, start=START).to_dict() == result.to_dict()


def test_own_and_shared_fits_are_ranked_on_the_symbols_that_both_forecast(ticks, models, result):
    for clock, names in (
        ("trade clock", {"h", "own"}),
        ("price clock, 80 a day", {"move", "own_move"}),
    ):
        both = result.ranking.filter(clock=clock, loss="log_score")
        assert set(both["forecaster"]) == {*names, "(histogram)"}
        assert set(both["symbols"]) == {2} and both["n"].n_unique() == 1
    rest = result.ranking.filter(clock="trade clock, no own fit")
    assert set(rest["forecaster"]) == {"h", "(histogram)"} and set(rest["symbols"]) == {4}
    risk = result.risk_ranking.filter(pl.col("forecaster").str.ends_with("r"))
    assert sorted(risk.select("group", "forecaster").rows()) == [
        ("risk over 1m", "own_r"),
        ("risk over 1m", "r"),
        ("risk over 1m, no own fit", "r"),
    ]

    # Each symbol's rival is the harder of the stored one and the running one.
    for symbol in "AB":
        scores, leads = (each.filter(symbol=symbol) for each in (result.scores, result.by_symbol))
        rivals = scores.filter(pl.col("forecaster").is_in(["h", "own"]))["histogram_log_score"]
        averages = result.risk.filter(symbol=symbol)["average_qlike"]
        assert rivals.n_unique() == averages.n_unique() == 2
        for name in ("h", "own"):
            row = row_of(leads, forecaster=name)
            assert row["score"] - row["lead"] == pytest.approx(rivals.max())
        for name in ("r", "own_r"):
            row = row_of(leads, forecaster=name)
            assert row["score"] + row["lead"] == pytest.approx(averages.min())

    alone = it.evaluate(ticks, only(models, "own", "own_r"), start=START)
    assert alone.scores.equals(result.scores.filter(forecaster="own"))
    assert alone.risk.equals(result.risk.filter(forecaster="own_r"))


def test_forecasters_whose_thresholds_differ_are_not_compared(ticks, models):
    def edit(document):
        document["symbols"]["B"]["fits"]["own_move"]["clock"]["threshold"] *= 2

    result = it.evaluate(ticks, edited(only(models, "move", "own_move"), edit), start=START)
    assert set(result.comparisons["against"]) == {"(histogram)"}


def test_groups_add_up_and_thin_symbols_stay_out_of_the_spread(result):
    symbols, groups = (each.filter(forecaster="h") for each in (result.by_symbol, result.by_group))
    starts = dict(symbols.select("symbol", "start").rows())
    unseen = dict.fromkeys([NEW, "FLAT", "T30", "T4"], "unseen")
    assert starts == {"A": "warm", "B": "warm", **unseen}
    row, own = row_of(groups, group="unseen"), symbols.filter(start="unseen")
    assert (row["symbols"], row["n"]) == (4, own["n"].sum())
    assert row["lead"] == pytest.approx(np.average(own["lead"], weights=own["n"]))
    ample = own.filter(pl.col("symbol").is_in([NEW, "FLAT"]))["lead"]
    assert row["lead_q10"] == pytest.approx(np.quantile(ample, 0.1))
    assert row["ahead"] == (ample > 0).mean()
    by_history = groups.filter(pl.col("group").str.starts_with("history"))
    assert by_history["n"].sum() == symbols["n"].sum()

    # A symbol that was scored for minutes has a small part in the ranking of risk.
    risk = result.risk.filter(~pl.col("symbol").is_in(["A", "B"]))
    assert set(risk["symbol"]) == {NEW, "T30"}
    ranked = row_of(result.risk_ranking, group="risk over 1m, no own fit", forecaster="r")
    assert ranked["gain"] == pytest.approx(np.average(risk["gain"], weights=risk["n"]))


def test_adding_up_risk_as_it_goes_changes_no_test(ticks, models, result, monkeypatch):
    monkeypatch.setattr(risk_contests, "_MOST_PARTS", 1)
    folded = it.evaluate(ticks, only(models, "r", "own_r"), start=START).risk_ranking
    assert folded["p_next"].drop_nulls().len() == 5
    assert folded["p_next"].to_list() == pytest.approx(result.risk_ranking["p_next"].to_list())


def test_says_when_the_rivals_know_less_or_nothing_can_be_scored(ticks, models, result):
    assert [each[:11] for each in result.warnings if "Risk is not" not in each] == ["Not scored:"]
    shared, later = only(models, "h", "r"), ticks.filter(pl.col("time").to_physical() > ns(START))
    warnings = it.evaluate(later.filter(pl.col("symbol").is_in(["A", "FLAT"])), shared).warnings
    assert warnings[0].startswith("The training ticks of 'A' are not among these.")
    assert warnings[-1] == "Not scored: r for 'FLAT' (under 10 price moves)."
    with pytest.raises(it.InputError, match="from a symbol's second spell"):
        it.evaluate(ticks.filter(symbol="T2"), shared)


def test_the_summary_and_the_report_name_the_unseen_symbols(result, tmp_path):
    text = result.summary()
    assert f"no history: '{NEW}', 'FLAT', 'T30', 'T4'." in text
    assert re.search(r"^h +unseen +4 ", text, re.MULTILINE) and "the running histogram" in text
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["by_group"]
    result.save_report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert page.texts[page.texts.index(NEW) + 1] == "unseen" and NEW not in page.source
    assert "history 10-99" in page.texts
    assert not re.search("nan", re.sub('src="[^"]*"', "", page.source))


def test_show_describes_a_shared_fit_once_and_any_symbols_start(run, ticks, models, tmp_path):
    models.save(path := tmp_path / "m.json")
    text = run("show", path).out
    assert text.count("== h, shared by all symbols") == 1 and "== A, own (model_id" in text
    assert text.count("Warm starts: 2 of 2 symbols") == 3 and "hidden_bias[1]" not in text
    assert re.search(r"threshold starts at [\d.]+ bps of its price, .* 80 events a day", text)
    assert "var99_short" in text

    first = it.Engine(models).process(ticks.filter(symbol="B"))["move"].row(0, named=True)
    text = run("show", path, "--symbol", "B").out
    assert f"move: warm, after {first['history']} spells; threshold {first['threshold']:g}" in text
    assert "== A" not in text
    text = run("show", path, "--symbol", "ZZZ").out
    assert "move: unseen, with no history; threshold learned as it runs" in text
    assert "cannot be a symbol" in run("show", path, "--symbol", "a\x07").err
    assert "h (shared), own, " in repr(models)


def test_the_overview_of_a_fit_has_one_row_for_a_shared_forecaster(models):
    _, *rows, note = overview_lines(unwrap(only(models, "r", "own")))
    assert [row.split()[:2] for row in rows] == [["(shared)", "r"], ["A", "own"], ["B", "own"]]
    assert note.endswith("warm start: 2.")
