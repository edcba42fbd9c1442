"""What Avro's and Protobuf's typed values become in a document, so that no reader need guess."""

from collections.abc import Callable
from typing import Any

import numpy as np

from intertick.ticks.time.instants import DAY, EARLIEST, LATEST, MODERN, rfc_3339

# Turns a whole message, with its frame, into a document. Raises only BadMessage.
Decoder = Callable[[bytes], Any]

# The key that holds a record's or a message's own name, if a mapping asks for it.
NAME_KEY = "@schema"
_MOST_DIGITS = 200
_END_OF_1970 = 365 * DAY


class UnusableSchema(Exception):
    """A valid schema whose messages cannot be ticks, on any attempt."""


def timestamp(nanoseconds: int) -> int | str:
    """Before 1980 a number's unit would be in doubt, so such a time is spelled out."""
    if MODERN <= nanoseconds < LATEST:
        return nanoseconds
    return _why_no_time(nanoseconds) or rfc_3339(nanoseconds)


def local_timestamp(nanoseconds: int) -> int | str:
    """Text without an offset, which needs `messages.timezone`."""
    return _why_no_time(nanoseconds) or rfc_3339(nanoseconds).removesuffix("Z")


def _why_no_time(nanoseconds: int) -> str | None:
    """Words that take the value's place, since only a field that is used may refuse a message."""
    if 0 <= nanoseconds < _END_OF_1970:
        return "1970: unset, or in the wrong unit"
    return None if EARLIEST <= nanoseconds < LATEST else "out of the years 1950 to 2199"


def decimal(unscaled: int, scale: int) -> str:
    if unscaled.bit_length() > 3 * _MOST_DIGITS or abs(scale) > _MOST_DIGITS:
        raise ValueError("a decimal has too many digits")
    if scale <= 0:
        return str(unscaled * 10**-scale)
    whole, fraction = divmod(abs(unscaled), 10**scale)
    return f"{'-' * (unscaled < 0)}{whole}.{fraction:0{scale}d}"


def single(value: float) -> float:
    """The shortest decimal that gives this 32-bit float: 181.52, and not 181.52000427."""
    return value if value.is_integer() and abs(value) <= 2**24 else float(str(np.float32(value)))
