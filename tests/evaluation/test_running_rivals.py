"""The rivals of a shared forecaster: right, hard to beat, and blind to later ticks."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

import intertick as it
from intertick.engine.fitting.risk_baseline import RiskHorizon, Tail, fit_baselines, moving_average
from intertick.estimation.spells import EVENT, Spells
from intertick.evaluation.histogram import running_histogram
from intertick.evaluation.observer import Observer
from intertick.evaluation.risk.rivals import RunningRivals
from intertick.models.filter import Request
from tests.markets import NEW_YORK, SECOND, config, market, ns

REQUEST = Request(horizons=(1.0, 10.0), quantiles=(0.1, 0.9))
TAILS = (Tail("fall", "fall", 0.95, -1, None), Tail("rise", "rise", 0.95, 1, None))
MINUTE = RiskHorizon("1m", 60.0, TAILS)
EVERYTHING = slice(None)


def histogram_of(lengths, returns=0.0):
    events = Spells.from_values(lengths).events
    events[1:, EVENT.log_return] = returns
    with np.errstate(all="ignore"):
        return running_histogram(events, REQUEST, EVERYTHING)


def path_of(ticks, end=None, **options):
    end = end or ticks["time"].to_physical().max()
    settings = it.Config(**config(session=NEW_YORK))
    return Observer("A", ticks, settings, end).price_path(end, use_mid=True, **options)


def rivals_of(path, horizon=MINUTE):
    with np.errstate(all="ignore"):
        running = RunningRivals(path)
        return running.of(horizon, EVERYTHING), running.first


def qlike(variance, returns):
    return np.nanmean(np.log(variance) + returns**2 / variance)


@pytest.fixture(scope="module")
def ticks():
    return market(symbols=["A"], days=3)


def test_each_forecast_of_the_histogram_is_of_the_spells_before_it():
    random = np.random.default_rng(0)
    lengths, returns = random.lognormal(1, 1.5, 300), random.normal(0, 1e-3, 300)
    histogram = histogram_of(lengths, returns)
    assert np.isnan([each[0] for each in (*histogram.p_within, *histogram.quantiles)]).all()
    for count in (1, 2, 9, 10, 137, 300):
        past = lengths[:count]
        variance = (count * np.log(past).var() + 3 * 2.5**2) / (count + 2)
        smooth = stats.logistic(np.log(past).mean(), math.sqrt(3 * variance) / math.pi)
        assert smooth.var() == pytest.approx(variance)
        for edge, forecasts in zip(REQUEST.horizons, histogram.p_within, strict=True):
            expected = (sum(past <= edge) + 20 * smooth.cdf(math.log(edge))) / (count + 20)
            assert forecasts[count] == pytest.approx(expected)
        means = [past.mean(), np.mean(returns[:count] ** 2)] if count >= 10 else [np.nan] * 2
        found = [histogram.mean[count], histogram.return_variance[count]]
        assert found == pytest.approx(means, nan_ok=True)
        # The quantiles are sorted afresh before the history has grown by more than a quarter.
        recent = range(math.ceil(count / 1.25), count + 1)
        assert histogram.quantiles[1][count] in [sorted(past[:n])[int(0.9 * n)] for n in recent]


@pytest.mark.parametrize(("pace", "least"), [(0.1, 0.05), (5.0, -0.02), (2000.0, 0.05)])
def test_on_a_few_spells_the_histogram_is_as_good_as_plain_counting_or_better(pace, least):
    """Counting starts from even chances, which at a pace of 5 s happen to be right."""
    random, leads = np.random.default_rng(1), []
    for _ in range(100):
        lengths = pace * random.weibull(0.6, 12)
        bins = np.searchsorted(REQUEST.horizons, lengths)
        chances = np.diff(histogram_of(lengths).p_within, axis=0, prepend=0, append=1)
        for count in range(1, len(lengths)):
            counted = (sum(bins[:count] == bins[count]) + 0.5) / (count + 1.5)
            leads.append(math.log(chances[bins[count], count] / counted))
    assert np.mean(leads) > least


def test_later_ticks_change_no_forecast_of_the_risk_rivals(ticks):
    now = ns("2024-03-08 11:00")
    factor = pl.when(pl.col("time").to_physical() > now).then(1.05).otherwise(1.0)
    jumped = ticks.with_columns(pl.col("price", "bid", "ask") * factor)
    cut = path_of(ticks.filter(pl.col("time").to_physical() <= now), now + 1)
    (expected, first), count = rivals_of(cut), len(cut.times)
    assert 10 <= first < 200 and cut.times[-1] == now

    def forecasts(rivals):
        return np.array([rivals.constant, rivals.average, *rivals.limits["fall"]])[:, first:count]

    assert (forecasts(expected) > 0).all()
    for whole in (ticks, jumped):
        assert forecasts(rivals_of(path_of(whole))[0]) == pytest.approx(forecasts(expected), 1e-9)


def test_the_running_constant_and_limits_are_those_of_the_returns_so_far(ticks):
    path = path_of(ticks)
    (rivals, first), returns = rivals_of(path), path.returns(60)
    for origin in (4000, len(returns) - 1):
        past = returns[: origin - 12]
        assert rivals.constant[origin] == pytest.approx(np.nanmean(past**2), rel=0.05)
        for tail in TAILS:
            quantile = np.nanquantile(tail.sign * past, 0.95)
            assert rivals.limits[tail.name][0][origin] == pytest.approx(quantile, rel=0.15)
    for tail in TAILS:
        passed = np.heaviside(tail.sign * returns - rivals.limits[tail.name][1], 0)[first:]
        assert np.nanmean(passed) == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("tick", [8, 500])
def test_a_bad_print_does_not_make_the_risk_rivals_easy_to_beat(ticks, tick):
    factor = pl.when(pl.int_range(pl.len()).is_between(tick, tick + 1)).then(10.0).otherwise(1.0)
    spoilt = path_of(ticks.with_columns(pl.col("price", "bid", "ask") * factor))
    assert np.abs(spoilt.moves(-5 * SECOND)).max() > 2
    (clean, _), (rivals, _) = rivals_of(path_of(ticks)), rivals_of(spoilt)
    for name in ("constant", "average"):
        assert getattr(rivals, name)[-4000:] == pytest.approx(getattr(clean, name)[-4000:], 0.05)


def test_on_real_trades_the_running_average_is_near_the_tuned_one(data):
    ticks = it.read_ticks(data / "ibm-2013.csv.gz", timezone="America/New_York")
    ticks, start = ticks.with_columns(symbol=pl.lit("A")), ns("2013-10-10")
    path, horizon = path_of(ticks), RiskHorizon("1m", 60.0, ())
    tuned = fit_baselines(path_of(ticks, start, for_fitting=True), [horizon])["1m"]
    returns = np.where(path.times >= start, path.returns(60), np.nan)
    constant = qlike(tuned.variance, returns)
    gains = [
        constant - qlike(variance, returns)
        for variance in (rivals_of(path, horizon)[0].average, moving_average(path, tuned))
    ]
    assert gains[0] > 0.9 * gains[1] > 0.1
