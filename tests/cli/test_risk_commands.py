"""The commands, with a model file whose only forecaster is `risk`."""

import json
from pathlib import Path

import polars as pl
import pytest

import intertick as it
from tests.markets import FIXED_ACD, config, market

RISK = {"kind": "risk", "levels": [0.975]}


@pytest.fixture(scope="module")
def ticks():
    return market(symbols=["A"], days=1)


@pytest.fixture(scope="module")
def models(ticks):
    return it.fit(ticks, config(model=RISK, horizons=["1m"]))


@pytest.fixture(autouse=True)
def folder(ticks, models, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ticks.write_parquet("ticks.parquet")
    models.save("models.json")


def test_show_gives_the_multiples_that_the_first_record_has(run, ticks, models):
    lines = [line.split() for line in run("show models.json").out.splitlines()]
    names, cells = (next(each for each in lines if each[:1] == [w])[3:] for w in ("horizon", "1m"))
    assert names == ["var975", "var975_short", "es975", "es975_short"]
    first = it.Engine(models).process(ticks)["f"].row(0, named=True)
    assert cells == [f"{first[f'{name}_1m'] / first['sd_1m']:.2f}" for name in names]


def test_every_format_has_the_risk_and_empty_durations(run, ticks, models):
    for file_format in ("parquet", "csv", "jsonl"):
        assert run(f"replay ticks.parquet -m models.json -o . --format {file_format}").code == 0
    expected = it.Engine(models).process(ticks)["f"]
    from_json = pl.DataFrame(map(json.loads, Path("f.jsonl").read_text().splitlines()))
    for found in (pl.read_parquet("f.parquet"), pl.read_csv("f.csv"), from_json):
        for name in ("sd_1m", "es975_short_1m", "shock"):
            assert found[name].to_list() == expected[name].to_list()
        assert found["expected_duration"].null_count() == len(expected)


def test_simulate_takes_its_pace_from_another_forecaster(run, ticks, models):
    refused = run("simulate -m models.json -o s.csv")
    assert refused.code == 2 and "fit a duration model" in refused.err

    both = config(model=models.result("A", "f").model, horizons=["1m"])
    both["forecaster"] += config(model=FIXED_ACD, name="pace")["forecaster"]
    it.fit(ticks, both).save("both.json")
    assert "50 simulated ticks" in run("simulate -m both.json -o s.csv --ticks 50").out
    assert run("simulate -m both.json -o s.csv --forecaster f").code == 2
