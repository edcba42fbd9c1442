"""Read a topic's messages in turn, each to any number of ticks."""

import math
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

from intertick.errors import InputError, quoted
from intertick.ticks.limits import MAX_JSON_DEPTH, MAX_LINE_BYTES
from intertick.ticks.messages.book import Book
from intertick.ticks.messages.documents import DocumentReader
from intertick.ticks.messages.framing import schema_id_of, without_json_frame
from intertick.ticks.messages.own import OwnDecoders
from intertick.ticks.messages.parsing import check_depth, parse_json
from intertick.ticks.messages.plans import OWN_KEYS, Row
from intertick.ticks.messages.refusals import BadMessage
from intertick.ticks.messages.values import ValueReader
from intertick.ticks.options import ReadOptions
from intertick.ticks.row_types import (
    ASK,
    BID,
    DOUBTFUL,
    OTHER,
    QUOTES,
    UNKNOWN,
    TypeMix,
    trade_types_option,
)
from intertick.ticks.tick import Tick, clean_symbol
from intertick.ticks.time.instants import LATEST, MODERN, instant

# Nothing this short is nested deeply enough to be refused.
SHALLOW_BYTES = 8 * MAX_JSON_DEPTH


class Read(NamedTuple):
    ticks: list[Tick]  # in time order
    faults: list[tuple[int, BadMessage]]  # each with its item, counted from 1
    items: int


