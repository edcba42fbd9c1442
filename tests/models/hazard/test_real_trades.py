"""Out of sample on five days of IBM."""

import numpy as np
import polars as pl

import intertick as it
from tests.markets import config, ns

# Half a stamp off the data's millisecond grid.
EDGES = [3500, 10500, 30500, 100500, 300500, 1000500, 3000500, 10000500]


def test_it_beats_a_logistic_regression_per_bin_and_is_calibrated(data):
    ticks = it.read_ticks(data / "ibm-2013.csv.gz", timezone="America/New_York")
    settings = config(model={"kind": "hazard"}, horizons=[f"{edge}us" for edge in EDGES])
    records = it.Engine(it.fit(ticks, settings, end="2013-10-10")).process(ticks)["f"]
    scored = records.with_columns(wait=pl.col("duration").shift(-1)).filter(
        pl.col("time").cast(pl.Int64) >= ns("2013-10-10"), pl.col("wait").is_not_null()
    )
    within = scored.select(f"p_within_{edge}us" for edge in EDGES).to_numpy()
    happened = scored["wait"].to_numpy()[:, None] <= np.array(EDGES) / 1e6
    masses = np.diff(within, prepend=0, append=1)[np.arange(len(within)), (~happened).sum(axis=1)]
    assert np.log(masses).mean() >= -1.920
    assert np.abs((within - happened).mean(axis=0)).max() <= 0.015
