"""What the report plots of one symbol's risk forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intertick.engine.fitting.risk_baseline import Tail
from intertick.evaluation.curves import slot_totals
from intertick.evaluation.risk.outcomes import RiskOutcomes
from intertick.evaluation.scores import mean
from intertick.numerics.jit import Floats, Ints

# A US session of 6.5 hours has 13 half hours.
DAY_SLOTS = 13
_SPREAD_BINS, _WIDEST_LOG_RATIO = 20, 4.0
_POINTS = 500
# The price is shown over this many horizons, since over more its band would be too thin to see.
_HORIZONS_SHOWN = 80


@dataclass(frozen=True)
class Band:
    """A series between its limits, in equal runs of origins."""

    time: Ints
    lowest: Floats  # of the series in each run
    highest: Floats
    lower: Floats  # the mean limit; NaN for a side that has none
    upper: Floats
    breaches: Floats  # rows: each run's worst fall and rise beyond the limit, or NaN


@dataclass(frozen=True)
class Bands:
    level: float
    horizon: str
    price: Band
    returns: Band


@dataclass(frozen=True)
class RiskCurves:
    level: float | None  # of the value at risk that is plotted
    by_time_of_day: dict[int, Floats]  # by side; rows: origins, breaches
    calibration: dict[str, Floats]  # by horizon; rows: origins, forecast variance, squared return


def summarise_risk(horizons: Sequence[RiskOutcomes]) -> RiskCurves:
    level = _plotted_level(horizons[-1])
    by_time_of_day: dict[int, Floats] = {}
    for each in horizons:
        for tail in _tails(each, level).values():
            totals = slot_totals(each.day_fraction, DAY_SLOTS, each.breaches(tail))
            by_time_of_day[tail.sign] = by_time_of_day.get(tail.sign, 0) + totals
    calibration = {each.horizon.name: _calibration(each) for each in horizons}
    return RiskCurves(level, by_time_of_day, calibration)


def _plotted_level(outcomes: RiskOutcomes) -> float | None:
    levels = {tail.level for tail in outcomes.horizon.tails}
    return min(levels, key=lambda each: abs(each - 0.99), default=None)


def _tails(outcomes: RiskOutcomes, level: float | None) -> dict[int, Tail]:
    return {tail.sign: tail for tail in outcomes.horizon.tails if tail.level == level}


def _calibration(outcomes: RiskOutcomes) -> Floats:
    """In units of the mean forecast, so that symbols can be added up."""
    usual = mean(outcomes.variance[outcomes.scored])
    forecast = outcomes.variance / usual
    position = 0.5 + 0.5 * np.log(forecast) / _WIDEST_LOG_RATIO
    return slot_totals(position, _SPREAD_BINS, forecast, outcomes.returns**2 / usual)


def bands(outcomes: RiskOutcomes) -> Bands | None:
    """None if the forecaster has no value at risk."""
    if not (level := _plotted_level(outcomes)):
        return None
    rows, tails = np.flatnonzero(outcomes.scored), _tails(outcomes, level)
    limits = {sign: sign * outcomes.published[tail.field][rows] for sign, tail in tails.items()}
    lower, upper = (limits.get(sign, np.full(len(rows), np.nan)) for sign in (-1, 1))
    returns, time = outcomes.returns[rows], outcomes.time[rows]
    worst = np.nan_to_num(np.fmax(returns / lower, returns / upper)).argmax()
    count = max(_HORIZONS_SHOWN * outcomes.overlap, 100)
    first = max(min(int(worst) - count // 2, len(rows) - count), 0)
    near = slice(first, first + count)
    # Each price is drawn with the limits that were set for it a horizon earlier.
    prices = [(outcomes.price[rows] * np.exp(each))[near] for each in (returns, lower, upper)]
    ends = time[near] + round(outcomes.horizon.seconds * 1e9)
    return Bands(
        level, outcomes.horizon.name, _band(ends, *prices), _band(time, returns, lower, upper)
    )


def _band(time: Ints, values: Floats, lower: Floats, upper: Floats) -> Band:
    starts = np.arange(0, len(time), -(-len(time) // _POINTS))
    counts = np.diff(starts, append=len(time))
    falls = np.fmin.reduceat(np.where(values < lower, values, np.nan), starts)
    rises = np.fmax.reduceat(np.where(values > upper, values, np.nan), starts)
    return Band(
        time[starts],
        np.minimum.reduceat(values, starts),
        np.maximum.reduceat(values, starts),
        np.add.reduceat(lower, starts) / counts,
        np.add.reduceat(upper, starts) / counts,
        np.array([falls, rises]),
    )
