"""How the variance of returns changes through the trading day."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from intertick.estimation.spells import EVENT, Spells
from intertick.numerics.jit import Floats, Ints, kernel
from intertick.numerics.layout import Layout, part
from intertick.schema import Validated

Hours = tuple[tuple[float, float], ...]

# `length` is a day's seconds on the wall clock and `trading` those in which the market is open.
# `totals` is the factor's integral over trading time, at the ends of equal slots.
DAY = Layout("length", "trading", parts=["hours", "totals"])

_WHOLE_DAY = ((0.0, 86_400.0),)
_SLOTS = 390
_BINS = 156
_WAVES = 10
TERM_COUNT = _WAVES + 5
# A day's own ups and downs are not its pattern. This is their variance, and their span in seconds.
_DAILY_VARIANCE, _DAILY_SPAN = 0.3, 1800.0


class TimeOfDay(Validated):
    """The log of the factor is a weighted sum of `_terms`, and its mean over a day is 1."""

    hours: Hours = Field(max_length=9)  # as in `Spells`
    weights: tuple[Annotated[float, Field(ge=-30, le=30)], ...] = Field(
        min_length=TERM_COUNT, max_length=TERM_COUNT
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        edges = np.ravel(self.hours or _WHOLE_DAY)
        if edges[0] != 0 or np.diff(edges).min() < 1 or edges[-1] > 86_400:
            raise ValueError("the hours must rise from 0, within one day")
        return self

    def pack(self) -> Floats:
        hours = self.hours or _WHOLE_DAY
        trading = _trading_seconds(hours)
        logs = _terms(self.hours, (np.arange(_SLOTS) + 0.5) * trading / _SLOTS) @ self.weights
        factors = np.exp(np.maximum(logs - logs.max(), -8.0))
        totals = np.append(0.0, np.cumsum(factors)) * trading / factors.sum()
        return DAY.pack(length=hours[-1][1], trading=trading, hours=hours, totals=totals)


def binned(hours: Hours, places: Floats, squares: Floats) -> tuple[Ints, Floats]:
    """For squared returns in time order: each one's bin, and its size against its day's others."""
    trading = _trading_seconds(hours or _WHOLE_DAY)
    days = np.cumsum(np.diff(places, prepend=0.0) < -trading / 2)
    squares = squares / squares.mean()
    squares /= 0.2 + 0.8 * (np.bincount(days, squares) / np.bincount(days))[days]
    return np.minimum((places * _BINS / trading).astype(np.int64), _BINS - 1), squares


def fit_time_of_day(hours: Hours, bins: Ints, squares: Floats, seconds: float) -> TimeOfDay:
    """A Gaussian process on the logs of the bins' means. The squares cover `seconds` of trading.

    One day shows a burst at the open, but only many days show a slow wave, and without evidence
    the curve stays flat.
    """
    totals, counts = np.bincount(bins, squares), np.bincount(bins)
    trading, seen = _trading_seconds(hours or _WHOLE_DAY), np.flatnonzero(counts)
    means, noise = totals[seen] / counts[seen], (squares.var() + 1) / counts[seen]
    # The log of a noisy mean is too low by about half its variance.
    logs = np.log(means + 0.5 * noise * np.maximum(means, 0.2))
    middles = (seen + 0.5) * trading / _BINS
    terms = _terms(hours, middles)
    daily = _DAILY_VARIANCE * np.exp(-np.abs(middles[:, None] - middles) / _DAILY_SPAN)
    covariance = terms @ terms.T + 1 + np.diag(noise) + daily / max(seconds / trading, 1)
    weights = np.clip(terms.T @ np.linalg.solve(covariance, logs), -30, 30)
    return TimeOfDay(hours=hours, weights=tuple(weights.tolist()))


def _trading_seconds(hours: Hours) -> float:
    return sum(end - start for start, end in hours)


def _terms(hours: Hours, places: Floats) -> Floats:
    """A column for each term. Its size is the prior standard deviation of its effect."""
    trading = _trading_seconds(hours or _WHOLE_DAY)
    angles, numbers = np.pi * places[:, None] / trading, np.arange(1, _WAVES + 1)
    if not hours:
        cycles = numbers[: _WAVES // 2]
        waves = [0.25 / cycles * wave(2 * cycles * angles) for wave in (np.sin, np.cos)]
        return np.hstack([*waves, np.zeros((len(places), TERM_COUNT - _WAVES))])
    opens = np.cumsum([0.0, *(end - start for start, end in hours[:-1])])
    since_break = places - opens[np.searchsorted(opens, places, "right") - 1]
    return np.column_stack(
        [
            0.45 / numbers * np.cos(numbers * angles),
            *(0.7 * np.exp(-places / span) for span in (200, 1800)),
            *(0.35 * np.exp((places - trading) / span) for span in (200, 1800)),
            0.7 * np.exp(-since_break / 200) * (since_break < places),
        ]
    )


@kernel
def place_in(day: Floats, day_fraction: float) -> float:
    """The seconds of trading from the regular open to this point of the day."""
    hours, seconds, place = part(day, DAY.hours), day_fraction * day[DAY.length], 0.0
    for start in range(0, len(hours), 2):
        place += max(min(seconds, hours[start + 1]) - hours[start], 0.0)
    return place


@kernel(forceinline=True)
def factor_at(day: Floats, place: float) -> float:
    totals, per_second = part(day, DAY.totals), _SLOTS / day[DAY.trading]
    slot = min(int(place * per_second), _SLOTS - 1)
    return (totals[slot + 1] - totals[slot]) * per_second


@kernel(forceinline=True)
def total_to(day: Floats, place: float) -> float:
    """The factor's integral from the open. Past the close it goes on into the following days."""
    totals, days = part(day, DAY.totals), place / day[DAY.trading]
    whole = np.floor(days)
    position = (days - whole) * _SLOTS
    slot = min(int(position), _SLOTS - 1)
    inside = totals[slot] + (position - slot) * (totals[slot + 1] - totals[slot])
    return whole * day[DAY.trading] + inside


@kernel
def _places_in(day: Floats, day_fractions: Floats, places: Floats) -> None:
    for i in range(len(places)):
        places[i] = place_in(day, day_fractions[i])


def places_of(spells: Spells, lasts: Ints, waits: Floats) -> tuple[Floats, Floats]:
    """The seconds of trading since the open at the events `lasts`, and `waits` after them."""
    flat = TimeOfDay(hours=spells.hours, weights=(0.0,) * TERM_COUNT).pack()
    places = np.empty(len(lasts))
    _places_in(flat, spells.events[lasts, EVENT.next_day_fraction], places)
    return places, (places + waits) % flat[DAY.trading]


def mean_factors(day: Floats, places: Floats, seconds: float) -> Floats:
    """The factor's mean over the `seconds` of trading that follow each place."""
    trading, totals = day[DAY.trading], part(day, DAY.totals)
    whole, rest = np.divmod([places, places + seconds], trading)
    before, after = whole * trading + np.interp(rest, np.linspace(0, trading, _SLOTS + 1), totals)
    return (after - before) / seconds
