"""The shipped config on real ticks, whose holidays the session does not list."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl

import intertick as it
from tests.models.pacd import literal

CONFIG = Path(__file__).parents[3] / "configs" / "daily-volume.toml"


def test_weekdays_stay_right_across_holidays(run, data, tmp_path):
    file, models = data / "ibm-1990.csv.gz", tmp_path / "models.json"
    assert run("fit", file, "-c", CONFIG, "-o", models).code == 0
    assert "seasons: [Mon, Tue, Wed, Thu, Fri]" in run("show", models).out
    assert run("replay", file, "-m", models, "-o", tmp_path).code == 0
    records = pl.read_parquet(tmp_path / "daily_volume.parquet")
    model = it.load_models(models).result("IBM", "daily_volume").model

    ticks = it.read_ticks(file, timezone="America/New_York")
    local = pl.col("time").dt.convert_time_zone("America/New_York")
    days = (
        ticks.filter(local.dt.time().is_between(dt.time(9, 30), dt.time(16), closed="left"))
        .group_by(date=local.dt.date(), maintain_order=True)
        .agg(pl.col("size").sum())
    )
    dates, volume = days["date"].to_list(), days["size"].to_list()
    assert not {dt.date(1990, 11, 22), dt.date(1990, 12, 25), dt.date(1991, 1, 1)} & set(dates)
    assert records["value"].to_list() == volume
    assert model.slots == (0, 1, 2, 3, 4)

    weekdays = [date.weekday() for date in dates]
    for known, record in enumerate(records.iter_rows(named=True), 1):
        coming = [(weekdays[known - 1] + ahead) % 5 for ahead in range(1, 6)]
        seasons = weekdays[:known] + coming
        means = literal.means(model.params, volume[:known], seasons, model.psi_start)[known:]
        assert record["season"] == coming[0]
        published = [record["expected_value"], record["expected_sum_5"]]
        np.testing.assert_allclose(published, [means[0], means.sum()], rtol=1e-12)
