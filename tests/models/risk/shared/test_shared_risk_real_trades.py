"""A short version of benchmarks/shared_risk.py."""

import polars as pl

from benchmarks.risk_markets import MARKETS
from benchmarks.shared_risk import Study


def test_toronto_stocks_that_were_left_out_keep_the_gain_of_their_own_fits(data):
    file, session, *_ = MARKETS["Toronto 2007"]
    study = Study.of(file, session, "2007-05-08", ["1m", "5m"])
    study.ticks = study.ticks.filter(pl.col("time").dt.day() <= 11)
    symbols = sorted(study.ticks["symbol"].unique())
    unseen = study.ticks.filter(pl.col("symbol").is_in(symbols[:2]))
    fits = study.fit(shared=True, without=symbols[:2]), study.fit(shared=False, without=symbols[2:])
    shared, own = (study.scores(each, unseen, use_mid=True)["gain"].mean() for each in fits)
    assert shared > 0.9 * own > 0.1
