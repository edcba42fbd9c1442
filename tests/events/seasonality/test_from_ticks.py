"""Curves from ticks to the model file to the forecast, in a market that never closes."""

import numpy as np
import polars as pl
import pytest

import intertick as it
from tests.markets import config

DAY = 86_400
MONDAY = np.datetime64("2024-01-01", "ns")
# Without dynamics, the forecast is the seasonal factor itself.
CONSTANT = {"kind": "acd", "params": {"omega": 1.0, "alpha": [0.0], "beta": [0.0]}}


def mean_gap(seconds, weekend):
    """It changes fastest at midnight, and is `weekend` times as long on Saturday and Sunday."""
    wave = 15 * (1 + 0.5 * np.sin(2 * np.pi * seconds / DAY))
    return wave * np.where(seconds // DAY % 7 >= 5, weekend, 1)


def two_weeks(weekend):
    rng = np.random.default_rng(0)
    candidates = np.sort(rng.uniform(0, 14 * DAY, 14 * DAY // 7))
    seconds = candidates[rng.random(len(candidates)) < 7 / mean_gap(candidates, weekend)]
    times = pl.Series(MONDAY + (seconds * 1e9).astype("timedelta64[ns]"))
    ticks = {"symbol": "X", "time": times.dt.replace_time_zone("UTC"), "price": 1.0, "size": 1.0}
    return seconds, pl.DataFrame(ticks)


@pytest.mark.parametrize("by_weekday", [False, True])
@pytest.mark.parametrize("kind", ["ipi", "kernel", "spline", "fourier"])
def test_forecasts_follow_the_pattern_round_the_clock(kind, by_weekday, tmp_path):
    weekend = 2 if by_weekday else 1
    seconds, ticks = two_weeks(weekend)
    seasonality = {"kind": kind, "by_weekday": by_weekday}
    settings = config(model=CONSTANT, session=None, seasonality=seasonality)
    it.fit(ticks, settings).save(tmp_path / "models.json")
    records = it.Engine(it.load_models(tmp_path / "models.json")).process(ticks)["f"]

    factors, gaps = records["expected_duration"].to_numpy()[1:], mean_gap(seconds[1:], weekend)
    assert np.sqrt(np.mean((factors / (gaps / gaps.mean()) - 1) ** 2)) < 0.05
    if not by_weekday:
        over_midnight = np.diff(seconds[1:] // DAY) > 0
        assert np.abs(np.diff(factors))[over_midnight].max() < 0.005
