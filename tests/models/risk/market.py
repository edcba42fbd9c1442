"""Simulated prices whose volatility is known."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

import intertick as it
from tests.markets import SECOND, config

START = 1_767_571_200 * SECOND
USUAL = 1e-4  # volatility per square root of a second


@dataclass(frozen=True)
class Market:
    ticks: pl.DataFrame
    seconds: np.ndarray  # of each trade
    volatility: np.ndarray  # of the diffusion, in each second


def market(seed, hours, *, wait=2.0, swing=0.4, noise=0.0, jumps=0.0, tick=0.0, scale=None):
    """A market that never closes, and whose trade times say nothing of its volatility.

    The log volatility reverts over an hour, with the standard deviation `swing`, and is multiplied
    by `scale(second)`. Trades lie `noise` above or below the true log price, rounded to `tick`.
    There are `jumps` an hour, each the size of a usual minute's move.
    """
    random, count = np.random.default_rng(seed), int(hours * 3600)
    keep = np.exp(-1 / 3600)
    shocks = swing * np.sqrt(1 - keep**2) * random.standard_normal(count)
    volatility = USUAL * np.exp(lfilter([1], [1, -keep], shocks))
    if scale:
        volatility *= scale(np.arange(count))
    seconds = np.unique(random.uniform(0, count, int(count / wait)).round(3))
    variances = np.interp(seconds, np.arange(count + 1), np.cumsum(np.append(0, volatility**2)))
    variances = np.diff(variances, prepend=0)
    variances += random.poisson(jumps / 3600 * np.diff(seconds, prepend=0)) * 60 * USUAL**2
    logs = np.cumsum(np.sqrt(variances) * random.standard_normal(len(seconds)))
    prices = 100 * np.exp(logs + noise * random.choice([-1, 1], len(seconds)))
    ticks = {
        "symbol": "A",
        "time": pl.Series(at(seconds)).cast(pl.Datetime("ns", "UTC")),
        "price": tick * np.round(prices / tick) if tick else prices,
        "size": 100.0 * random.geometric(0.4, len(seconds)),
    }
    return Market(pl.DataFrame(ticks), seconds, volatility)


def at(seconds):
    """Nanoseconds since 1970."""
    return START + np.round(np.multiply(seconds, 1000)).astype(np.int64) * 10**6


def fitted(ticks, hours=None, *, session=None, horizons=("10s", "1m", "5m"), **settings):
    """The risk model, fitted to the first hours. Its forecaster is named "f"."""
    if hours:
        ticks = ticks.filter(pl.col("time").to_physical() < at(hours * 3600))
    model = {"kind": "risk", **settings}
    return it.fit(ticks, config(model=model, session=session, horizons=list(horizons)))


class Scores(NamedTuple):
    volatility_ratio: float  # the geometric mean of `volatility` over the truth
    correlation: float
    variance_ratio: float
    falls: float  # beyond the 99% value at risk, in percent
    rises: float


def scores_on(simulated, hours, **settings):
    """Of a fit to the first hours, on the later ones."""
    models, later = fitted(simulated.ticks, hours, **settings), simulated.seconds > hours * 3600
    found = np.log(it.Engine(models).process(simulated.ticks)["f"]["volatility"].to_numpy()[later])
    truth = np.log(simulated.volatility[simulated.seconds[later].astype(int)])
    start = np.datetime64(int(at(hours * 3600)), "ns").astype("M8[s]").item()
    evaluation = it.evaluate(simulated.ticks, models, start=start)
    rates = (evaluation.breaches.filter(side=side)["rate"].mean() for side in ("fall", "rise"))
    return Scores(
        np.exp(np.mean(found - truth)),
        np.corrcoef(found, truth)[0, 1],
        evaluation.risk["variance_ratio"].mean(),
        *(100 * rate for rate in rates),
    )
