"""When a market is open, as a config's `[session]` table says it."""

import datetime as dt
import re
from itertools import pairwise
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from intertick.errors import InputError, quoted
from intertick.events.exchanges import exchange_calendar, exchange_hours
from intertick.schema import Validated, Weekday, as_input_errors

DAY_SECONDS = 86_400
_CLOCK_TIME = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?|24:00(?::00)?")


def clock_seconds(text: str) -> int:
    """Seconds after midnight."""
    match = _CLOCK_TIME.fullmatch(text)
    if not match:
        raise ValueError(f'{quoted(text)} is not a time of day; write it as "09:30" or "16:00:00"')
    if match[1] is None:
        return DAY_SECONDS
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)


def _checked_time(text: str) -> str:
    clock_seconds(text)
    return text


ClockTime = Annotated[
    str,
    BeforeValidator(lambda value: value.isoformat() if isinstance(value, dt.time) else value),
    AfterValidator(_checked_time),
]


class Session(Validated):
    """Opening hours on the local wall clock. Without any, the market never closes.

    A session across midnight belongs to the date on which it closes; `days`, `holidays` and
    `early_closes` all name that date.

    Attributes:
        timezone: The IANA name of the wall clock's zone.
        open: The time of day at which trading starts.
        close: The time at which it ends.
        breaks: The start and end of each pause within a day.
        days: The weekdays with trading; by default all.
        holidays: Dates without trading.
        early_closes: The closing time of each date that has its own.
        late_opens: The opening time of each date that has its own.
        calendar: An exchange's code, such as "XNYS", which supplies all of the above.
    """

    timezone: str = "UTC"
    open: ClockTime | None = None
    close: ClockTime | None = None
    breaks: tuple[tuple[ClockTime, ClockTime], ...] = Field(default=(), max_length=8)
    days: tuple[Weekday, ...] | None = Field(default=None, min_length=1)
    holidays: tuple[dt.date, ...] = ()
    early_closes: dict[dt.date, ClockTime] = Field(default_factory=dict)
    late_opens: dict[dt.date, ClockTime] = Field(default_factory=dict)
    calendar: str | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f'unknown time zone {quoted(name)}; use an IANA name such as "America/New_York"'
            ) from None
        return name

    @field_validator("days", mode="before")
    @classmethod
    def _short_day_names(cls, days: Any) -> Any:
        if isinstance(days, list | tuple):
            return [day[:3].lower() if isinstance(day, str) else day for day in days]
        return days

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.calendar is not None:
            return self
        if (self.open is None) != (self.close is None):
            raise ValueError("give both open and close, or neither for a market that never closes")
        if self.never_closes:
            if self.breaks or self.days or self.holidays or self.early_closes or self.late_opens:
                raise ValueError('breaks, days and holidays need open and close ("00:00", "24:00")')
            return self
        edges = [edge for stretch in self.stretches() for edge in stretch]
        if any(earlier >= later for earlier, later in pairwise(edges)):
            raise ValueError("breaks must be in order, apart, and between open and close")
        for date, time in (*self.early_closes.items(), *self.late_opens.items()):
            if not edges[0] <= self.offset(time) <= edges[-1]:
                raise ValueError(f"{time} on {date} is not between open and close")
        return self

    @property
    def never_closes(self) -> bool:
        """Whether the market trades around the clock."""
        return self.open is None and self.calendar is None

    @property
    def zone(self) -> str:
        """The time zone, which an exchange calendar brings unless one is given."""
        if self.calendar is None or "timezone" in self.model_fields_set:
            return self.timezone
        return str(exchange_calendar(self.calendar).tz)

    def stretches(self) -> list[tuple[int, int]]:
        """List the unbroken periods of trading in a regular day.

        Returns:
            The start and end of each, in seconds from midnight of the closing date.
        """
        opens, closes = clock_seconds(self.open or "00:00"), clock_seconds(self.close or "24:00")
        closes = closes or DAY_SECONDS
        if opens >= closes:
            opens -= DAY_SECONDS
        edges = [opens, *(self.offset(time) for pause in self.breaks for time in pause), closes]
        return list(zip(edges[::2], edges[1::2], strict=True))

    def offset(self, time: str) -> int:
        """Place a time of day within the session.

        Args:
            time: Text such as "09:30".

        Returns:
            Seconds from midnight of the closing date; negative on the evening before it.
        """
        seconds = clock_seconds(time)
        closes = clock_seconds(self.close or "24:00") or DAY_SECONDS
        return seconds - DAY_SECONDS if seconds > closes else seconds

    def resolved(self, first_time: int) -> "Session":
        """Write out the exchange calendar, so that a model file stands by itself.

        Args:
            first_time: From when the hours are needed, in nanoseconds since 1970.

        Returns:
            The same hours without `calendar`, until a few years from now.
        """
        if self.calendar is None:
            return self
        settings = exchange_hours(self.calendar, first_time)
        if self.zone != settings["timezone"] and None in (self.open, self.close):
            raise InputError(
                f"session: the calendar's hours are in {settings['timezone']}, not "
                f"{self.timezone}. Leave out timezone; --timezone gives the zone of a file's times"
            )
        for key in self.model_fields_set - {"calendar"}:
            own = getattr(self, key)
            if key == "holidays":
                own = sorted({*settings[key], *own})
            elif isinstance(own, dict):
                own = {**settings[key], **own}
            settings[key] = own
        hours = self._validated({**settings, "early_closes": {}, "late_opens": {}})
        # Hours set by hand may already lie inside the exchange's short days.
        first, last = hours.stretches()[0][0], hours.stretches()[-1][1]
        for key in ("early_closes", "late_opens"):
            settings[key] = {
                date: time
                for date, time in settings[key].items()
                if first <= hours.offset(time) <= last
            }
        return self._validated(settings)

    @staticmethod
    def _validated(settings: dict[str, Any]) -> "Session":
        with as_input_errors("session: "):
            return Session(**settings)
