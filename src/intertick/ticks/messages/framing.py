"""Confluent's wire format: a zero byte, a schema's id in four bytes, and then the payload."""

HEADER_BYTES = 5


def header(schema_id: int) -> bytes:
    return b"\0" + schema_id.to_bytes(4)


def schema_id_of(value: bytes) -> int | None:
    """None if the value is not framed."""
    is_framed = len(value) >= HEADER_BYTES and value[0] == 0
    return int.from_bytes(value[1:HEADER_BYTES]) if is_framed else None


def without_json_frame(value: bytes) -> bytes:
    """The payload of framed JSON, which can be read without its schema. Else the value itself."""
    if value[:1] == b"\0" and (payload := value[HEADER_BYTES:]).lstrip()[:1] in (b"{", b"["):
        return payload
    return value
