"""Ticks as JSON messages: intertick's own, a vendor's, or any other through a field mapping."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec import Meta

from intertick.errors import InputError, quoted
from intertick.ticks.limits import MAX_JSON_DEPTH, MAX_LINE_BYTES, MAX_SYMBOL_LENGTH
from intertick.ticks.messages.json_layouts import check_depth, lookup, parse_json, vendor_message
from intertick.ticks.options import check_timezone
from intertick.ticks.tick import Tick, clean_symbol
from intertick.ticks.time.instants import LATEST, MODERN, instant, rfc_3339

if TYPE_CHECKING:
    import polars as pl

MESSAGE_LAYOUTS = ("auto", "generic", "binance", "coinbase")
REASONS = ("too_large", "bad_json", "missing_field", "bad_field", "bad_time", "bad_price")

_OWN_PATHS = {field: field for field in Tick.__struct_fields__}
_Int64 = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]


class BadMessage(InputError):
    """A message that holds no usable tick. `reason` is one of `REASONS`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"


class TickMessage(msgspec.Struct, gc=False, omit_defaults=True):
    """One trade, keyed by its symbol. Other keys are ignored."""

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


def message_decoder(
    layout: str = "auto", fields: Mapping[str, str] | None = None, timezone: str | None = None
) -> Callable[[bytes], Tick | None]:
    """A function from a message to its tick, or to None for a vendor's message of another kind.

    `fields` maps a tick's fields to dotted paths; a field left out keeps its own name. A time
    without an offset is refused unless `timezone` is given. The function raises only
    `BadMessage`. A price that is a number is passed on, for the engine to judge.
    """
    _check_settings(layout, fields or {})
    check_timezone(timezone)
    paths = _OWN_PATHS | dict(fields or {})
    decode_own = msgspec.json.Decoder(TickMessage).decode

    def decode_any(data: bytes) -> Tick | None:
        document = _document(data)
        if fields:
            return _tick(document, paths, timezone, signed_size=True)
        if not isinstance(document, dict):
            raise BadMessage("bad_json", "the message is not a JSON object")
        vendor = None if layout == "generic" else vendor_message(document)
        if layout in ("binance", "coinbase") and (vendor is None or vendor.vendor != layout):
            raise BadMessage("missing_field", f"not a message of {layout}")
        if vendor is None:
            return _tick(document, paths, timezone)
        return _tick(document, vendor.paths, timezone) if vendor.paths else None

    def decode(data: bytes) -> Tick | None:
        # The fast path, for intertick's own format. Anything else goes to decode_any, which also
        # gives the reason for a refusal.
        try:
            if len(data) > MAX_LINE_BYTES:
                return decode_any(data)
            if len(data) > 8 * MAX_JSON_DEPTH:
                check_depth(data)
            own = decode_own(data)
        except (msgspec.DecodeError, ValueError, TypeError, RecursionError):
            return decode_any(data)
        time: Any = own.time
        if type(time) is not int or not MODERN <= time < LATEST:
            time = None if type(time) is float else instant(time, timezone)
        symbol = clean_symbol(own.symbol)
        if time is None or symbol is None:
            return decode_any(data)
        return Tick(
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

    return decode if layout in ("auto", "generic") and not fields else decode_any


def _check_settings(layout: str, fields: Mapping[str, str]) -> None:
    if layout not in MESSAGE_LAYOUTS:
        choices = ", ".join(MESSAGE_LAYOUTS)
        raise InputError(f"unknown message layout {quoted(layout)}; choose from {choices}.")
    if fields and layout not in ("auto", "generic"):
        raise InputError(f"give a field mapping or the layout {layout}, not both.")
    for field, path in fields.items():
        if field not in _OWN_PATHS:
            raise InputError(f"unknown field {quoted(field)}; choose from {', '.join(_OWN_PATHS)}.")
        if not isinstance(path, str) or not 0 < len(path) <= 1000:
            raise InputError(f"the field {field} needs a path such as 'data.{field}'.")


def _document(data: bytes | None) -> Any:
    if not data:
        raise BadMessage("bad_json", "the message is empty")
    if len(data) > MAX_LINE_BYTES:
        raise BadMessage("too_large", f"longer than {MAX_LINE_BYTES >> 20} MiB, the limit")
    try:
        return parse_json(bytes(data).removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise BadMessage("bad_json", str(error)) from None


def _tick(
    document: Any, paths: Mapping[str, str], timezone: str | None, signed_size: bool = False
) -> Tick:
    values = {field: lookup(document, path) for field, path in paths.items()}
    for field in ("symbol", "time", "price"):
        if values[field] is None:
            raise BadMessage("missing_field", f"no {field} at {quoted(paths[field])}")

    def read(field: str, convert: Callable[[Any], Any], wanted: str) -> Any:
        value = values.get(field)
        if value is None:
            return None
        if type(value) in (int, str):
            with suppress(ValueError, OverflowError):
                if (result := convert(value)) is not None:
                    return result
        reason = f"bad_{field}" if field in ("time", "price") else "bad_field"
        raise BadMessage(reason, f"the {field} {quoted(value)} is not {wanted}")

    def size(value: int | str) -> float | None:
        number = abs(_number(value)) if signed_size else _number(value)
        return number if 0 <= number < math.inf else None

    return Tick(
        read("symbol", _symbol, f"printable text of 1 to {MAX_SYMBOL_LENGTH} characters"),
        read("time", lambda time: instant(time, timezone), "RFC 3339 or an epoch after 1979"),
        read("price", _number, "a number"),
        read("size", size, "a number of 0 or more") or 0.0,
        read("bid", _number, "a number"),
        read("ask", _number, "a number"),
        read("id", lambda id: id if _fits_64_bits(id) else str(id), "text or an integer"),
        read("condition", str, "text"),
        read("correction", lambda flag: int(flag) if _fits_64_bits(int(flag)) else None, "a flag"),
    )


def _symbol(value: int | str) -> str | None:
    text = str(value)
    return clean_symbol(text) if len(text) <= 2 * MAX_SYMBOL_LENGTH else None


def _number(value: int | str) -> float:
    if isinstance(value, str) and "_" in value:  # float() would take 1_000
        raise ValueError(value)
    return float(value)


def _fits_64_bits(value: int | str) -> bool:
    return isinstance(value, int) and -(2**63) <= value < 2**63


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
