"""Out of sample on real trades."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import intertick as it
from tests.markets import config, ns

CONFIGS = Path(__file__).parents[3] / "configs"
# Half a stamp off the data's millisecond grid.
HORIZONS = [f"{ms}500us" for ms in (3, 10, 30, 100, 300, 1000, 3000, 10_000)]
EDGES = np.array([float(name[:-2]) / 1e6 for name in HORIZONS])


@pytest.fixture(scope="module")
def ibm(data):
    return it.read_ticks(data / "ibm-2013.csv.gz", timezone="America/New_York")


def replayed(ticks, split):
    """The fit, and from the split on each forecast's P(within each edge) and the bin that came."""
    models = it.fit(ticks, config(model={"kind": "hazard"}, horizons=HORIZONS), end=split)
    records = it.Engine(models).process(ticks)["f"]
    scored = records.with_columns(wait=pl.col("duration").shift(-1)).filter(
        pl.col("time").cast(pl.Int64) >= ns(split), pl.col("wait").is_not_null()
    )
    within = scored.select(f"p_within_{name}" for name in HORIZONS).to_numpy()
    return models.result("IBM", "f"), within, np.searchsorted(EDGES, scored["wait"].to_numpy())


def log_score(within, bins):
    return np.log(np.diff(within, prepend=0, append=1)[np.arange(len(bins)), bins]).mean()


def test_two_later_days_score_well_and_are_calibrated(ibm):
    _, within, bins = replayed(ibm, "2013-10-10")
    assert log_score(within, bins) >= -1.915
    assert np.abs((within - (bins[:, None] <= np.arange(8))).mean(axis=0)).max() <= 0.015


def test_a_thousand_events_beat_even_the_histogram_of_the_scored_spells(ibm):
    time = pl.col("time").cast(pl.Int64)
    ticks = ibm.filter(time.is_between(ns("2013-10-08 11:00"), ns("2013-10-08 14:00")))
    result, within, bins = replayed(ticks, "2013-10-08 11:15")
    assert 500 < result.nobs < 1500
    assert log_score(within, bins) > np.log(np.bincount(bins)[bins] / len(bins)).mean() + 0.03


def test_the_crypto_config_fits_and_replays_a_binance_capture(data):
    ticks = it.read_ticks(data / "formats" / "binance-stream.jsonl.gz")
    models = it.fit(ticks, it.load_config(CONFIGS / "crypto.toml"))
    assert models.failures == ()
    tables = it.Engine(models).process(ticks)
    assert (tables.pop("risk")["volatility"] > 0).all()
    for records in tables.values():
        assert len(records) > 100 and records["duration"].null_count() == 1
        assert 0.4 < records["pit"].mean() < 0.6
