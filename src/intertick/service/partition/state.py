"""The format of the state topic, version 2. Partition n holds the state of input partition n.

Each entry has a name and is stored in parts, to stay under Kafka's limit on a record:

    key    <name>#<part>
    value  version (1 byte), number of parts (4 bytes, big-endian), the part's bytes

    checkpoint      JSON, see Checkpoint
    model           the model file in force, zlib-compressed
    symbol/<name>   the symbol's state at the snapshot offset; null if it was forgotten
    seed/<name>     starting state from --state, used if the symbol appears on this partition
    book/<name>     MessagePack, see book.Entry: the symbol's last quotes and running volume
    held            MessagePack, see Held: the ticks held for reordering at the snapshot offset
    release/<n>     MessagePack, see Release; only the checkpoint's first `releases` count
    start           MessagePack, see Start: how to take up the seeds of an exported state
    barrier         random bytes that a new owner writes, then reads up to, to see every commit

Entries that belong together are written in one transaction. Nothing relies on tombstones: a
symbol whose tombstone is missed comes back with a state so old that it is forgotten again.
Version 1 has no null values, book, held ticks or start, and is read as it stands.
"""

import secrets
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import msgspec

from intertick.errors import InputError, quoted
from intertick.service.kafka.sending import Record
from intertick.service.partition.handover import TickRow
from intertick.ticks.messages.book import Entry

VERSION = 2
PART_BYTES = 256 * 1024
_HEADER = struct.Struct(">BI")
_LARGEST_MODEL = 1 << 31
_T = TypeVar("_T")


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    """Offsets are those of the next input record, as in a consumer's position."""

    group: str
    input: str
    partitions: int
    snapshot: int  # the stored symbols' states include every tick before this offset
    published: int  # forecasts are committed for every tick before this offset
    exact: bool  # false if forecasts past `published` may have been sent (at_least_once)
    model_id: str
    model_since: int
    messages: dict[str, Any]  # the [messages] settings in force since the snapshot
    clock: tuple[int, int] | None  # the newest tick's time (ns) and its record's timestamp (ms)
    input_id: str | None = None  # Kafka's, which tells the input from a later topic of its name
    ticks: int | None = None  # run since the snapshot, so no `seq` has risen by more
    reorder: int = 0  # the window in force since the snapshot, in ns
    releases: int = 0  # since the snapshot
    next_release: int | None = None  # decided at `published`, and perhaps not yet published
    held_from: int | None = None  # no tick that is still held came before this offset
    moved_in: int = 0  # messages in the --state file that are yet to be processed


class Held(msgspec.Struct, array_like=True):
    count: int = 0  # the next tick's number
    ticks: list[tuple[int, TickRow]] = []


class Release(NamedTuple):
    """At this input position, the held ticks with a lower number had waited long enough."""

    position: int
    number: int


class Start(msgspec.Struct, kw_only=True):
    """See handover.Part and handover.Handover."""

    is_exact: bool = False  # the partition began just where the old group stopped
    mid_time: set[str] = set()
    moved_out: dict[bytes, int] = {}


@dataclass(frozen=True)
class SavedState:
    checkpoint: Checkpoint
    packed_model: bytes
    symbols: dict[str, bytes]
    seeds: dict[str, bytes]
    book: dict[str, Entry]
    held: Held
    releases: list[Release]
    start: Start

    def model_bytes(self) -> bytes:
        try:
            return zlib.decompressobj().decompress(self.packed_model, _LARGEST_MODEL)
        except zlib.error as error:
            raise _damaged(f"the model: {error}") from None


def pack_model(model_bytes: bytes) -> bytes:
    return zlib.compress(model_bytes)


def barrier_record() -> Record:
    return next(_parts("barrier", secrets.token_bytes(16)))


def checkpoint_records(checkpoint: Checkpoint) -> list[Record]:
    return list(_parts("checkpoint", msgspec.json.encode(checkpoint)))


def model_records(packed_model: bytes) -> list[Record]:
    return list(_parts("model", packed_model))


def symbol_records(states: Iterable[tuple[str, bytes]]) -> list[Record]:
    return [part for symbol, state in states for part in _parts(f"symbol/{symbol}", state)]


