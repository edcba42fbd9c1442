"""What a fit learns from its series' timestamps, so that other series get the same seasons."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from intertick.errors import InputError
from intertick.models.pacd.grid import Grid, grid_of
from intertick.models.pacd.stamps import DAY, SECOND, Stamps, weeks_and_weekdays
from intertick.numerics.jit import Floats, Ints
from intertick.schema import Validated

Time = Annotated[int, Field(gt=-(2**62), lt=2**62)]
# The hours of irregular events are widened to multiples of this.
_HALF_HOUR = 1800 * SECOND


class Hours(Validated):
    """The part of the day that the values cover, which is what a day fraction is a share of."""

    opening: Annotated[int, Field(ge=0, lt=DAY)] = 0
    length: Annotated[int, Field(ge=1, le=2 * DAY)] = DAY

    @classmethod
    def of(cls, starts: Stamps) -> Self:
        times = starts.wall % DAY
        earliest, latest = int(times.min()), int(times.max())
        if starts.is_regular:
            return cls(opening=earliest, length=latest - earliest + starts.spacing)
        opening = earliest // _HALF_HOUR * _HALF_HOUR
        return cls(opening=opening, length=(latest // _HALF_HOUR + 1) * _HALF_HOUR - opening)

    def fractions(self, starts: Stamps, cautions: list[str]) -> Floats:
        shares = (starts.wall % DAY - self.opening) / self.length
        if outside := np.count_nonzero((shares < 0) | (shares >= 1)):
            cautions.append(
                f"{outside} of {len(shares)} values lie outside the fitted hours, {self}, and "
                "count as the nearer end of them"
            )
        return shares.clip(0.0, 1.0 - 1e-12)

    def __str__(self) -> str:
        minutes = (end // (60 * SECOND) for end in (self.opening, self.opening + self.length))
        return " to ".join(f"{m // 60:02}:{m % 60:02}" for m in minutes)


class Count(Validated):
    """Where index seasons lie in time. The training series' `first` value has season 0."""

    first: Time
    last: Time
    size: Annotated[int, Field(ge=1, lt=2**62)]
    grid: Grid | None = None
    # Whether a season is a place in the day, week or year, so that a gap skips seasons.
    follows_grid: bool = False

    @model_validator(mode="after")
    def _has_what_it_follows(self) -> Self:
        if self.follows_grid and not self.grid:
            raise ValueError("follows_grid needs a grid")
        return self

    @classmethod
    def of(cls, stamps: Stamps, period: int, may_follow: bool) -> Self:
        grid, wall = grid_of(stamps, period), stamps.wall
        follows = bool(may_follow and grid and grid.repeats_after(period))
        return cls(
            first=int(wall[0]), last=int(wall[-1]), size=len(wall), grid=grid, follows_grid=follows
        )

    def positions(self, stamps: Stamps, cautions: list[str]) -> Ints:
        """Each value's place, counted from the first training value."""
        wall, grid = stamps.wall, self.grid
        if grid and self.follows_grid:
            points, is_on = grid.locate(wall)
            _check_strays(len(wall) - int(is_on.sum()), len(wall), cautions)
            return points - grid.locate(np.array([self.first]))[0]
        if grid and (gaps := grid.count_gaps(wall)):
            cautions.append(
                f"the series has gaps or stray times ({gaps}), and these index seasons count "
                'values, so each one shifts them; season = "weekday" or "time_of_day" follows the '
                "calendar"
            )
        start = self._start(wall)
        if start is None:
            cautions.append(
                "the times do not show how many values lie between the training series and this "
                "one, so its first value is taken as the first season; include the first or the "
                "last training value"
            )
        return (start or 0) + np.arange(len(wall))

    def positions_of_weekdays(self, weekdays: Floats) -> Ints | None:
        """None unless the seasons are the days of the week."""
        if not (self.grid and self.follows_grid and self.grid.is_daily):
            return None
        first = weeks_and_weekdays(np.array([self.first]))[1]
        return self.grid.rank_of(weekdays.astype(np.int64)) - self.grid.rank_of(first)

    def _start(self, wall: Ints) -> int | None:
        if len(found := np.flatnonzero(wall == self.first)):
            return -int(found[0])
        if len(found := np.flatnonzero(wall == self.last)):
            return self.size - 1 - int(found[-1])
        if not self.grid:
            return None
        (first, last, start), is_on = self.grid.locate(np.array([self.first, self.last, wall[0]]))
        # If the training series had gaps, there may be more before this one starts.
        if is_on[-1] and (last - first == self.size - 1 or start == last + 1):
            return int(self.size - 1 + start - last)
        return None


def _check_strays(strays: int, size: int, cautions: list[str]) -> None:
    problem = f"{strays} of {size} values fall on weekdays or at times that the fit did not have"
    if 2 * strays > size:
        raise InputError(f"{problem}; give bars of the same length, stamped in the same way")
    if strays:
        cautions.append(f"{problem}, and count towards the season before them")


class Calendar(Validated):
    """How the training series' timestamps became seasons. Times are in microseconds."""

    zone: str | None = None
    is_daily: bool = False
    spacing: Annotated[int, Field(ge=1, lt=2**62)] | None = None  # of bars
    hours: Hours | None = None
    count: Count | None = None
    # The fit was given weekdays that were not those of its timestamps.
    has_own_weekdays: bool = False

    def align(self, stamps: Stamps, cautions: list[str]) -> Stamps:
        """The stamps on the fitted clock."""
        if self.zone and stamps.zone:
            stamps = stamps.in_zone(self.zone)
        elif self.zone and not self.is_daily:
            raise InputError(
                "the model was fitted on times with a zone, but these have none; give them theirs, "
                "as tz_localize does"
            )
        if self.spacing and len(stamps.wall) > 5 and not 0.6 < stamps.spacing / self.spacing < 1.6:
            now, then = (f"{apart / SECOND:,g} s" for apart in (stamps.spacing, self.spacing))
            cautions.append(f"these values are {now} apart, but the fitted ones were {then} apart")
        return stamps
