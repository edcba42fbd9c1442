"""Parse JSON within the limits, and without rounding any number."""

import re
from typing import Any

import msgspec

from intertick.ticks.limits import MAX_JSON_DEPTH

# Numbers with a fraction stay text, because a float cannot hold a time to the nanosecond.
_DECODER = msgspec.json.Decoder(float_hook=str)
_NOT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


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


def floats_as_text(value: Any) -> Any:
    """A document from another format, as `parse_json` would give it."""
    if type(value) is dict:
        return {key: floats_as_text(each) for key, each in value.items()}
    if type(value) is list:
        return list(map(floats_as_text, value))
    return repr(value) if type(value) is float else value


def parse_json(data: bytes) -> Any:
    """Parse a document, or raise ValueError."""
    check_depth(data)
    try:
        return _DECODER.decode(data)
    except (msgspec.DecodeError, RecursionError) as error:
        if data.strip() in (b"ping", b"pong"):  # OKX and BitMEX send these bare
            return []
        raise ValueError(str(error)) from None
