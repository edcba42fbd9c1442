"""From a user's series, with its timestamps or `weekday=` and `day_fraction=`, to its seasons."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError
from intertick.estimation.spells import EVENT, Spells, checked_values
from intertick.models.pacd.calendar import Calendar, Count, Hours
from intertick.models.pacd.seasons import Rule
from intertick.models.pacd.settings import Settings
from intertick.models.pacd.stamps import DAY, Stamps, read_stamps
from intertick.numerics.jit import Floats, Ints

Chosen = TypeVar("Chosen", bound=Settings)
# With more steps back in time than this share, a series is reversed or shuffled.
_MOST_DISORDER = 0.25


class TimedSeries:
    """A checked series. `cautions` gathers what the user must be warned of."""

    def __init__(
        self,
        values: ArrayLike,
        weekday: ArrayLike | None,
        day_fraction: ArrayLike | None,
        times: ArrayLike | None,
    ) -> None:
        self.values = checked_values(values, allow_zero=True, estimate=False)
        self.cautions: list[str] = []
        size = len(self.values)
        self._weekday = _checked_places("weekday", weekday, size, 7, whole=True)
        self._day_fraction = _checked_places("day_fraction", day_fraction, size, 1)
        self._times = getattr(values, "index", None) if times is None else times
        self._stamps = read_stamps(self._times)
        if times is not None and (not self._stamps or len(self._stamps.wall) != size):
            raise InputError(f"times must be {size} dates or timestamps, one for each value")
        if self._stamps and (missing := self._stamps.missing):
            self._stamps = None
            self.cautions.append(f"{missing} of the times are missing, so none of them is used")
        if self._stamps:
            self._check_order(self._stamps)

    @property
    def keywords(self) -> dict[str, Any]:
        """What gives the bare values the same seasons."""
        times = self._times if self._stamps else None
        given = {"weekday": self._weekday, "day_fraction": self._day_fraction, "times": times}
        return {name: value for name, value in given.items() if value is not None}

    def _check_order(self, stamps: Stamps) -> None:
        back = np.flatnonzero(np.diff(stamps.instants) < 0)
        if not len(back):
            return
        problem = f"the times are out of order: value {back[0] + 2} is earlier than the one before"
        if len(back) > max(_MOST_DISORDER * len(self.values), 1):
            raise InputError(f"{problem}; sort the series, as sort_index does")
        self.cautions.append(f"{problem}; the values are taken in the order given")

    def with_calendar(self, model: Chosen) -> Chosen:
        """The model to fit: with its rule for seasons, and how these timestamps give them."""
        rule, stamps = model.season or self._default_rule(model), self._stamps
        changes: dict[str, Any] = {"season": rule}
        # Parameters that come with a calendar or a pace already have their seasons.
        has_pace = rule != "index" and (model.bar_share or model.day_length)
        if not ((model.params or model.profile_variance) and (model.calendar or has_pace)):
            changes["calendar"] = stamps and self._calendar(model, rule, stamps)
        return model.with_settings(**changes)

    def _default_rule(self, model: Settings) -> Rule:
        if self._weekday is not None:
            return "weekday"
        if self._day_fraction is not None:
            return "time_of_day"
        if not self._stamps or model._given_period() or not 0 < self._stamps.spacing < 6 * DAY:
            return "index"
        return "weekday" if self._stamps.is_daily else "time_of_day"

    def _calendar(self, model: Settings, rule: Rule, stamps: Stamps) -> Calendar | None:
        period, learned = model._given_period() or 1, dict[str, Any]()
        if rule == "index":
            if period == 1:
                return None
            if stamps.zone and not stamps.is_daily and not np.diff(stamps.instants, 2).any():
                # Bars that never pause keep their cycle when the clocks change.
                stamps = stamps.in_zone("UTC")
            followed = model.calendar and model.calendar.count and model.calendar.count.follows_grid
            count = learned["count"] = Count.of(stamps, period, not model.season or bool(followed))
            grid = count.grid
            if not grid:
                self.cautions.append("the times are irregular, so index seasons only count values")
            elif grid.is_daily and period in (5, 7) and period != len(grid.weekdays):
                self.cautions.append(
                    f"these dates have {len(grid.weekdays)} days a week, so the seasons of a "
                    f'period of {period} are not weekdays; season = "weekday" makes them so'
                )
        elif rule == "weekday" and self._weekday is not None:
            learned["has_own_weekdays"] = bool((self._weekday != stamps.weekdays).any())
        elif self._day_fraction is None and not stamps.is_daily:
            learned["hours"] = Hours.of(stamps.starts(self.values))
        elif rule == "time_of_day":
            return None
        spacing = stamps.spacing if stamps.is_regular and len(self.values) > 5 else 0
        return Calendar(
            zone=stamps.zone, is_daily=stamps.is_daily, spacing=spacing or None, **learned
        )

    def place(self, model: Settings) -> tuple[Spells, Ints | None]:
        """The events, and for index seasons each value's position if it is not 0, 1, 2..."""
        events, stamps = Spells.from_values(self.values), self._stamps
        if stamps and model.calendar:
            stamps = model.calendar.align(stamps, self.cautions)
        if model.season in (None, "index"):
            return events, self._positions(model, stamps)
        hours = model.calendar.hours if model.calendar else None
        if not model.calendar and model.season == "time_of_day" and not _splits_days(model):
            hours = Hours()
        if stamps and hours:
            stamps = stamps.starts(self.values)
        rows = events.events[1:]
        rows[:, EVENT.weekday] = self._weekdays(model, stamps, hours)
        rows[:, EVENT.day_fraction] = self._fractions(model, stamps, hours)
        return events, None

    def _positions(self, model: Settings, stamps: Stamps | None) -> Ints | None:
        count = model.calendar.count if model.calendar else None
        if len(model._seasons()) == 1:
            return None
        if not count:
            if self.keywords:
                self.cautions.append(
                    "these index seasons were not fitted on timestamps, so the first value is "
                    "taken as the first season, whatever its time or weekday; fit on a series "
                    "with timestamps, or if that is right, pass the bare values"
                )
            return None
        if self._weekday is not None:
            by_weekday = count.positions_of_weekdays(self._weekday)
            if by_weekday is not None:
                self._compare("weekday", self._weekday, stamps and stamps.weekdays)
                return by_weekday
        if stamps:
            return count.positions(stamps, self.cautions)
        self.cautions.append(
            "the model was fitted on timestamps but these values have none, so the first is taken "
            "as the first season; pass a pandas Series with its index, or times="
        )
        return None

    def _weekdays(self, model: Settings, stamps: Stamps | None, hours: Hours | None) -> ArrayLike:
        calendar = model.calendar
        # A session's trading day may start the evening before.
        may_differ = calendar.has_own_weekdays if calendar else _splits_days(model)
        if self._weekday is not None:
            if model.season == "weekday" and stamps and (calendar or not may_differ):
                self._compare("weekday", self._weekday, stamps.weekdays)
            return self._weekday
        if model.season != "weekday":
            return stamps.weekdays if stamps and hours else 0.0
        if stamps and not may_differ:
            return stamps.weekdays
        raise InputError(
            "the model's weekdays did not come from timestamps, and may differ; pass weekday="
            if stamps
            else "weekday seasons need each value's weekday; pass weekday=, times=, or a pandas "
            "Series with a DatetimeIndex"
        )

    def _fractions(self, model: Settings, stamps: Stamps | None, hours: Hours | None) -> ArrayLike:
        if self._day_fraction is not None:
            if model.calendar and hours and stamps:
                self._compare("day_fraction", self._day_fraction, hours.fractions(stamps, []))
            elif hours and hours != Hours():
                self.cautions.append(f"day_fraction is read as a share of the hours {hours}")
            return self._day_fraction
        if model.season == "time_of_day" and stamps and len(self.values) > 5 and stamps.is_daily:
            raise InputError("time_of_day seasons need several values a day, but these are daily")
        if stamps and hours:
            return hours.fractions(stamps, self.cautions)
        if model.season == "weekday" and (self._weekday is not None or not _splits_days(model)):
            return 0.0
        raise InputError(
            "the model's times of day did not come from timestamps, so its hours are not known; "
            "pass day_fraction="
            if stamps
            else "time_of_day seasons need each value's start; pass day_fraction=, times=, or a "
            "pandas Series with a DatetimeIndex"
        )

    def _compare(self, name: str, given: Floats, implied: Any) -> None:
        if implied is not None and (count := np.count_nonzero(abs(given - implied) > 1e-6)):
            self.cautions.append(
                f"{name} disagrees with the timestamps of {count} of {len(given)} values, and is "
                "used in their place"
            )


def _splits_days(model: Settings) -> bool:
    """Whether it has been told, or has learned, how fast a day of several values passes."""
    return bool(model.day_length or (model.bar_share or 1) < 1)


def _checked_places(
    name: str, given: Any, size: int, limit: int, whole: bool = False
) -> Floats | None:
    if given is None:
        return None
    places = np.asarray(given)
    if places.shape == (size,) and places.dtype.kind in "iuf":
        valid = np.isin(places, range(limit)) if whole else (places >= 0) & (places < limit)
        if valid.all():
            return places.astype(np.float64)
    wanted = "whole numbers from 0 (Monday) to 6" if whole else "numbers from 0 to below 1"
    raise InputError(f"{name} must be {size} {wanted}, one for each value")
