"""Simulated losses and trades whose best forecasters are known, for the confidence set."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.signal import lfilter

import intertick as it
from intertick.evaluation.backtest.confidence import confidence_rows
from intertick.evaluation.backtest.days import TradingDays
from intertick.evaluation.backtest.ledger import Ledger
from intertick.evaluation.entrants import Sheet
from intertick.schema import DAY, SECOND
from tests.markets import ns

MINUTES = 390
BEST, WORSE = ["a", "b", "c", "d"], ["e", "f"]


@dataclass(frozen=True)
class Design:
    """Each forecaster's loss has noise of its own, and parts that all the symbols share."""

    days: int
    symbols: int = 3
    memory: float = 0.0  # minutes over which the shared part fades; 0 for no such part
    daily: float = 0.0  # the size of a part that lasts all day, as a fit's error does
    lasting: float = 0.0  # how much of that part is left the next day
    handicap: float = 5.0  # of the worse forecasters, in standard errors of a difference

    @property
    def trading_days(self):
        starts = np.arange(self.days) * DAY
        dates = [dt.date(1970, 1, 1) + dt.timedelta(day) for day in range(self.days)]
        ends = starts + DAY
        return TradingDays(dates, starts, ends, ends, ends - 1, np.ones(len(dates), int))

    def sheets(self, random):
        starts, names = self.trading_days.starts, BEST + WORSE
        time = (starts[:, None] + np.arange(MINUTES) * 60 * SECOND).ravel()
        shape = len(names), len(time)
        shocks = self.daily * random.normal(size=(len(names), self.days))
        shared = lfilter([1], [1, -self.lasting], shocks).repeat(MINUTES, axis=1)
        # The long-run variance, a minute, of the mean over the symbols.
        variance = 1 / self.symbols + (self.daily / (1 - self.lasting)) ** 2 * MINUTES
        if self.memory:
            keep = np.exp(-1 / self.memory)
            shared += lfilter([0.5 * np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=shape))
            variance += 0.25 * (1 + keep) / (1 - keep)
        shared[len(BEST) :] += self.handicap * np.sqrt(2 * variance / len(time))
        paired = np.ones(len(time), dtype=bool)
        for symbol in range(self.symbols):
            # Skewed noise, on top of a far larger level that every forecaster meets alike.
            own = shared + random.exponential(size=shape) + 10 * random.exponential(size=len(time))
            losses = dict(zip(names, own, strict=True))
            yield Sheet("all", "mean", "qlike", str(symbol), time, time, losses, paired)

    def p_values(self, runs, seed=0):
        """Those of the best forecasters and those of the worse, each with a row for a run."""
        random, rows = np.random.default_rng(seed), []
        for run in range(runs):
            ledger = Ledger(self.trading_days, {"all": "qlike"})
            for sheet in self.sheets(random):
                ledger.add(sheet)
            found = confidence_rows(ledger, 0.9, None, seed=run)
            by_name = {row["forecaster"]: row["p_value"] for row in found}
            rows.append([by_name[name] for name in BEST + WORSE])
        return np.hsplit(np.array(rows), [len(BEST)])


def scaled_acd(mean):
    """An exponential ACD with this mean duration."""
    return {"kind": "acd", "params": {"omega": 0.1 * mean, "alpha": [0.1], "beta": [0.8]}}


def simulated_days(days, seed, symbols, pace, drift=1.0):
    """ACD trades in New York's hours, in winter. Each day's pace is `drift` times the last's."""
    parts, count = [], int(2 * MINUTES * 60 / pace)
    waits = it.models.ACD(**scaled_acd(pace)).simulate(symbols * days * count, seed)
    for symbol, own in enumerate(waits.reshape(symbols, days, count)):
        for day, seconds in enumerate(np.cumsum(own, axis=1)):
            seconds = seconds * drift**day
            offsets = (seconds[seconds < MINUTES * 60] * SECOND).astype(np.int64)
            times = pl.Series(
                ns("2024-01-01 09:30") + day * DAY + offsets, dtype=pl.Datetime("ns", "UTC")
            )
            parts.append(pl.DataFrame({"symbol": f"S{symbol}", "time": times, "price": 1.0}))
    return pl.concat(parts).sort("time")