class MessageReader:
    """Gives the ticks that a file of the same lines would. Quotes go into `book`.

    A time without an offset is refused unless the options give a zone. A price that is a number is
    passed on, for `check` or the engine to judge.

    Args:
        check: Raises BadMessage for a tick that is not to be used.
    """

    def __init__(
        self,
        options: ReadOptions,
        book: Book | None = None,
        warn: Callable[[str], None] = lambda text: None,
        check: Callable[[Tick], None] = lambda tick: None,
    ) -> None:
        for field, path in (options.columns or {}).items():
            if not isinstance(path, str) or len(path) > 1000:
                raise InputError(f"the field {field} needs a path such as 'data.{field}'.")
            if not path and field in ("symbol", "time"):
                raise InputError(f"a message cannot do without its {field}.")
        self.book = book or Book()
        # None where the options change how even intertick's own message is read.
        others = replace(options, timezone=None, layout="auto", columns=options.columns or None)
        is_usual = options.layout in ("auto", "generic") and others == ReadOptions()
        self.own = OwnDecoders() if is_usual else None
        self._options, self._warn, self._check = options, warn, check
        self._documents, self._values = DocumentReader(options, warn), ValueReader(options)
        self._gives_mids = (options.columns or {}).get("price") == ""
        self._types = TypeMix() if options.trade_types is None else None

    def read(self, data: bytes) -> Read:
        """Never raises for a bad message. A bad item costs only itself."""
        try:
            document = _document(data)
        except BadMessage as fault:
            return Read([], [(1, fault)], 1)
        return self.read_document(document)

    def read_document(self, document: Any) -> Read:
        """The same for a parsed message, whose numbers with a fraction are text."""
        if self.own and type(document) is dict and document.keys() > OWN_KEYS:
            self.own.learn(document)
        rows, ticks, faults = self._documents.rows(document), [], []
        for row in rows:
            try:
                if "fault" in row:
                    faults.append((row["item"], row["fault"]))
                elif tick := self._tick(row):
                    ticks.append(tick)
            except BadMessage as fault:
                faults.append((row["item"], fault))
        if len(ticks) > 1:
            ticks.sort(key=attrgetter("time"))
        if self._options.running_volume:
            for tick in ticks:
                tick.size = self.book.size(tick.symbol, tick.time, tick.size)
        return Read(ticks, sorted(faults, key=lambda fault: fault[0]), len(rows))

    def own_tick(self, data: bytes) -> Tick | None:
        """A quick way to `read`'s result, without `check`. None if the message needs `read`."""
        if self.own is None:
            return None
        try:
            if len(data) > SHALLOW_BYTES:
                check_depth(data)
            own = self.own.any_time(data)
        except (msgspec.DecodeError, ValueError, TypeError, RecursionError):
            return None
        time = own.time
        if type(time) is not int or not MODERN <= time < LATEST:
            time = None if type(time) is float else instant(time, self._options.timezone)
        symbol = clean_symbol(own.symbol)
        if time is None or symbol is None or len(data) > MAX_LINE_BYTES:
            return None
        tick = Tick(
            symbol,
            time,
            own.price,
            own.size,
            own.bid,
            own.ask,
            own.id,
            own.condition,
            own.correction,
        )
        if self.book.entries:
            self.add_quotes([tick])
        return tick

    def add_quotes(self, ticks: list[Any]) -> None:
        """Give the book's bid and ask to the trades that have none of their own."""
        if not self.book.entries:
            return
        for tick in ticks:
            if not (tick.bid or tick.ask) and (sides := self.book.sides(tick.symbol, tick.time)):
                tick.bid, tick.ask = sides

    def _tick(self, row: Row) -> Tick | None:
        if (kind := self._kind(row)) == OTHER:
            return None
        values = self._values
        price, bid, ask = (
            values.number(row, "price"),
            values.side(row, "bid"),
            values.side(row, "ask"),
        )
        has_price = price is not None and not math.isnan(price)
        has_sides = bid is not None or ask is not None
        is_quote = kind in QUOTES or (has_sides and not has_price and kind == UNKNOWN)
        if kind in (BID, ASK) and has_price:
            bid, ask = (price, None) if kind == BID else (None, price)
        if self._gives_mids and not (is_quote := is_quote or bool(bid or ask)):
            return None
        symbol, time, size = values.symbol(row), values.time(row), values.size(row)
        others = values.id(row), values.condition(row), values.correction(row)
        if is_quote and not self._gives_mids:
            self.book.note(symbol, time, bid, ask)
            return None
        if time is None or (price is None and not is_quote):
            name = "time" if time is None else "price"
            raise BadMessage(
                "missing_field", f"no {name} at {quoted(row['source'].paths.get(name))}"
            )
        if is_quote:
            bid, ask = self.book.note(symbol, time, bid, ask)
            price = (bid + ask) / 2 if bid and ask else math.nan
        tick = Tick(symbol, time, price, size, bid, ask, *others)  # type: ignore[arg-type]
        self._check(tick)
        self.add_quotes([tick])
        return tick

    def _kind(self, row: Row) -> str:
        kind, entry = row["kind"], row.get("type")
        if kind is None:
            raise BadMessage("bad_field", "the type is unknown")
        if kind in DOUBTFUL:
            raise BadMessage(
                "bad_field",
                f"the type {quoted(entry)} may mark a quote or a trade's side. Pass "
                f"{trade_types_option(['trade'])} for a quote, or "
                f"{trade_types_option(['bid', 'ask'])} for a side",
            )
        if entry is not None and self._types and (kind != OTHER or row.get("price") is not None):
            is_new = self._types.is_new(entry, kind, row["source"].paths["type"])
            if is_new and (doubt := self._types.doubt()):
                self._types = None
                self._warn(doubt)
        return kind


def _document(data: bytes | None) -> Any:
    if not data:
        raise BadMessage("bad_json", "the message is empty")
    if len(data) > MAX_LINE_BYTES:
        raise BadMessage("too_large", f"longer than {MAX_LINE_BYTES >> 20} MiB, the limit")
    data = without_json_frame(bytes(data))
    if (schema_id := schema_id_of(data)) is not None:
        raise BadMessage(
            "bad_json",
            f"not JSON, but Avro or Protobuf in Confluent's wire format, with schema id "
            f'{schema_id}. Set messages.format to "avro" or "protobuf", and registry.url',
        )
    try:
        return parse_json(data.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise BadMessage("bad_json", str(error)) from None
