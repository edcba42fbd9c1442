"""Optional rules that drop doubtful trades; the defaults are usual for TAQ data."""

import re
from typing import Annotated, Literal

from pydantic import Field

from intertick.schema import Validated, expecting


class Cleaning(Validated):
    """A config's `[cleaning]` table. A rule passes a tick that lacks the field it looks at."""

    drop_conditions: tuple[Annotated[str, Field(min_length=1)], ...] = tuple("ZBUTLGWKJI")
    keep_corrections: tuple[int, ...] = (0, 1)
    drop_crossed_quotes: bool = True
    # Drop a trade that is more than this many spreads below the bid or above the ask.
    outside_spreads: Annotated[
        Annotated[float, Field(ge=0, strict=True)] | Literal[False],
        expecting("a number of at least 0, or false"),
    ] = 1.0

    def drops_condition(self, condition: str) -> bool:
        """A one-letter code matches anywhere, as in TAQ's "F I"; a longer one as a whole word."""
        words = re.split(r"[\s,;|]+", condition)
        return any(
            code in (condition if len(code) == 1 else words) for code in self.drop_conditions
        )
