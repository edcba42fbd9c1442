"""The docs' examples run, and their links lead somewhere. tests/service runs those for Kafka."""

import re
import shutil
import tomllib
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import intertick as it
from intertick.engine.config import as_config
from intertick.models.registry import BUILT_IN, ENTRY_POINT_GROUP, model_class
from intertick.service.settings import load_settings
from tests.docs.pages import PAGES, ROOT, commands, examples
from tests.markets import config, market

TUTORIAL = ROOT / "docs" / "tutorial.md"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A folder with the files that the docs speak of."""
    folder = tmp_path_factory.mktemp("desk")
    ticks = market(symbols=["IBM"], days=5, pace=8.0, first_day="2026-01-05").drop("bid", "ask")
    wall_clock = pl.col("time").dt.convert_time_zone("America/New_York").dt.replace_time_zone(None)
    ticks.with_columns(wall_clock).write_csv(folder / "trades.csv")
    shutil.copytree(ROOT / "configs", folder / "configs")
    settings = it.load_config(ROOT / "configs" / "equities.toml")
    it.fit(ticks, settings, end="2026-01-08").save(folder / "models.json")
    return folder


def check_toml(text):
    settings = tomllib.loads(text)
    if settings.keys() == {"project"}:  # of a package; tests/extending installs it
        assert settings["project"]["entry-points"][ENTRY_POINT_GROUP]
    elif settings.keys() == {"model"}:
        as_config(config(**settings))
    elif settings.keys() <= {"session", "cleaning", "symbols", "forecaster"}:
        as_config(config(session=None) | settings)
    else:
        load_settings(brokers="127.0.0.1:9092", **settings)


def run_examples(page, run):
    """Return the names that its Python defines."""
    names = {"__name__": "__main__"}
    for language, text in examples(page):
        assert language in ("bash", "python", "toml", "json", "text")
        if language == "python":
            exec(text, names)
        elif language == "toml":
            check_toml(text)
        elif language == "bash":
            for program, *arguments in commands(text):
                if program == "intertick" and "--brokers" not in arguments:
                    result = run("", *arguments)
                    assert result.code == 0, result.err
                elif program == "make":
                    assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
    return names


@pytest.mark.parametrize("page", sorted({*PAGES} - {TUTORIAL}), ids=lambda page: page.name)
def test_the_examples_run(page, desk, run, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(desk, tmp_path / "desk"))
    run_examples(page, run)


def test_the_tutorial_finds_what_it_says(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = SimpleNamespace(**run_examples(TUTORIAL, run))
    pyplot.close("all")
    means = pl.col("duration", "adjusted")
    swings = found.by_hour.select(means.max() / means.min())
    assert swings["duration"].item() > max(3, 2 * swings["adjusted"].item())
    assert found.first.statistics["persistence"] > 0.98
    assert found.first.remaining_acd_test(lags=2).p_value < 0.001
    assert found.ranking["model"][-1] == "exponential"
    tiny = [np.mean(each.model.pit(found.x) < 0.05) for each in (found.first, found.flexible)]
    assert tiny[0] > 0.15 and tiny[1] == pytest.approx(0.05, abs=0.01)
    assert found.result.confidence_set.filter("included")["forecaster"].to_list() == ["hazard"]
    assert found.result.windows[0].start > found.spells["time"].max()
    written = {path.name for path in tmp_path.glob("*.*")}
    assert written == {"backtest.html", *re.findall(r"\((\S+\.png)\)", TUTORIAL.read_text())}


@each_page
def test_links_and_benchmarks_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for name in re.findall(r"benchmarks\.(?!md)(\w+)", text):
        assert (ROOT / "benchmarks" / f"{name}.py").exists(), name


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_model_key_is_documented(kind):
    text = (ROOT / "docs" / "configuration.md").read_text()
    assert [key for key in model_class(kind).model_fields if f"`{key}`" not in text] == []


@pytest.mark.parametrize("name", ["life-of-a-tick", "adding-a-model", "architecture"])
def test_the_paths_that_the_guides_to_the_code_name_exist(name):
    text = (ROOT / "docs" / f"{name}.md").read_text()
    paths = re.findall(r"`(\w+/[\w/]*\w(?:\.py|/)|tests/[\w/]+)`", text)
    roots = (ROOT, ROOT / "src" / "intertick")
    assert paths and [p for p in paths if not any((root / p).exists() for root in roots)] == []


def test_every_column_of_an_event_is_documented():
    text = (ROOT / "docs" / "adding-a-model.md").read_text()
    assert [name for name in it.models.EVENT if f"`{name}`" not in text] == []
