"""Dates of any spelling. A file has few distinct ones, so they are parsed in plain Python."""

import datetime
import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import polars as pl

from intertick.errors import InputError, quoted
from intertick.ticks.time.instants import DAY, EARLIEST, LATEST

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_PARTS = re.compile(r"([0-9]{1,4}|[a-z]{3,9})[-/., ]+" * 2 + r"([0-9]{1,4})\.?")
_PATTERNS = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y", "ymd": "%Y/%m/%d"}
_UNIX_DAY = datetime.date(1970, 1, 1)
SPREADSHEET_EPOCH = -25_569 * DAY  # 30 December 1899


def midnight(day: datetime.date) -> int | None:
    time = (day - _UNIX_DAY).days * DAY
    return time if EARLIEST <= time < LATEST else None


def parse_day(value: str | datetime.date) -> int:
    """Midnight of a day that the user gave."""
    text = value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)
    if (time := _read(text.strip(), None)) is None:
        raise InputError(f"--date {quoted(value)} is not a date; write it as 2024-03-04.")
    return time


def contradicts(text: str, time: int) -> bool:
    """Whether the text is a date more than two days from `time` in every day-month-year order."""
    days = [day for order in _PATTERNS if (day := _read(text, order)) is not None]
    return bool(days) and all(abs(time - day) > 2 * DAY for day in days)


def _read(text: str, order: str | None) -> int | None:
    """Midnight of a date. `order` is needed only where the spelling leaves it open."""
    text = _WEEKDAY.sub("", text.lower()).strip(", ")
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    text = re.sub("[年月]", "-", text).removesuffix("日")
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"^(\d\d?)([a-z]{3})(\d\d|\d{4})$", r"\1 \2 \3", text)  # SAS: 02JAN2018
    if not (match := _PARTS.fullmatch(text)):
        return None
    first, second, third = match.groups()
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha():
        order = "dmy"
    if order is None:
        return None
    parts = dict(zip(order, (first, second, third), strict=True))
    with suppress(ValueError):
        if len(parts["y"]) not in (2, 4):
            return None
        year = int(parts["y"])
        year += 0 if len(parts["y"]) == 4 else 2000 if year < 69 else 1900
        named = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(parts["m"])]
        return midnight(datetime.date(year, (named or [int(parts["m"])])[0], int(parts["d"])))
    return None


class DateReader:
    """Reads one file's dates. It infers the order of day and month once, or raises if ambiguous."""

    def __init__(self, pattern: str | None, all_dates: Callable[[], Iterable[str]]) -> None:
        self._pattern = pattern
        self._all_dates = all_dates
        self.order: str | None = None

    def read(self, texts: pl.Series) -> pl.Series:
        """Each date's midnight in nanoseconds, or null."""
        distinct = texts.drop_nulls().unique(maintain_order=True).to_list()
        if self._pattern is None and self.order is None:
            self._settle(distinct)
        times = [self._one(text) for text in distinct]
        if not distinct:
            return texts.cast(pl.Int64)
        new = pl.Series(times, dtype=pl.Int64)
        return texts.replace_strict(distinct, new, default=None, return_dtype=pl.Int64)

    def _one(self, text: str) -> int | None:
        if self._pattern is None:
            return _read(text, self.order)
        with suppress(ValueError, re.error):
            return midnight(datetime.datetime.strptime(text, self._pattern).date())
        return None

    def _settle(self, dates: list[str]) -> None:
        orders, doubtful = _best_orders(dates)
        if len(orders) > 1:
            orders, doubtful = _best_orders(self._all_dates())
        if doubtful is not None and re.fullmatch(r"\d+\.\d+\.\d{4}", doubtful):
            orders = ["dmy"]  # no country writes the month first with dots
        elif doubtful is not None:
            mark = re.sub(r"\w", "", doubtful)[:1]
            year = "%Y" if re.search(r"\d{4}", doubtful) else "%y"
            choices = [_PATTERNS[o].replace("/", mark).replace("%Y", year) for o in orders]
            raise InputError(
                f"nothing in the file shows which is the day and which the month in "
                f"{quoted(doubtful)}. Pass --time-format {' or '.join(map(repr, choices))}"
            )
        self.order = orders[0] if orders else None


def _best_orders(dates: Iterable[str]) -> tuple[list[str], str | None]:
    """The orders that read the most dates, and a date on which they disagree."""
    open_dates = [date for date in dict.fromkeys(dates) if _read(date, None) is None]
    readings = {order: [_read(date, order) for date in open_dates] for order in _PATTERNS}
    counts = {order: len(times) - times.count(None) for order, times in readings.items()}
    best = [order for order, count in counts.items() if 0 < count == max(counts.values())]
    for at, date in enumerate(open_dates):
        if len({readings[order][at] for order in best}) > 1:
            return best, date
    return best, None
