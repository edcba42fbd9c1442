"""Hours, holidays and short days from the exchange-calendars package."""

import datetime as dt
from typing import Any

from intertick.errors import InputError, quoted
from intertick.schema import SECOND, WEEKDAYS, suggest

_YEARS_AHEAD = 5


def exchange_calendar(code: str, **span: str) -> Any:
    try:
        import exchange_calendars as calendars
    except ImportError:
        raise InputError(
            'session.calendar needs the "calendars" extra: pip install exchange-calendars'
        ) from None
    names = {name.lower(): name for name in calendars.get_calendar_names()}
    if code.lower() not in names:
        raise InputError(
            f"session.calendar: unknown code {quoted(code)}; {suggest(code, list(names))}"
        )
    try:
        return calendars.get_calendar(names[code.lower()], **span)
    except (ValueError, calendars.errors.CalendarError) as error:
        raise InputError(f"session.calendar: {error}") from None


def exchange_hours(code: str, first_time: int) -> dict[str, Any]:
    """Session settings for the years from the training data to a few years from now.

    Where the hours have changed since `first_time`, the longer ones count as regular.
    """
    start = dt.datetime.fromtimestamp(first_time // SECOND, dt.UTC).date() - dt.timedelta(7)
    end = dt.date(max(start.year, dt.date.today().year) + _YEARS_AHEAD, 12, 31)
    if (latest := exchange_calendar(code).bound_max()) is not None:
        end = min(end, latest.date())
    calendar = exchange_calendar(code, start=str(start), end=str(end))
    local = calendar.schedule.apply(
        lambda times: times.dt.tz_convert(calendar.tz).dt.strftime("%H:%M")
    )
    regular = {name: times.head(60).mode() for name, times in local.items()}
    latest_hours = local.tail(60).mode()
    opens = min(regular["open"][0], latest_hours["open"][0])
    closes = max(regular["close"][0], latest_hours["close"][0])
    traded = {day.date() for day in local.index}
    weekdays = {day.weekday() for day in traded}
    every_day = (start + dt.timedelta(n) for n in range((end - start).days + 1))
    pauses = zip(regular["break_start"], regular["break_end"], strict=True)
    return {
        "timezone": str(calendar.tz),
        "open": opens,
        "close": closes,
        "breaks": list(pauses)[:1],
        "days": [WEEKDAYS[day] for day in sorted(weekdays)],
        "holidays": [day for day in every_day if day.weekday() in weekdays and day not in traded],
        "early_closes": {day.date(): at for day, at in local["close"].items() if at != closes},
        "late_opens": {day.date(): at for day, at in local["open"].items() if at != opens},
    }
