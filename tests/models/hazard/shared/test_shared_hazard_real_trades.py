"""Short versions of benchmarks/shared_durations.py."""

from dataclasses import replace

import polars as pl
import pytest

from benchmarks import shared_durations as study
from benchmarks.shared_durations import IBM, TAIPEI, TORONTO, stamp
from intertick.schema import DAY, SECOND

pytestmark = pytest.mark.usefixtures("data")


def mean_gain(case, models, ticks, histogram, symbols):
    return study.gains(study.scores(case, models, ticks), histogram, symbols).mean()


def test_two_days_of_toronto_serve_its_unseen_stocks_and_ibm():
    case = replace(TORONTO, market=replace(TORONTO.market, split="2007-05-03"))
    ticks = study.ticks_of(case).filter(stamp < case.split + 11 * DAY)  # seven trading days
    symbols = ["BBDb.TO", "K.TO"]
    unseen = ticks.filter(pl.col("symbol").is_in(symbols))
    shared = study.fit(case, ticks.filter(~pl.col("symbol").is_in(symbols)), shared=True)
    own = study.fit(case, unseen, shared=False)
    histogram = study.histogram_scores(case, study.forecasts(case, own, unseen))
    cold = mean_gain(case, shared, unseen.filter(stamp >= case.split), histogram, symbols)
    assert cold > 0.93 * mean_gain(case, own, unseen, histogram, symbols) > 0

    case, ticks = replace(IBM, edges_ms=case.edges_ms), study.ticks_of(IBM)
    histogram = study.histogram_scores(case, study.forecasts(case, shared, ticks), running=True)
    assert mean_gain(case, shared, ticks.filter(stamp >= case.split), histogram, ["IBM"]) > 0.05


def test_thin_futures_do_better_together_than_alone():
    ticks = study.ticks_of(TAIPEI).filter(stamp >= TAIPEI.split - 7200 * SECOND)
    thin = ticks.filter((stamp < TAIPEI.split).sum().over("symbol") < 600)
    symbols = sorted(thin["symbol"].unique())
    own, shared = (study.fit(TAIPEI, thin, shared=each) for each in (False, True))
    histogram = study.histogram_scores(TAIPEI, study.forecasts(TAIPEI, shared, thin))
    theirs, ours = (mean_gain(TAIPEI, each, thin, histogram, symbols) for each in (own, shared))
    assert len(symbols) > 10 and ours > theirs > 0
