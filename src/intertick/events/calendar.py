"""A session as a table of open stretches in UTC, which kernels search by time."""

import datetime as dt
from functools import lru_cache

import numpy as np
import polars as pl

from intertick.errors import InputError
from intertick.events.session import DAY_SECONDS, Session
from intertick.numerics.jit import Ints, kernel
from intertick.schema import SECOND, WEEKDAYS

# A calendar has a row for each stretch, the open hours [OPEN, CLOSE). A trading day has several
# when it has breaks. DAY_START and DAY_END are the regular hours, also on a short day, so that a
# time of day is the same fraction of every day.
OPEN, CLOSE, DAY_START, DAY_END, WEEKDAY, _WIDTH = range(6)

_FIRST_DAY, _END_DAY = np.datetime64("1960-01-01"), np.datetime64("2100-01-01")
# Times outside these are refused, which keeps every difference of times inside 64 bits.
EARLIEST = int(_FIRST_DAY.astype(int) + 2) * DAY_SECONDS * SECOND
LATEST = int(_END_DAY.astype(int) - 20) * DAY_SECONDS * SECOND


def build_calendar(session: Session) -> Ints:
    return _build(session.model_dump_json())


@lru_cache(maxsize=8)
def _build(session_json: str) -> Ints:
    session = Session.model_validate_json(session_json)
    days = np.arange(_FIRST_DAY, _END_DAY).astype(np.int64)
    weekdays = [WEEKDAYS.index(day) for day in session.days or WEEKDAYS]
    holidays = [_day_number(date) for date in session.holidays]
    days = days[np.isin((days + 3) % 7, weekdays) & ~np.isin(days, holidays)]

    def in_utc(seconds: int, exceptions: dict[dt.date, str] | None = None) -> Ints:
        offsets = np.full(len(days), seconds)
        for date, time in (exceptions or {}).items():
            offsets[days == _day_number(date)] = session.offset(time)
        return _to_utc((days * DAY_SECONDS + offsets) * SECOND, session.timezone)

    stretches = session.stretches()
    start, end = in_utc(stretches[0][0]), in_utc(stretches[-1][1])
    opens = in_utc(stretches[0][0], session.late_opens) if session.late_opens else start
    closes = in_utc(stretches[-1][1], session.early_closes) if session.early_closes else end
    table = np.empty((len(days), len(stretches), _WIDTH), dtype=np.int64)
    for index, (first, last) in enumerate(stretches):
        table[:, index, OPEN] = np.maximum(in_utc(first), opens) if index else opens
        is_last = index == len(stretches) - 1
        table[:, index, CLOSE] = closes if is_last else np.minimum(in_utc(last), closes)
    table[:, :, DAY_START], table[:, :, DAY_END] = start[:, None], end[:, None]
    table[:, :, WEEKDAY] = ((days + 3) % 7)[:, None]
    rows = table.reshape(-1, _WIDTH)
    return rows[rows[:, OPEN] < rows[:, CLOSE]]


def _day_number(date: dt.date) -> int:
    return (date - dt.date(1970, 1, 1)).days


def _to_utc(wall_clock: Ints, timezone: str) -> Ints:
    if timezone == "UTC":
        return wall_clock
    try:
        times = pl.Series(wall_clock).cast(pl.Datetime("ns"))
        zoned = times.dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null")
    except pl.exceptions.PolarsError:
        raise InputError(f"session.timezone: {timezone!r} is not an IANA zone name") from None
    # A wall time that the spring change skips is read with the previous day's offset.
    offsets = (zoned.cast(pl.Int64) - pl.Series(wall_clock)).forward_fill().backward_fill()
    return wall_clock + offsets.to_numpy()


@kernel
def first_closing_after(calendar: Ints, time: int) -> int:
    """The stretch that holds `time`, else the next one, else the last."""
    low, high = 0, len(calendar) - 1
    while low < high:
        middle = (low + high) // 2
        if calendar[middle, CLOSE] > time:
            high = middle
        else:
            low = middle + 1
    return low


@kernel(forceinline=True)
def is_open(calendar: Ints, row: int, time: int) -> bool:
    return calendar[row, OPEN] <= time < calendar[row, CLOSE]


@kernel(forceinline=True)
def day_fraction(calendar: Ints, row: int, time: int) -> float:
    start = calendar[row, DAY_START]
    return (time - start) / (calendar[row, DAY_END] - start)