def deletion_records(symbols: Iterable[str]) -> list[Record]:
    """A used seed goes too, since only the symbol's own entry hides it."""
    return [(f"{kind}/{name}#0".encode(), None) for name in symbols for kind in ("seed", "symbol")]


def seed_records(states: dict[str, bytes]) -> list[Record]:
    return [part for symbol, state in states.items() for part in _parts(f"seed/{symbol}", state)]


def book_records(entries: Mapping[str, Entry | None]) -> list[Record]:
    """None deletes an entry. Each is small, so it has one part."""
    return [
        next(_parts(f"book/{symbol}", msgspec.msgpack.encode(entry)))
        if entry
        else (f"book/{symbol}#0".encode(), None)
        for symbol, entry in entries.items()
    ]


def held_records(held: Held) -> list[Record]:
    return list(_parts("held", msgspec.msgpack.encode(held)))


def release_records(releases: Iterable[Release], first: int) -> list[Record]:
    numbered = enumerate(releases, first)
    return [next(_parts(f"release/{n}", msgspec.msgpack.encode(each))) for n, each in numbered]


def start_records(start: Start) -> list[Record]:
    return list(_parts("start", msgspec.msgpack.encode(start)))


def _parts(name: str, data: bytes) -> Iterator[Record]:
    starts = range(0, len(data) or 1, PART_BYTES)
    header = _HEADER.pack(VERSION, len(starts))
    for part, start in enumerate(starts):
        yield f"{name}#{part}".encode(), header + data[start : start + PART_BYTES]


def ends_transaction(key: bytes | None) -> bool:
    return key in (b"checkpoint#0", b"barrier#0")


def keep_latest(latest: dict[bytes, bytes], key: bytes | None, value: bytes | None) -> None:
    if value is None:
        latest.pop(key or b"", None)
    else:
        latest[key or b""] = value


def read_state(latest: dict[bytes, bytes]) -> SavedState | None:
    """Decode a state partition, given each key's last value unless null. None if it is new."""
    entries = dict(_entries(latest))
    entries.pop("barrier", None)
    if not entries:
        return None

    def unpacked(name: str, kind: type[_T]) -> _T:
        try:
            decode = msgspec.json.decode if kind is Checkpoint else msgspec.msgpack.decode
            return decode(entries[name], type=kind)
        except msgspec.DecodeError as error:
            raise _damaged(f"the entry {quoted(name)}: {error}") from None

    symbols, seeds = _under("symbol/", entries), _under("seed/", entries)
    try:
        checkpoint = unpacked("checkpoint", Checkpoint)
        return SavedState(
            checkpoint,
            entries["model"],
            symbols={symbol: state for symbol, state in symbols.items() if state},
            seeds={symbol: state for symbol, state in seeds.items() if symbol not in symbols},
            book={name: unpacked(f"book/{name}", Entry) for name in _under("book/", entries)},
            held=unpacked("held", Held) if "held" in entries else Held(),
            releases=[unpacked(f"release/{n}", Release) for n in range(checkpoint.releases)],
            start=unpacked("start", Start) if "start" in entries else Start(),
        )
    except KeyError as error:
        raise _damaged(f"the entry {error} is missing") from None


def _under(prefix: str, entries: dict[str, bytes]) -> dict[str, bytes]:
    return {name[len(prefix) :]: data for name, data in entries.items() if name.startswith(prefix)}


def _entries(latest: dict[bytes, bytes]) -> Iterator[tuple[str, bytes]]:
    for key, value in latest.items():
        name, mark, part = key.rpartition(b"#")
        if not (mark and part.isdigit() and value):
            raise _damaged(f"the record with key {quoted(key)} is not intertick's")
        if value[0] > VERSION:
            raise InputError(
                f"the state has format version {value[0]}, and this intertick reads up to "
                f"{VERSION}. Upgrade intertick"
            )
        if part != b"0":
            continue
        try:
            _, count = _HEADER.unpack_from(value)
            parts = [latest[b"%b#%d" % (name, n)][_HEADER.size :] for n in range(count)]
            yield name.decode(), b"".join(parts)
        except (KeyError, struct.error, UnicodeDecodeError):
            raise _damaged(f"the entry {quoted(name)} is incomplete") from None


def _damaged(what: str) -> InputError:
    return InputError(f"the state is damaged ({what}). Start a new --group")
