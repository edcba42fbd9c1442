"""The tick, as one object and as a table."""

import unicodedata
from functools import lru_cache

import msgspec

from intertick.ticks.limits import MAX_SYMBOL_LENGTH


class Tick(msgspec.Struct, gc=False):
    """One trade.

    Args:
        symbol: What was traded.
        time: Integer nanoseconds since 1970, UTC.
        price: Above zero.
        size: 0 if it is not known.
        bid: The best bid at the time, if it is known.
        ask: The best ask.
        id: The venue's number for the trade. A tick that repeats a recent one is skipped.
        condition: The sale condition, which matters only to a config's `[cleaning]` table.
        correction: Not zero if the trade was corrected or cancelled; also only for cleaning.

    Examples:
        >>> it.Tick("IBM", 1_767_623_400 * 10**9, 181.52, size=100).price
        181.52
    """

    symbol: str
    time: int
    price: float
    size: float = 0.0
    bid: float | None = None
    ask: float | None = None
    id: int | str | None = None
    condition: str | None = None
    correction: int | None = None


# The tick table has the first four columns always, and the others when its source has them.
COLUMNS = Tick.__struct_fields__

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


@lru_cache(maxsize=1 << 16)
def clean_symbol(text: str) -> str | None:
    """The symbol trimmed, in one spelling of accents and widths; None if it cannot be one."""
    symbol = unicodedata.normalize("NFC", text.strip("\0").strip().translate(_FULL_WIDTH))
    usable = all(unicodedata.category(character) not in ("Cc", "Cs") for character in symbol)
    return symbol if usable and 0 < len(symbol) <= MAX_SYMBOL_LENGTH else None
