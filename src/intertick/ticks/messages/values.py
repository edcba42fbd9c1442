"""Convert one row's raw values, as `cells.py` converts a file's columns."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

from intertick.errors import InputError, quoted
from intertick.ticks.limits import MAX_SYMBOL_LENGTH
from intertick.ticks.messages.plans import Row, Source
from intertick.ticks.messages.refusals import BadMessage
from intertick.ticks.numerals import MISSING, spelled_number
from intertick.ticks.options import ReadOptions
from intertick.ticks.tick import clean_symbol
from intertick.ticks.time.instants import SECOND, UNITS, epoch_unit, instant
from intertick.ticks.vendors.recipes import NO_SUBSECOND

_REASONS = {"time": "bad_time", "date": "bad_time", "price": "bad_price"}
# What comes before the seconds, the seconds, any mark and fraction, and the rest.
_SECONDS = (
    re.compile(r"(.*[0-9]:[0-9]{2}:)([0-5][0-9])(?![0-9])(?:([.,: ])([0-9]+))?(.*)"),
    re.compile(r"((?:19|20)[0-9]{6}[T _-]?[0-9]{4})([0-5][0-9])([., ]?)([0-9]*)(.*)"),
    re.compile(r"([0-9]{3,4})([0-5][0-9])([.,]?)((?:[0-9]{3})*)()"),
)
_LONGEST_TIME = 100


def plain(name: str, value: Any) -> int | str | None:
    """A value as a number or text. A list of conditions becomes their codes, with spaces."""
    if value is None or type(value) is str or type(value) is int:
        return value
    if name == "correction" and type(value) is bool:
        return int(value)
    if name == "condition" and type(value) is list and set(map(type, value)) <= {str, int}:
        return " ".join(map(str, value))
    if type(value) is bytes and name in ("symbol", "condition", "id"):  # not from JSON
        with suppress(UnicodeDecodeError):
            return value.hex() if name == "id" else value.decode().rstrip("\0")
    cure = ", and a * at the end of its path takes each item" if type(value) is list else ""
    raise _bad(name, f"{quoted(value)} is neither text nor a number, as the {name} must be{cure}")


def _bad(name: str, detail: str) -> BadMessage:
    return BadMessage(_REASONS.get(name, "bad_field"), detail)


def _is_missing(value: int | str | None) -> bool:
    return value is None or (type(value) is str and value.strip().lower() in MISSING)


class ValueReader:
    """Each method raises only BadMessage. What a file settles by its other rows is refused."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._takes_points = options.decimal != ","

    def symbol(self, row: Row) -> str:
        if (value := plain("symbol", row.get("symbol"))) is None:
            raise BadMessage("missing_field", row["source"].no_symbol)
        text = str(value)
        if len(text) > 2 * MAX_SYMBOL_LENGTH or (symbol := clean_symbol(text)) is None:
            wanted = f"printable text of 1 to {MAX_SYMBOL_LENGTH} characters"
            raise _bad("symbol", f"the symbol {quoted(value)} is not {wanted}")
        return symbol

    def time(self, row: Row) -> int | None:
        """None if the row has none."""
        if (value := plain("time", row.get("time"))) is None or _is_missing(value):
            return None
        source: Source = row["source"]
        zone = "UTC" if source.stated == "UTC" else self._options.timezone or source.layout.timezone
        spelling = self._options.time_format or source.layout.time_format
        is_usual = spelling is None or (
            type(value) is int and spelling in UNITS and UNITS[spelling] == epoch_unit(value)
        )
        if not is_usual or (time := instant(value, zone)) is None:
            date = plain("date", row.get("date"))
            unit = source.stated if source.stated in UNITS else None
            time = _spelled_time(str(value), date and str(date), zone, spelling, unit)
        if (subsecond := row.get("subsecond")) == NO_SUBSECOND:
            raise _bad("time", "the part of a second is out of range")
        return time + int(subsecond) if subsecond and not time % SECOND else time

    def number(self, row: Row, name: str) -> float | None:
        """None if the row has none."""
        if (value := row.get(name)) is None:
            return None
        text = value if type(value) is str else str(plain(name, value))
        if self._takes_points and "_" not in text and text.isascii():  # float() takes 1_000
            try:
                return float(text)
            except ValueError:
                pass
        if _is_missing(text):
            return None
        try:
            mark, fractions = self._options.decimal, self._options.fractions
            number = spelled_number(text[:1000], mark, name != "size", fractions)
        except InputError as error:
            raise _bad(name, str(error)) from None
        if number is None:
            raise _bad(name, f"the {name} {quoted(value)} is not a number")
        return number

    def side(self, row: Row, name: str) -> float | None:
        number = self.number(row, name)
        return None if number is None or math.isnan(number) else number

    def size(self, row: Row) -> float:
        size = abs(self.number(row, "size") or 0.0)  # some venues sign it by the side
        if size == math.inf:
            raise _bad("size", "the size is infinite")
        return 0.0 if math.isnan(size) else size

    def id(self, row: Row) -> int | str | None:
        value = plain("id", row.get("id"))
        return str(value) if type(value) is int and not _fits_64_bits(value) else value

    def condition(self, row: Row) -> str | None:
        value = plain("condition", row.get("condition"))
        return None if value is None else str(value)

    def correction(self, row: Row) -> int | None:
        if _is_missing(value := plain("correction", row.get("correction"))):
            return None
        digits = re.fullmatch(r"([+-]?[0-9]{1,19})(\.0)?", str(value).strip())
        if not digits or not _fits_64_bits(int(digits[1])):
            raise _bad("correction", f"the correction {quoted(value)} is not an integer")
        return int(digits[1])


def _fits_64_bits(value: int) -> bool:
    return -(2**63) <= value < 2**63


def _spelled_time(
    text: str, date: Any, zone: str | None, spelling: str | None, unit: str | None
) -> int:
    """Ask the files' reader. It is slow for one value, so it is asked once for each minute."""
    if len(text) + len(date or "") > _LONGEST_TIME:
        raise _bad("time", f"{quoted(text)} is not a time")
    settings = zone, spelling, unit
    if not (date or spelling) and re.fullmatch(r"(?!(19|20)[0-9]{10})[0-9]+(\.[0-9]*)?", text):
        raise _bad("time", f"{quoted(text)} is not a date and a time, or an epoch after 1979")
    if match := next(filter(None, (each.fullmatch(text) for each in _SECONDS)), None):
        head, seconds, mark, digits, tail = (part or "" for part in match.groups())
        zeros, tenth = "0" * len(digits), "1".ljust(len(digits), "0") * bool(digits)
        first, second = f"{head}00{mark}{zeros}{tail}", f"{head}01{mark}{tenth}{tail}"
        start, later = (_as_in_a_file(each, date, *settings) for each in (first, second))
        # The probe shows whether those digits really are the seconds and their fraction.
        if type(start) is int and later == start + SECOND + SECOND // 10 * bool(digits):
            return start + int(seconds) * SECOND + int(digits[:9].ljust(9, "0"))
        if type(start) is str and type(later) is str and ":" in head:
            raise _bad("time", start.replace(first, text))
    if isinstance(time := _as_in_a_file(text, date, *settings), str):
        raise _bad("time", time)
    return time


@lru_cache(maxsize=1024)
def _as_in_a_file(
    text: str, date: str | None, zone: str | None, spelling: str | None, unit: str | None
) -> int | str:
    """The time, or why there is none."""
    from intertick.ticks.time.single import lone_time  # imports polars

    try:
        return lone_time(text, date, zone, spelling, unit)
    except InputError as error:
        return str(error)
