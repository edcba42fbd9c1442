"""The stored form of an engine's state: versioned, checksummed MessagePack.

A snapshot maps symbols to blobs. A blob stands by itself, so that the service can keep each
symbol's under its own key. Both are framed alike: four bytes that name the kind, the version (two
bytes), the payload, and a CRC-32 of all that. Numbers are little-endian.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec

from intertick.engine.stored.versions import check_version
from intertick.errors import InputError

VERSION = 2
LARGEST_SNAPSHOT = 4 << 30
HANDOVER = ""  # no symbol has this name; `intertick state export` keeps what it adds under it
_SNAPSHOT, _SYMBOL = b"ITKS", b"ITKY"
_HEADER = struct.Struct("<4sH")


class ForecasterState(msgspec.Struct, array_like=True, gc=False):
    model_id: str
    clock_id: str
    state_label: str
    counters: bytes
    memory: bytes


class SymbolState(msgspec.Struct, array_like=True, gc=False):
    gate: bytes  # without its trailing zeros
    forecasters: dict[str, ForecasterState]


_DECODERS: dict[bytes, msgspec.msgpack.Decoder[Any]] = {
    _SNAPSHOT: msgspec.msgpack.Decoder(dict[str, bytes]),
    _SYMBOL: msgspec.msgpack.Decoder(SymbolState),
}


def join_snapshot(blobs: Mapping[str, bytes]) -> bytes:
    return _seal(_SNAPSHOT, blobs)


def split_snapshot(data: bytes) -> dict[str, bytes]:
    return split_with_handover(data)[0]


def split_with_handover(data: bytes) -> tuple[dict[str, bytes], bytes | None]:
    blobs = _unseal(_SNAPSHOT, data)
    return blobs, blobs.pop(HANDOVER, None)


def encode_symbol(state: SymbolState) -> bytes:
    return _seal(_SYMBOL, state)


def decode_symbol(blob: bytes) -> SymbolState:
    state = _unseal(_SYMBOL, blob)
    if _HEADER.unpack_from(blob)[1] == 1:
        for each in state.forecasters.values():
            _from_version_1(each)
    return state


def _from_version_1(state: ForecasterState) -> None:
    """Version 2 has a tenth counter, and seven more amounts after the first eight."""
    state.counters += bytes(8)
    if state.memory:
        state.memory = state.memory[: 8 * 8] + bytes(7 * 8) + state.memory[8 * 8 :]


def damaged(reason: str) -> InputError:
    return InputError(f"the snapshot is damaged ({reason}). Use an earlier one, or start afresh.")


def _seal(kind: bytes, payload: object) -> bytes:
    body = _HEADER.pack(kind, VERSION) + msgspec.msgpack.encode(payload)
    return body + zlib.crc32(body).to_bytes(4, "little")


def _unseal(kind: bytes, data: bytes) -> Any:
    if not isinstance(data, bytes | bytearray | memoryview) or data[:4] != kind:
        raise InputError("this is not an intertick snapshot; `replay --save-state` writes one.")
    body = memoryview(data)[:-4]
    if len(body) < _HEADER.size or zlib.crc32(body) != int.from_bytes(data[-4:], "little"):
        raise damaged("its checksum does not match")
    check_version(_HEADER.unpack_from(body)[1], VERSION, "the snapshot")
    try:
        return _DECODERS[kind].decode(body[_HEADER.size :])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise damaged(str(error)) from None
