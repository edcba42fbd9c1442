"""Where a tick's fields lie in a JSON document. Files and Kafka messages share these."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from intertick.ticks.limits import MAX_JSON_DEPTH

# Numbers with a fraction stay text, because a float cannot hold a time to the nanosecond.
_DECODER = msgspec.json.Decoder(float_hook=str)
_NOT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


@dataclass(frozen=True)
class VendorMessage:
    """A vendor's trade message: the tick's fields, each with its dotted path."""

    vendor: str
    paths: Mapping[str, str]


def _binance(prefix: str, id_key: str) -> VendorMessage:
    keys = {"symbol": "s", "time": "T", "price": "p", "size": "q", "id": id_key}
    return VendorMessage("binance", {field: prefix + key for field, key in keys.items()})


_BINANCE_TRADES = {
    (prefix, event): _binance(prefix, id_key)
    for prefix in ("", "data.")
    for event, id_key in (("trade", "t"), ("aggTrade", "a"))
}
_COINBASE_MATCH = VendorMessage(
    "coinbase",
    {"symbol": "product_id", "time": "time", "price": "price", "size": "size", "id": "trade_id"},
)
_COINBASE_CONTROL = ("subscriptions", "heartbeat", "status", "error")
_TRADE_KEYS = {"binance": {"s", "T", "p", "q"}, "coinbase": {"trade_id", "price", "size"}}
_LIKE_TRADES = ("executionReport", "ticker", "received", "open", "done", "change")
NOT_A_TRADE = {vendor: VendorMessage(vendor, {}) for vendor in ("binance", "coinbase")}


def vendor_message(document: dict[str, Any]) -> VendorMessage | None:
    """Recognise a vendor's message. One that is not a trade has no paths."""
    wrapped = "stream" in document and "data" in document
    body = document["data"] if wrapped else document
    event = body.get("e") if isinstance(body, dict) else None
    if isinstance(event, str) and (wrapped or "symbol" not in document):
        trade = _BINANCE_TRADES.get(("data." if wrapped else "", event))
        return trade or _other_message("binance", body)
    if wrapped and "@" in str(document["stream"]):
        return _other_message("binance", body)
    if document.keys() in ({"result", "id"}, {"u", "s", "b", "B", "a", "A"}):
        return NOT_A_TRADE["binance"]
    kind = document.get("type")
    if kind in ("match", "last_match") and "symbol" not in document:
        return _COINBASE_MATCH
    of_a_product = "product_id" in document and kind not in (None, "trade")
    if (of_a_product or kind in _COINBASE_CONTROL) and "symbol" not in document:
        return _other_message("coinbase", document)
    return None


def _other_message(vendor: str, body: Any) -> VendorMessage | None:
    """Classify a vendor's message whose type is not a trade's.

    If it has all the keys of a trade, its type may merely be damaged. Unless that type is known to
    have those keys, return None, so that the message is not silently skipped.
    """
    is_like_a_trade = isinstance(body, dict) and body.keys() >= _TRADE_KEYS[vendor]
    if is_like_a_trade and body.get("e", body.get("type")) not in _LIKE_TRADES:
        return None
    return NOT_A_TRADE[vendor]


def lookup(document: Any, path: str) -> Any:
    """The value at a dotted path, in which a number indexes a list; None if there is none."""
    if isinstance(document, dict) and path in document:
        return document[path]
    for step in path.split("."):
        if isinstance(document, dict):
            document = document.get(step)
        elif isinstance(document, list) and step.isdecimal() and int(step) < len(document):
            document = document[int(step)]
        else:
            return None
    return document


def check_depth(data: bytes) -> None:
    if data.count(b"{") + data.count(b"[") <= MAX_JSON_DEPTH:
        return
    depth = 0
    for bracket in _NOT_BRACKETS.sub(b"", data):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_JSON_DEPTH:
            raise ValueError(f"nested more than {MAX_JSON_DEPTH} deep, the limit")


def parse_flat_lines(data: bytes) -> list[dict[str, Any]] | None:
    """The fast path for JSON Lines. None unless every line is an object with nothing nested."""
    lines = data.count(b"\n")
    if b"[" in data or not data.count(b"{") == data.count(b"}\n") == lines:
        return None
    try:
        documents = _DECODER.decode_lines(data)
    except (msgspec.DecodeError, ValueError):
        return None
    flat = len(documents) == lines and set(map(type, documents)) == {dict}
    return documents if flat else None


def parse_json(data: bytes) -> Any:
    """Parse a document, or raise ValueError."""
    check_depth(data)
    try:
        return _DECODER.decode(data)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None
