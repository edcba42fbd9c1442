"""The [messages] and [registry] tables: how ticks are read, and where schemas are kept."""

from typing import Literal

from pydantic import Field

from intertick.schema import Span, Validated
from intertick.ticks.options import ReadOptions


class Messages(Validated):
    """How input messages become ticks. A checkpoint stores these, for recovery to reuse."""

    layout: str = "auto"
    fields: dict[str, str] | None = None
    timezone: str | None = None
    time_format: str | None = None
    decimal: Literal[".", ","] | None = None
    fractions: int | None = None
    running_volume: bool = False
    trade_types: list[str] | None = None
    max_bytes: int = Field(65_536, ge=64, le=1 << 20)
    max_ahead: Span = "1m"

    def as_options(self) -> ReadOptions:
        """The options with which a file of the same lines gives the same ticks."""
        shared = self.model_dump(exclude={"fields", "max_bytes", "max_ahead"})
        return ReadOptions(columns=self.fields or None, **shared)


class Registry(Validated):
    url: str | None = None
