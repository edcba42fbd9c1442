"""The event row: all that a model is told, the same in fitting and online.

An event ends one spell and starts the next. On a bar clock the spell is the bar, and its value is
the bar's measure instead of a duration. A quantity that is not known is NaN.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from intertick.errors import FitError
from intertick.estimation.arrays import as_floats
from intertick.numerics.jit import Floats
from intertick.numerics.layout import Layout

EVENT = Layout(
    # The spell that ended. All are NaN on an event that only opens one, such as a session's first.
    "value",  # wall-clock seconds, above 0; or the bar's measure, which may be 0
    "lower",  # the true value lies in [lower, upper]; both equal `value` unless it is censored
    "upper",
    "season",  # its seasonal factor: value / season is the adjusted value
    "day_fraction",  # where in the trading day it started, in [0, 1)
    "weekday",  # of that trading day; Monday is 0
    # The log price's change since the previous event's tick. NaN across closed hours, and from or
    # to a price at or below zero.
    "log_return",
    "return_season",  # seasonal factor of the absolute return
    "ticks",  # ticks since the previous event, this one included
    "tied_ticks",  # how many of those were tied to the previous event
    "tied_size",  # and their total size
    # The spell that starts. For a bar these follow the calendar, and an unlisted holiday can prove
    # them wrong; the next event's season, day_fraction and weekday are then the true ones.
    "next_season",
    "next_day_fraction",
    "next_weekday",
    "next_return_season",
    # The tick that caused the event.
    "size",  # 0 when unknown
    "spread",  # (ask - bid) / mid
    "price",  # may be at or below zero, under `allow_negative_prices`
    # For models of the price's path. Unlike the spell's columns, they span closed hours too.
    "elapsed",  # seconds of trading since the previous event; days without a trade do not count
    "tied_price",  # of the last tick that was tied to the previous event, or else of that event
)
EVENT_WIDTH = len(EVENT)
# The columns before this one describe the spell that ended.
ENDED_WIDTH = EVENT.next_season


def log_prices(prices: Floats) -> Floats:
    """NaN for those at or below zero."""
    return np.log(np.where(prices > 0, prices, np.nan))


@dataclass(frozen=True)
class Spells:
    """One symbol's training events.

    Attributes:
        events: A row for each event, in time order, with the columns that `EVENT` names.
        hours: The start and end of each unbroken period of a regular trading day, in seconds from
            its open. Empty if the market never closes.
    """

    events: Floats
    hours: tuple[tuple[float, float], ...] = ()

    @property
    def closed(self) -> NDArray[np.bool_]:
        """Which rows end a spell."""
        return ~np.isnan(self.events[:, EVENT.value])

    def column(self, index: int) -> Floats:
        """Read one quantity of every spell.

        Args:
            index: Its column, such as `EVENT.value`.

        Returns:
            The column, without the rows that end no spell.
        """
        return self.events[self.closed, index]

    @property
    def adjusted(self) -> Floats:
        """Each spell's value with its seasonal factor taken out."""
        return self.column(EVENT.value) / self.column(EVENT.season)

    @classmethod
    def from_values(cls, values: ArrayLike) -> "Spells":
        """Make events of a plain series, with no seasonality.

        Args:
            values: Consecutive durations, or bars' measures.

        Returns:
            One event that opens the first spell, then one for each value.
        """
        series = as_floats(values, "the values")
        events = np.full((len(series) + 1, EVENT_WIDTH), np.nan)
        events[:, [EVENT.next_season, EVENT.next_return_season]] = 1.0
        events[:, [EVENT.next_day_fraction, EVENT.next_weekday, EVENT.size]] = 0.0
        events[1:, [EVENT.value, EVENT.lower, EVENT.upper, EVENT.elapsed]] = series[:, None]
        events[1:, [EVENT.season, EVENT.return_season, EVENT.ticks]] = 1.0
        events[1:, [EVENT.day_fraction, EVENT.weekday, EVENT.tied_ticks, EVENT.tied_size]] = 0.0
        return cls(events)


FEWEST_SPELLS = 50


def checked_values(values: ArrayLike, *, allow_zero: bool = False, estimate: bool = True) -> Floats:
    """Durations or bar values as a contiguous array, or the reason why they cannot be fitted.

    With `estimate` false every parameter is fixed, so a short or constant series will do.
    """
    series = as_floats(values, "the durations", FitError)
    if series.ndim != 1:
        raise FitError(f"the durations must be one series, not an array of shape {series.shape}")
    valid = np.isfinite(series) & ((series >= 0) if allow_zero else (series > 0))
    if not valid.all():
        first = int(np.argmin(valid))
        rule = "not negative" if allow_zero else "above zero"
        raise FitError(f"value {first + 1} is {series[first]}; each must be finite and {rule}")
    fewest = FEWEST_SPELLS if estimate else 1
    if len(series) < fewest:
        raise FitError(f"only {len(series)} spells; a fit needs at least {fewest}")
    if estimate and np.ptp(series) <= 1e-9 * series.max():
        raise FitError(f"all {len(series)} spells are equal ({series[0]:g}); nothing to estimate")
    return series
