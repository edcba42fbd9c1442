"""Take the symbol and the day from a file's name, for ticks that lack them."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from urllib.parse import unquote

from intertick.ticks.files.sources import DATA_SUFFIXES

_YEAR, _MONTH, _DAY = r"((?:19|20)\d\d)", r"(0[1-9]|1[0-2])", r"([0-3]\d)"
_DATE = re.compile(rf"(?<!\d){_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}(?!\d)")
_NOT_THE_SYMBOL = re.compile(
    rf"(?<![^-_. ])(?:{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}(?:[T_-]\d\d(?:\d\d){{0,2}})?"
    rf"|{_YEAR}[-_.]{_MONTH}|(?:agg)?trades?|ticks?|quotes?|data|export|(?:part|day)[-_]?\d+"
    r"|\(\d+\)|binance|coinbase|kraken|lean|tardis)(?![^-_. ])[-_. ]?",
    re.IGNORECASE,
)


def stem(path: PurePosixPath) -> str:
    while path.suffix.lower() in DATA_SUFFIXES:
        path = path.with_suffix("")
    return path.name


def symbol_in(names: Sequence[PurePosixPath]) -> str | None:
    """The name less dates and words such as "trades", so that daily files give the same symbol."""
    for path in names:
        for folder in path.parts[:-1]:
            if match := re.fullmatch(r"(?:symbol|ticker)=(.+)", folder, re.IGNORECASE):
                return unquote(match[1])
    for path in names:
        if symbol := _NOT_THE_SYMBOL.sub("", stem(path)).strip("-_. "):
            return symbol
    # IBM/2024-01-02.csv
    return next((path.parent.name for path in names if date_in([path]) and path.parent.name), None)


def date_in(names: Sequence[PurePosixPath]) -> datetime.date | None:
    for path in names:
        partitions = [part for part in path.parts[:-1] if part.lower().startswith("date=")]
        for text in (path.name, *partitions):
            if match := _DATE.search(text):
                with suppress(ValueError):
                    return datetime.date(*map(int, match.groups()))
    return None
