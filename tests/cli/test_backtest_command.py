"""`intertick backtest`, its files and its report."""

import json
from pathlib import Path

import polars as pl
import pytest

import intertick as it
from tests.evaluation.by_hand import stocks
from tests.evaluation.test_report import Page

ODD = "=<b>1</b>"
CONFIG = """
[session]
timezone = "America/New_York"
open = "09:30"
close = "16:00"

[[forecaster]]
name = "day"
clock = { kind = "trade" }
model = { kind = "acd" }
horizons = ["20s"]
"""
COMMAND = "backtest ticks.parquet -c config.toml --train 2d"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stocks().with_columns(pl.col("symbol").replace("C", ODD)).write_parquet("ticks.parquet")
    Path("config.toml").write_text(CONFIG)


def test_the_json_and_the_files_are_those_of_python(run):
    flags = "--window growing --refit 2d --ageing 1d --level 0.8 --loss mse --json"
    done = run(f"{COMMAND} {flags} --losses losses.csv --records out --fits fits")
    options = {"window": "growing", "refit": "2d", "ageing": "1d", "level": 0.8, "loss": "mse"}
    result = it.backtest("ticks.parquet", it.load_config("config.toml"), train="2d", **options)
    assert done.code == 0 and json.loads(done.out) == result.to_dict()
    assert json.loads(done.out)["windows"][1]["train_start"] == "2024-03-07T00:00:00-05:00"
    assert pl.read_parquet("out/day.parquet").equals(result.records()["day"])
    losses = pl.read_csv("losses.csv")
    assert losses["value"].equals(result.event_losses("mse")["value"])
    assert set(losses["symbol"]) == {"A", "B", "'" + ODD}
    files = {path.name: path.read_bytes() for path in Path("fits").iterdir()}
    assert files == {f"{each.days[0]}.json": each.models.to_bytes() for each in result.windows}


def test_the_summary_and_the_report_have_the_days_the_set_and_the_ageing(run):
    done = run(f"{COMMAND} --report report.html")
    assert done.code == 0 and done.out.startswith("Backtest of 3 fits: one every trading day")
    result = it.backtest("ticks.parquet", it.load_config("config.toml"), train="2d")
    page, lines = Page(Path("report.html")), [line.split() for line in done.out.splitlines()]
    for day, count, gain in result.by_day.filter(forecaster="day")["day", "n", "gain"].rows():
        assert [str(day), f"{count:,}", f"{gain:.4f}"] in lines and f"{gain:.4f}" in page.texts
    for verdict in result.verdicts[-2:]:
        assert verdict in " ".join(done.out.split())
        assert verdict.partition(": ")[2].partition(". ")[0] + "." in page.texts
    assert {"Gain over the histogram, day by day", "What day loses as its fit ages"} < {*page.plots}
    assert ODD in page.texts and "<b>1" not in page.source


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--refit 12h", "refit must be a whole number of trading days"),
        ("--losses losses.txt", "end the name with .parquet, .csv or .jsonl"),
        ("--losses ticks.parquet", "would replace an input"),
        ("--report out/day.parquet --records out", "two outputs have this name"),
        ("--fits config.toml", "a file stands where a folder must be"),
        ("--start 2024-03-08 --records out", "the start is the first day to score"),
    ],
)
def test_a_wrong_flag_is_named_and_leaves_no_file(run, flags, words):
    done = run(f"{COMMAND} {flags}")
    assert done.code == 2 and words in done.err
    assert sorted(path.name for path in Path().iterdir()) == ["config.toml", "ticks.parquet"]
