"""intertick's own tick message: its schema, how it is written, and a quick way to read it."""

import sys
from types import GenericAlias
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec
from msgspec import Meta

from intertick.ticks.headers import Rank, key, meaning
from intertick.ticks.limits import MAX_SYMBOL_LENGTH
from intertick.ticks.messages.locating import SURE_LISTS
from intertick.ticks.row_types import CHANNELS, TRADE, UNKNOWN, kind_of
from intertick.ticks.tick import COLUMNS, Tick
from intertick.ticks.time.instants import LATEST, MODERN, rfc_3339

if TYPE_CHECKING:
    import polars as pl

_Int64 = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
_MOST_LESSONS = 32
_LARGEST = sys.float_info.max


class TickMessage(msgspec.Struct, gc=False, omit_defaults=True):
    """One trade, keyed by its symbol. Keys that name no field are ignored."""

    symbol: Annotated[str, Meta(min_length=1, max_length=MAX_SYMBOL_LENGTH)]
    time: Annotated[
        int | float | str,
        Meta(description="RFC 3339, or an epoch in s, ms, us or ns from the year 1980 to 2199."),
    ]
    price: float
    size: Annotated[float, Meta(ge=0, description="0 when unknown.")] = 0.0
    bid: float | None = None
    ask: float | None = None
    id: Annotated[_Int64 | str | None, Meta(description="A repeat of an id is skipped.")] = None
    condition: Annotated[str | None, Meta(description="The sale condition.")] = None
    correction: Annotated[_Int64 | None, Meta(description="The correction flag.")] = None


def tick_schema() -> dict[str, Any]:
    """The JSON Schema of intertick's own tick message."""
    schema = msgspec.json.schema(TickMessage)["$defs"]["TickMessage"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "Tick"}


class OwnDecoders:
    """Decoders that fail on any message but one that the general reader would read as it stands.

    Since another key may change the reading, they refuse all but those that they have learned to be
    harmless. What they have learned changes only the speed.

    Attributes:
        any_time: Decodes to a TickMessage.
        as_tick: Takes only times in nanoseconds and positive prices, so gives a usable Tick.
    """

    def __init__(self) -> None:
        self._others: dict[str, Any] = {}  # each key, with the type of its harmless values
        self._lessons = 0
        self._build()

    def learn(self, document: dict[str, Any]) -> None:
        """Take a message that has the three main keys, and that the decoders refused."""
        known = dict(self._others)
        for name, value in document.items():
            field, rank = meaning(name)
            if name in COLUMNS or not name.isprintable() or set(name) & set('."\\'):
                continue
            is_idle = field is None or key(name) in CHANNELS
            is_idle |= field in ("symbol", "time") and rank >= Rank.LOOSE
            is_text = value is None or type(value) is str
            if is_idle and type(value) is not dict:  # an object may hold fields
                plain = str | float | bool | None
                self._others[name] = plain if name in SURE_LISTS else plain | list
            elif field == "type" and is_text and kind_of(value, name) in (TRADE, UNKNOWN):
                self._others[name] = self._others.get(name, None) | Literal[value]
        if self._others != known and self._lessons < _MOST_LESSONS:
            self._lessons += 1
            self._build()
        else:
            self._others = known

    def _build(self) -> None:
        keys = {f"other_{number}": name for number, name in enumerate(self._others)}
        others = [(field, self._others[name], None) for field, name in keys.items()]
        usable = [
            ("time", Annotated[int, Meta(ge=MODERN, lt=LATEST)]),
            ("price", Annotated[float, Meta(gt=0)]),
        ]

        # Unlike JSON, other formats have numbers that are not finite.
        side = Annotated[float, Meta(ge=-_LARGEST, le=_LARGEST)] | None
        finite = [
            usable[0],
            ("price", Annotated[float, Meta(gt=0, le=_LARGEST)]),
            ("size", Annotated[float, Meta(ge=0, le=_LARGEST)] | None, None),
            ("bid", side, None),
            ("ask", side, None),
        ]

        def struct(fields: list[Any]) -> Any:
            return msgspec.defstruct(
                "OwnMessage", fields, bases=(TickMessage,), rename=keys, forbid_unknown_fields=True
            )

        self.any_time = msgspec.json.Decoder(struct(others)).decode
        self.as_tick = msgspec.json.Decoder(struct(usable + others)).decode
        self._documents = GenericAlias(list, struct(finite + others))

    def as_ticks(self, documents: list[Any]) -> list[Any]:
        """`as_tick` for the documents of another format, whose floats are floats."""
        ticks = msgspec.convert(documents, self._documents)
        for tick in ticks:
            if not tick.size:
                tick.size = 0.0
        return ticks


def encode_ticks(ticks: "pl.DataFrame") -> list[bytes]:
    """Each row of a tick table as a message that decodes to the same bits."""
    import polars as pl

    columns: list[list[Any]] = []
    for field in Tick.__struct_fields__:
        if field not in ticks.columns:
            columns.append([None] * ticks.height)
            continue
        column = ticks[field].dt.epoch("ns") if field == "time" else ticks[field]
        values = column.to_list()
        if field == "time":
            for row in (column < MODERN).arg_true():  # before 1980, an epoch's unit is ambiguous
                values[row] = rfc_3339(values[row])
        elif column.dtype == pl.Float64:
            for row in column.is_finite().not_().arg_true():  # JSON has no such numbers
                values[row] = str(values[row])
        columns.append(values)
    return list(map(msgspec.json.Encoder().encode, map(TickMessage, *columns)))
