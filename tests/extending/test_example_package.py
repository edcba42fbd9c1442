"""The docs' example model, installed by pip as a package of its own."""

import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import intertick as it
from tests.docs.pages import ROOT, examples
from tests.markets import config, market

CONFIG = """
[[forecaster]]
name = "f"
clock = { kind = "trade" }
model = { kind = "ewma" }
"""


@pytest.fixture
def installed(example_package, monkeypatch):
    monkeypatch.syspath_prepend(example_package)


def test_the_docs_show_the_package_as_it_is():
    shown = [text for _, text in examples(ROOT / "docs" / "adding-a-model.md")]
    folder = ROOT / "examples" / "ewma_model"
    assert (folder / "intertick_ewma.py").read_text() in shown
    (entry_point,) = (text for text in shown if "entry-points" in text)
    assert entry_point in (folder / "pyproject.toml").read_text()


def test_it_passes_the_conformance_suite(installed):
    from intertick_ewma import EWMA

    assert it.testing.check_model(EWMA) is None


def test_it_fits_a_plain_series_and_auto_can_choose_it(installed):
    from intertick_ewma import EWMA

    series = EWMA(params={"weight": 0.05, "first_mean": 1}).simulate(3000, seed=1)
    assert EWMA().fit(series).params["weight"] == pytest.approx(0.05, rel=0.3)
    rival = it.models.ACD(params={"omega": 1, "alpha": 0, "beta": 0})
    models = it.fit(market(days=2), config(model=it.models.Auto(candidates=[rival, EWMA()])))
    assert type(models.result("A", "f").model) is EWMA


def test_the_commands_find_it_and_say_what_to_install_without_it(example_package, tmp_path):
    def intertick(*arguments, path=example_package):
        command, env = [sys.executable, "-m", "intertick", *arguments], {"PYTHONPATH": str(path)}
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | env, capture_output=True, text=True
        )

    market(symbols=["A"], days=1).write_csv(tmp_path / "ticks.csv")
    (tmp_path / "config.toml").write_text(CONFIG)
    replay = ("replay", "ticks.csv", "-m", "models.json")
    for arguments in [("fit", "ticks.csv", "-c", "config.toml"), replay]:
        done = intertick(*arguments)
        assert done.returncode == 0, done.stderr
    records = pl.read_parquet(tmp_path / "forecasts" / "f.parquet")
    means, durations = records["expected_duration"].to_numpy(), records["duration"].to_numpy()
    weights = np.diff(means) / (durations[1:] - means[:-1])
    assert len(weights) > 500 and weights[0] > 0.001
    np.testing.assert_allclose(weights, weights[0], rtol=1e-6)

    done = intertick(*replay, path="")
    assert done.returncode == 2
    assert (
        "kind 'ewma', which is not installed. Install the package 'intertick-ewma'" in done.stderr
    )
