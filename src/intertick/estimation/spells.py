"""The event row: all that a model is told, the same in fitting and online.

An event ends one spell and starts the next. On a bar clock the spell is the bar, and its value is
the bar's measure instead of a duration. A quantity that is not known is NaN.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from intertick.errors import FitError
from intertick.numerics.jit import Floats

# The spell that ended. All are NaN on an event that only opens a spell, such as a session's first.
VALUE = 0  # wall-clock seconds, above 0; or the bar's measure, which may be 0
LOWER = 1  # the true value lies in [LOWER, UPPER]; both equal VALUE unless it is censored
UPPER = 2
SEASON = 3  # its seasonal factor: VALUE / SEASON is the adjusted value
DAY_FRACTION = 4  # where in the trading day it started, in [0, 1)
WEEKDAY = 5  # of that trading day; Monday is 0
RETURN = 6  # log price change since the previous event's tick; NaN across closed hours
RETURN_SEASON = 7  # seasonal factor of the absolute return
TICKS = 8  # ticks since the previous event, this one included
TIED_TICKS = 9  # how many of those were tied to the previous event
TIED_SIZE = 10  # and their total size
# The spell that starts. For a bar these follow the calendar, and an unlisted holiday can prove
# them wrong; the next event's SEASON, DAY_FRACTION and WEEKDAY are then the true ones.
NEXT_SEASON = 11
NEXT_DAY_FRACTION = 12
NEXT_WEEKDAY = 13
NEXT_RETURN_SEASON = 14
# The tick that fired.
SIZE = 15  # 0 when unknown
SPREAD = 16  # (ask - bid) / mid
PRICE = 17
EVENT_WIDTH = 18


@dataclass(frozen=True)
class Spells:
    """One symbol's training events, one row each, in time order."""

    events: Floats

    @property
    def closed(self) -> NDArray[np.bool_]:
        """Which rows end a spell."""
        return ~np.isnan(self.events[:, VALUE])

    def column(self, index: int) -> Floats:
        """One quantity, for the rows that end a spell."""
        return self.events[self.closed, index]

    @property
    def adjusted(self) -> Floats:
        """The values with their seasonal factor taken out."""
        return self.column(VALUE) / self.column(SEASON)

    @classmethod
    def from_values(cls, values: ArrayLike) -> "Spells":
        """A plain series as events: one opening row, then a row per value, with no season."""
        series = np.asarray(values, dtype=np.float64)
        events = np.full((len(series) + 1, EVENT_WIDTH), np.nan)
        events[:, [NEXT_SEASON, NEXT_RETURN_SEASON]] = 1.0
        events[:, [NEXT_DAY_FRACTION, NEXT_WEEKDAY, SIZE]] = 0.0
        events[1:, [VALUE, LOWER, UPPER]] = series[:, None]
        events[1:, [SEASON, RETURN_SEASON, TICKS]] = 1.0
        events[1:, [DAY_FRACTION, WEEKDAY, TIED_TICKS, TIED_SIZE]] = 0.0
        return cls(events)


FEWEST_SPELLS = 50


def checked_values(values: ArrayLike, *, allow_zero: bool = False, estimate: bool = True) -> Floats:
    """Durations or bar values as a contiguous array, or the reason why they cannot be fitted.

    With `estimate` false every parameter is fixed, so a short or constant series will do.
    """
    try:
        series = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise FitError("the durations must be numbers") from None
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
