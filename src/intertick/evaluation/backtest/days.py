"""The trading days that have ticks."""

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from intertick.engine.config import Config
from intertick.errors import InputError, quoted
from intertick.evaluation.findings import local_time
from intertick.events.calendar import CLOSE, DAY_END, DAY_START, OPEN, build_calendar
from intertick.events.cleaning import CURE_FOR_BAD_PRICES
from intertick.events.session import Session
from intertick.numerics.jit import Ints
from intertick.schema import SECOND

# A feed that has a tick this near the close is taken to have run until the close.
_NEAR_THE_CLOSE = 300 * SECOND


@dataclass(frozen=True)
class TradingDays:
    """A day begins at midnight, or at its open if that is the evening before."""

    dates: list[dt.date]  # on which each closes
    starts: Ints
    ends: Ints  # when the next date begins, be it a trading day or not
    closes: Ints
    watched: Ints  # until when each day's own ticks show that the feed ran
    counts: Ints  # of each day's ticks inside the session

    def __len__(self) -> int:
        return len(self.dates)

    def day_of(self, times: Ints) -> Ints:
        """The first day whose ticks reach each time; past the last if none does."""
        return np.searchsorted(self.watched, times)


def whole_days(span: object, what: str, least: int = 1) -> int:
    match = re.fullmatch(r"([0-9]{1,6})d", span) if isinstance(span, str) else None
    if not match or int(match[1]) < least:
        raise InputError(
            f'{what} must be a whole number of trading days, from "{least}d" up, not {quoted(span)}'
        )
    return int(match[1])


def trading_days(ticks: pl.DataFrame, config: Config, end: int) -> TradingDays:
    """The ticks are in order, and before `end`."""
    times, prices = ticks["time"].to_physical().to_numpy(), ticks["price"].to_numpy()
    floor = -np.inf if config.cleaning and config.cleaning.allow_negative_prices else 0.0
    valid = times[(prices > floor) & (prices < np.inf)]
    if not len(valid):
        raise InputError(f"no tick has a valid price; {CURE_FOR_BAD_PRICES}")
    session = config.session.resolved(int(times[0]))
    calendar = build_calendar(session)
    counts = np.diff(np.searchsorted(valid, calendar[:, [OPEN, CLOSE]]))[:, 0]
    if not len(opens := np.unique(calendar[counts > 0, DAY_START])):
        raise InputError("no valid tick is inside the session; check the time zone and the hours")
    last_stretches = calendar[np.searchsorted(calendar[:, DAY_START], opens, "right") - 1]
    dates = [local_time(at - 1, session.timezone).date() for at in last_stretches[:, DAY_END]]
    starts = np.minimum([_beginning(date, session) for date in dates], opens)
    ends = np.array([_beginning(date + dt.timedelta(1), session) for date in dates])
    closes, lasts = last_stretches[:, CLOSE], times[np.searchsorted(times, ends) - 1]
    watched = np.where(lasts >= closes - _NEAR_THE_CLOSE, np.maximum(lasts, closes), lasts)
    # A tick at the very start of the next day belongs to that day.
    watched = np.minimum(watched, np.minimum(ends - 1, end))
    by_day = np.bincount(
        np.searchsorted(opens, calendar[counts > 0, DAY_START]), counts[counts > 0]
    )
    return TradingDays(dates, starts, np.minimum(ends, end), closes, watched, by_day.astype(int))


def _beginning(date: dt.date, session: Session) -> int:
    midnight = dt.datetime.combine(date, dt.time(), ZoneInfo(session.timezone))
    moment = midnight + dt.timedelta(seconds=min(session.stretches()[0][0], 0))
    return round(moment.timestamp()) * SECOND
