"""The times at which a regular series has its values, so that a timestamp tells a position."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from intertick.models.pacd.stamps import DAY, Stamps, weeks_and_weekdays
from intertick.numerics.jit import Ints
from intertick.schema import Validated

_MOST_TIMES = 1440
# The last trading days of January and February can be this close.
_SHORTEST_MONTH = 25 * DAY
# A grid must hold this share of the stamps, each on a point of its own.
_LEAST_HELD = 0.9


class Grid(Validated):
    """A point every `months`, or every `step`, or else at each of `times` on each of `weekdays`.

    Without `times` a weekday has one point, whatever the time of its stamp.
    """

    months: Annotated[int, Field(ge=1, lt=2**31)] | None = None
    step: Annotated[int, Field(ge=1, lt=2**62)] | None = None
    offset: Annotated[int, Field(ge=0, lt=2**62)] = 0  # of the steps, from 1970
    weekdays: tuple[Annotated[int, Field(ge=0, le=6)], ...] = Field(tuple(range(7)), min_length=1)
    times: tuple[Annotated[int, Field(ge=0, lt=DAY)], ...] = Field((), max_length=_MOST_TIMES)

    @field_validator("weekdays", "times")
    @classmethod
    def _rise(cls, points: tuple[int, ...]) -> tuple[int, ...]:
        if points != tuple(sorted(set(points))):
            raise ValueError("they must rise")
        return points

    @property
    def is_daily(self) -> bool:
        return not (self.months or self.step or self.times)

    def locate(self, wall: Ints) -> tuple[Ints, NDArray[np.bool_]]:
        """The number of the last point at or before each time, and whether it is on that point."""
        if self.months:
            return _months(wall) // self.months, np.ones(len(wall), bool)
        if self.step:
            points, past = np.divmod(wall - self.offset, self.step)
            return points, past == 0
        weeks, weekdays = weeks_and_weekdays(wall)
        days = weeks * len(self.weekdays) + self.rank_of(weekdays)
        is_on = np.isin(weekdays, self.weekdays)
        if not self.times:
            return days, is_on
        within = np.searchsorted(self.times, np.where(is_on, wall % DAY, DAY), "right") - 1
        return days * len(self.times) + within, is_on & np.isin(wall % DAY, self.times)

    def rank_of(self, weekdays: Ints) -> Ints:
        return np.searchsorted(self.weekdays, weekdays, "right") - 1

    def count_gaps(self, wall: Ints) -> int:
        """How often a time is not the point after the time before it."""
        points, is_on = self.locate(wall)
        return int(np.count_nonzero((np.diff(points) != 1) | ~is_on[1:]))

    def repeats_after(self, period: int) -> bool:
        """Whether so many points are a year, a week, or an even part of a day."""
        if self.months or self.step:
            return period * (self.months or 0) == 12
        per_day = len(self.times) or 1
        return per_day % period == 0 or period == per_day * len(self.weekdays)


def grid_of(stamps: Stamps, period: int) -> Grid | None:
    """None if the stamps are irregular."""
    wall, steps = stamps.wall, np.diff(stamps.wall)
    if not len(steps):
        return None
    if steps.min() >= _SHORTEST_MONTH and (apart := np.diff(_months(wall))).all():
        return Grid(months=int(np.gcd.reduce(apart)))
    weekly = _weekly_grid(stamps, period)
    if steps.min() == steps.max() > 0:
        # Less than a week of bars does not show which weekdays have them.
        known = weekly and (weekly.repeats_after(period) or wall[-1] - wall[0] >= 7 * DAY)
        if not (weekly and known) or weekly.count_gaps(wall):
            return Grid(step=int(steps[0]), offset=int(wall[0] % steps[0]))
    return weekly


def _weekly_grid(stamps: Stamps, period: int) -> Grid | None:
    weekdays, times = (
        _usual(stamps.weekdays, 1),
        () if stamps.is_daily else _usual(stamps.wall % DAY, 2),
    )
    if not stamps.is_daily and not 1 < len(times) <= _MOST_TIMES:
        return None
    if stamps.is_daily and len(seen := np.unique(stamps.weekdays)) == period:
        weekdays = tuple(seen.tolist())
    grid = Grid(weekdays=weekdays, times=times)
    points, is_on = grid.locate(stamps.wall)
    if len(np.unique(points[is_on])) < _LEAST_HELD * len(points):
        return None
    # When each day starts the period afresh, any weekday will do.
    return Grid(times=times) if times and len(times) % period == 0 else grid


def _usual(items: Ints, fewest: int) -> tuple[int, ...]:
    """Those that are not strays."""
    distinct, counts = np.unique(items, return_counts=True)
    return tuple(distinct[counts >= max(fewest, counts.max() / 4)].tolist())


def _months(wall: Ints) -> Ints:
    return wall.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
