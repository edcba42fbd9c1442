"""The timestamps of a series, from a pandas index or any array of dates, without importing pandas.

Times are whole microseconds since 1970.
"""

import datetime as dt
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from intertick.errors import InputError
from intertick.numerics.jit import Floats, Ints

SECOND = 10**6
DAY = 86_400 * SECOND
# 1 January 1970 was a Thursday.
_FIRST_WEEKDAY = 3
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MISSING = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Stamps:
    wall: Ints  # what the clock read in `zone`
    instants: Ints  # UTC; without a zone, the same as `wall`
    zone: str | None

    @property
    def missing(self) -> int:
        return int(np.count_nonzero(self.wall == _MISSING))

    @property
    def weekdays(self) -> Ints:
        return weeks_and_weekdays(self.wall)[1]

    @property
    def is_daily(self) -> bool:
        """Whether the time of day says nothing: hardly a date has two different times."""
        within_a_day = (np.diff(self.wall // DAY) == 0) & (np.diff(self.wall) != 0)
        return int(within_a_day.sum()) <= 0.05 * len(self.wall)

    @property
    def spacing(self) -> int:
        """The median time from one stamp to the next that differs; 0 if none does."""
        steps = np.diff(self.wall // DAY * DAY if self.is_daily else self.wall)
        steps = np.sort(steps[steps > 0])
        return int(steps[(len(steps) - 1) // 2]) if len(steps) else 0

    @property
    def is_regular(self) -> bool:
        """Whether these are bars, give or take closed hours and gaps."""
        return self.is_daily or bool(np.mean(np.diff(self.wall) == self.spacing) >= 0.5)

    def in_zone(self, zone: str) -> "Stamps":
        if zone == self.zone:
            return self
        instants = pl.Series(self.instants).cast(pl.Datetime("us", "UTC"))
        try:
            wall = instants.dt.convert_time_zone(zone).dt.replace_time_zone(None)
        except pl.exceptions.PolarsError:
            raise InputError(
                f"the model was fitted on times in {zone}, but these are in {self.zone}; "
                "convert them"
            ) from None
        return Stamps(_microseconds(wall), self.instants, zone)

    def starts(self, values: Floats) -> "Stamps":
        """When each value began. Durations that `diff` made of the times are stamped at the end."""
        steps = np.diff(self.instants) / SECOND
        ending, starting = (int(np.sum(abs(steps - x) < 2e-6)) for x in (values[1:], values[:-1]))
        if ending <= max(starting, len(steps) / 2):
            return self
        lengths = np.rint(np.minimum(values, 1e9) * SECOND).astype(np.int64)
        return replace(self, wall=self.wall - lengths, instants=self.instants - lengths)


def weeks_and_weekdays(wall: Ints) -> tuple[Ints, Ints]:
    return np.divmod(wall // DAY + _FIRST_WEEKDAY, 7)


def read_stamps(source: Any) -> Stamps | None:
    """None unless it is a series of dates, times or periods. A period counts from its start."""
    if getattr(source, "nlevels", 1) > 1:  # a pandas MultiIndex
        levels = map(read_stamps, map(source.get_level_values, range(source.nlevels)))
        dated = [stamps for stamps in levels if stamps]
        return dated[0] if len(dated) == 1 else None
    if isinstance(source, pl.Series):
        if zone := getattr(source.dtype, "time_zone", None):
            wall = source.dt.replace_time_zone(None)
            return Stamps(_microseconds(wall), _microseconds(source), zone)
    elif hasattr(source, "array"):  # a pandas index or column
        source = source.array
        source = source.to_timestamp() if hasattr(source, "to_timestamp") else source
        if getattr(source, "tz", None):
            wall, instants = source.tz_localize(None), source.tz_convert(None)
            return Stamps(_microseconds(wall), _microseconds(instants), str(source.tz))
    array = np.asarray(source)
    if array.ndim != 1 or not len(array):
        return None
    if array.dtype.kind == "M":
        return Stamps(_microseconds(array), _microseconds(array), None)
    if array.dtype.kind not in "OU":
        return None
    if isinstance(array[0], str) and _ISO_DATE.match(array[0]):  # a file read without parsing
        try:
            return _from_objects(list(map(dt.datetime.fromisoformat, array.tolist())))
        except (TypeError, ValueError):
            return None
    return _from_objects(array.tolist()) if all(isinstance(x, dt.date) for x in array) else None


def _from_objects(items: list[Any]) -> Stamps:
    wall, offsets = np.full(len(items), _MISSING), np.zeros(len(items), np.int64)
    zone = None
    for i, item in enumerate(items):
        if item != item:  # pandas' NaT
            continue
        if getattr(item, "tzinfo", None):
            zone, offsets[i] = zone or str(item.tzinfo), item.utcoffset().total_seconds() * SECOND
            item = item.replace(tzinfo=None)
        wall[i] = np.datetime64(item, "us").astype(np.int64)
    return Stamps(wall, wall - offsets, zone)


def _microseconds(times: Any) -> Ints:
    return np.asarray(times).astype("datetime64[us]").astype(np.int64)
