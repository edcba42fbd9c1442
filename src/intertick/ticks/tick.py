"""The tick, as one object and as a table."""

import msgspec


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
