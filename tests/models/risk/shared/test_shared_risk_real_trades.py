import polars as pl

import intertick as it
from tests.markets import NEW_YORK, config


def test_toronto_stocks_that_were_left_out_keep_the_gain_of_their_own_fits(data):
    ticks = it.read_ticks(data / "tsx-2007.parquet", timezone=NEW_YORK["timezone"])
    ticks = ticks.filter(pl.col("time").dt.day() <= 11)
    left_out = pl.col("symbol").is_in(sorted(ticks["symbol"].unique())[:2])

    def gain(training, shared):
        settings = config(model={"kind": "risk"}, horizons=["1m", "5m"], shared=shared)
        models = it.fit(training, settings, end="2007-05-08")
        return it.evaluate(ticks.filter(left_out), models, start="2007-05-08").risk["gain"].mean()

    assert gain(ticks.filter(~left_out), True) > 0.9 * gain(ticks.filter(left_out), False) > 0.1
