"""Tests that take each day as one observation, since a fit's errors last all day."""

import math

import numpy as np
import polars as pl
from scipy.special import stdtr, stdtrit

from intertick.evaluation.backtest.confidence import FEWEST_BLOCKS
from intertick.evaluation.backtest.ledger import Ledger, Totals
from intertick.evaluation.contests import HISTOGRAM, SIGNIFICANCE
from intertick.evaluation.risk.contests import AVERAGE, CONSTANT
from intertick.evaluation.scores import Row
from intertick.numerics.jit import Floats

_RIVALS = {"p_histogram": HISTOGRAM, "p_constant": CONSTANT, "p_average": AVERAGE}


def mean_over_days(totals: Floats, counts: Floats, lags: int) -> Row:
    """The mean `cost` an event, its 95% interval and its p-value, from each day's total and count.

    One pair of fits serves a whole day, so days are the observations. Days up to `lags` apart share
    training days or a change in the market, which widens the interval but may not narrow it.
    """
    days, cost = len(counts), float(totals.sum() / counts.sum())
    if days < 2:
        return {"cost": cost, "low": None, "high": None, "p_value": None}
    shares, width = counts / counts.sum(), min(lags, days // 3) + 1
    # A busy day pulls the mean towards itself, which hides part of its error.
    errors = (totals - cost * counts) / counts.sum() / np.sqrt(1 - shares)
    sums = np.convolve(errors, np.ones(width))
    error = math.sqrt(max(errors @ errors, sums @ sums / width))
    freedom = max(1 / (shares @ shares) - 1, 1)
    margin = error * float(stdtrit(freedom, 1 - SIGNIFICANCE / 2))
    p_value = 2 * float(stdtr(freedom, -abs(cost) / error)) if error else float(cost == 0)
    return {"cost": cost, "low": cost - margin, "high": cost + margin, "p_value": p_value}


def tested_by_day(ranking: pl.DataFrame, label: str, ledger: Ledger) -> pl.DataFrame:
    """A ranking with its p-values from the days, where it has enough. `label` names a column."""
    rows = ranking.to_dicts()
    for name, _, totals in ledger.chosen(None):
        _retest(
            [row for row in rows if row[label] == name and row.get("field") != "volatility"], totals
        )
    return pl.DataFrame(rows, schema=ranking.schema)


def _retest(ranked: list[Row], totals: Totals) -> None:
    sums = dict(zip(totals.names, totals.sums.T, strict=True))
    names = [row["forecaster"] for row in ranked]
    kept = np.isfinite(totals.sums[:, [name in names for name in totals.names]]).all(axis=1)
    days, places = np.unique(totals.days[kept], return_inverse=True)
    if len(days) < FEWEST_BLOCKS:
        return
    counts = np.bincount(places, totals.counts[kept]).astype(np.float64)
    for rank, row in enumerate(ranked):
        below = names[min(rank + 1, len(names) - 1)]
        for column, other in (_RIVALS | {"p_next": below}).items():
            if row.get(column) is not None:
                leads = np.bincount(places, (sums[other] - sums[names[rank]])[kept])
                test = mean_over_days(leads.astype(np.float64), counts, 1)
                # Risk is ranked by the mean over symbols, which the pooled days may contradict.
                agrees = (test["cost"] > 0) == (rank < names.index(other))
                row[column] = test["p_value"] if agrees else None
