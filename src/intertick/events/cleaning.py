"""Optional rules that drop doubtful trades; the defaults are usual for TAQ data."""

import re
from typing import Annotated, Literal

from pydantic import Field

from intertick.schema import Validated, expecting


class Cleaning(Validated):
    """A config's `[cleaning]` table. A rule passes a tick that lacks the field it looks at.

    Attributes:
        drop_conditions: The sale conditions of trades to drop.
        keep_corrections: The correction codes of trades to keep.
        drop_crossed_quotes: Drop a trade whose bid is above its ask.
        outside_spreads: Drop a trade that is more than this many spreads below the bid or above
            the ask; false keeps them all.
        max_jump: Drop a trade without quotes that is more than this many typical price changes
            from the last one, unless the next trades stay there too. False keeps them all.
    """

    drop_conditions: tuple[Annotated[str, Field(min_length=1)], ...] = tuple("ZBUTLGWKJI")
    keep_corrections: tuple[int, ...] = (0, 1)
    drop_crossed_quotes: bool = True
    outside_spreads: Annotated[
        Annotated[float, Field(ge=0, strict=True)] | Literal[False],
        expecting("a number of at least 0, or false"),
    ] = 1.0
    max_jump: Annotated[
        Annotated[float, Field(ge=2, strict=True)] | Literal[False],
        expecting("a number of at least 2, or false"),
    ] = False

    def drops_condition(self, condition: str) -> bool:
        """Apply `drop_conditions` to one trade.

        Args:
            condition: Its sale condition. A one-letter code matches anywhere, as in TAQ's "F I",
                and a longer one as a whole word.

        Returns:
            Whether the trade is dropped.
        """
        words = re.split(r"[\s,;|]+", condition)
        return any(
            code in (condition if len(code) == 1 else words) for code in self.drop_conditions
        )
