"""With many symbols, the commands' output and the report stay short."""

import json

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick.evaluation import tables
from intertick.evaluation.shortlist import Shortlist
from tests.evaluation.test_report import Page
from tests.markets import config, market

NAMES = [f"<S{index:02}>" for index in range(70)]
SETTINGS = config(model={"kind": "acd"}, horizons=["1m"], allow_unconverged=True)


@pytest.fixture(scope="module")
def ticks():
    """Ten of the symbols have too few spells for a fit."""
    ticks = market(symbols=NAMES, days=1, pace=100)
    is_kept = (pl.col("symbol") < NAMES[-10]) | (pl.int_range(pl.len()).over("symbol") < 20)
    more = market(1, ["busy", "thin"], days=1, pace=20)
    return pl.concat([ticks.filter(is_kept), more]).sort("time", maintain_order=True)


@pytest.fixture(scope="module")
def models(ticks):
    return it.fit(ticks, SETTINGS)


@pytest.fixture(scope="module")
def scored(ticks):
    return ticks.filter((pl.col("symbol") != "thin") | (pl.int_range(pl.len()).over("symbol") < 9))


@pytest.fixture(scope="module")
def result(scored, models):
    return it.evaluate(scored, models)


def ranked(result):
    leads = pl.col("log_score") - pl.col("histogram_log_score")
    return result.scores.filter(pl.col("spells") >= 50).sort(leads)["symbol"].to_list()


def test_the_summary_gives_the_spread_and_on_request_every_symbol(
    run, scored, models, result, tmp_path
):
    text, order = result.summary(), ranked(result)
    assert len(text.splitlines()) < 30 and "--all-symbols" in text
    assert sorted((name for name in models.symbols if name in text), key=text.index) == [
        *order[:3],
        *order[:-4:-1],
    ]
    scored.write_parquet(tmp_path / "t.parquet")
    models.save(tmp_path / "m.json")
    arguments = ("evaluate", tmp_path / "t.parquet", "-m", tmp_path / "m.json")
    everything = run(*arguments, "--all-symbols").out
    assert all(f"\n{name} " in everything for name in models.symbols)
    assert len(json.loads(run(*arguments, "--json").out)["by_symbol"]) == 62


def test_the_report_has_a_row_for_each_symbol_and_details_for_a_few(models, result, tmp_path):
    result.save_report(tmp_path / "r.html")
    page, order = Page(tmp_path / "r.html"), ranked(result)
    assert set(models.symbols) <= set(page.texts) and "<S0" not in page.source
    assert 10 <= page.texts.count("All scores") <= 16
    assert "Lead of f over the histogram" in page.plots
    plotted = page.texts[page.texts.index("Over time") : page.texts.index("Symbol by symbol")]
    plotted = [text for text in plotted if text in models.symbols]
    assert plotted[0] == "busy" and plotted[3:] == [s for s in order if s not in plotted[:3]][:3]


def test_packing_rows_as_they_come_changes_no_table(scored, models, result, monkeypatch):
    monkeypatch.setattr(tables, "_MOST_LOOSE_ROWS", 7)
    assert it.evaluate(scored, models).to_dict() == result.to_dict()


def test_the_shortlist_chooses_as_if_it_had_kept_every_symbol():
    random, shortlist, made = np.random.default_rng(0), Shortlist(), []
    events, leads = random.permutation(1000), random.normal(size=1000)
    leads[np.argsort(events)[[0, -1]]] = -9  # the thinnest and the busiest
    for symbol in range(1000):
        shortlist.offer(symbol, events[symbol], leads[symbol], lambda: made.append(1))
    busiest = np.argsort(-events)[:3].tolist()
    weakest = [each for each in np.argsort(leads) if events[each] >= 50 and each not in busiest]
    assert list(shortlist.chosen()) == busiest + weakest[:3] and len(made) < 100


def test_fit_and_show_count_the_fits_and_on_request_list_them(run, ticks, tmp_path):
    ticks.write_parquet(tmp_path / "t.parquet")
    (tmp_path / "c.toml").write_text(
        'session = { timezone = "America/New_York", open = "09:30", close = "16:00" }\n'
        '[[forecaster]]\nname = "f"\nclock = { kind = "trade" }\nmodel = { kind = "acd" }\n'
    )
    path = tmp_path / "m.json"
    fitted = run("fit", tmp_path / "t.parquet", "-c", tmp_path / "c.toml", "-o", path).out
    models = it.load_models(path)
    spells = sorted(models.result(symbol, "f").nobs for symbol in models.symbols)
    counts = [len(spells), spells[0], spells[(len(spells) - 1) // 2], spells[-1]]
    _, own, failed = (line.replace(",", "").split() for line in fitted.splitlines())
    assert own[-4:] == list(map(str, counts)) and failed[1:4] == ["NOT", "FITTED", "10"]

    shown = run("show", path).out
    assert fitted in shown and len(shown.splitlines()) < 20 and "needs at least 50" in shown
    everything = run("show", path, "--all-symbols").out
    assert everything.count("(model_id") == 62 and everything.count("NOT FITTED") == 10
    assert run("show", path, "--symbol", "busy").out.count("(model_id") == 1
