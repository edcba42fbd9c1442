"""The tick, as one object and as a table."""

import unicodedata
from functools import lru_cache

import msgspec

from intertick.ticks.limits import MAX_SYMBOL_LENGTH


class Tick(msgspec.Struct, gc=False):
    """One trade. `time` is in integer nanoseconds since 1970, UTC.

    `condition` (the sale condition) and `correction` (non-zero when the trade was corrected or
    cancelled) matter only to a config's `[cleaning]` table.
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
