"""The file that `--state` reads: a snapshot, to which `state export` adds a handover.

The handover says where the old group stopped, so that a new one goes on with no gap and no repeat.
It is MessagePack, and takes the place of a symbol with an empty name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec

from intertick.engine.stored import snapshots
from intertick.errors import InputError
from intertick.files import read_limited
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.ticks.messages.book import Entry
from intertick.ticks.tick import COLUMNS, Tick

TickRow = tuple[
    str, int, float, float, float | None, float | None, int | str | None, str | None, int | None
]
as_row = attrgetter(*COLUMNS)


class Moved(msgspec.Struct, array_like=True, gc=False):
    """A message that the old group had not read, and whose key now goes to another partition."""

    partition: int
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None


class Part(msgspec.Struct, kw_only=True):
    """What one partition of the new group starts with."""

    offset: int | None = None  # None if it is not known
    held: list[TickRow] = []  # ticks that were held for reordering
    moved_in: list[Moved] = []
    # For each key, the offset up to which its messages are another partition's `moved_in`.
    moved_out: dict[bytes, int] = {}

    def held_ticks(self) -> list[Tick]:
        return [Tick(*row) for row in self.held]


def not_moved_out(records: Sequence[Message], moved_out: Mapping[Any, int]) -> list[Message]:
    return [each for each in records if each.offset > moved_out.get(each.key, -1)]


class Handover(msgspec.Struct, kw_only=True):
    input: str = ""
    input_id: str | None = None
    parts: list[Part] = []  # one for each partition that the input had at the export
    book: dict[str, Entry] = {}
    # The symbols that may yet have more ticks at their last time, unlike those of a replay.
    mid_time: list[str] = []


@dataclass(frozen=True)
class StartingState:
    seeds: dict[str, bytes] = field(default_factory=dict)
    handover: Handover = field(default_factory=Handover)

    def to_bytes(self) -> bytes:
        added = {snapshots.HANDOVER: msgspec.msgpack.encode(self.handover)}
        data = snapshots.join_snapshot(added | dict(sorted(self.seeds.items())))
        if len(data) > snapshots.LARGEST_SNAPSHOT:
            raise InputError(
                f"the state and its unread messages take {len(data) / 2**30:.1f} GiB, and --state "
                f"reads up to {snapshots.LARGEST_SNAPSHOT >> 30}. Delete the oldest unread "
                "messages with kafka-delete-records, and export again."
            )
        return data

    @classmethod
    def read(cls, path: Path) -> "StartingState":
        data = read_limited(path, "saved state", snapshots.LARGEST_SNAPSHOT)
        try:
            seeds, added = snapshots.split_with_handover(data)
            return cls(seeds, msgspec.msgpack.decode(added, type=Handover) if added else Handover())
        except msgspec.DecodeError as error:
            raise InputError(f"{path}: {snapshots.damaged(str(error))}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
