"""Where each key goes once partitions have been added to the input."""

import zlib
from collections.abc import Callable, Collection, Iterable, Mapping

from intertick.service.feeding import partition_of
from intertick.service.kafka.aiokafka_patches.speed import Message

Partitioner = Callable[[bytes, int], int]

# Java's, and librdkafka's default.
_PARTITIONERS: list[Partitioner] = [partition_of, lambda key, count: zlib.crc32(key) % count]


class Moves:
    """Learns from the unread messages, and from where the symbols' states are."""

    def __init__(self, before: int, now: int) -> None:
        self._before, self._now = before, now
        # For each key and each partition that has it: its last message's timestamp and offset.
        self._seen: dict[bytes, dict[int, tuple[int, int]]] = {}
        self._partitioner: Partitioner | None = None
        self._keys_are_symbols = False

    def note(self, partition: int, messages: Iterable[Message]) -> None:
        for each in messages:
            if each.key is not None:
                self._seen.setdefault(each.key, {})[partition] = each.timestamp or 0, each.offset

    def infer_partitioner(self, homes: Mapping[str, Collection[int]]) -> bool:
        """Find one that puts every key where it was seen, under the old count or the new."""
        places: list[tuple[bytes, Collection[int]]] = list(self._seen.items())
        by_symbol = {symbol.encode(): own for symbol, own in homes.items()}
        self._keys_are_symbols = not self._seen or not self._seen.keys().isdisjoint(by_symbol)
        if self._keys_are_symbols:
            places += by_symbol.items()
        for choose in _PARTITIONERS:
            if all({*own} <= {choose(k, self._before), choose(k, self._now)} for k, own in places):
                self._partitioner = choose
                return True
        return False

    def destination(self, key: bytes) -> int | None:
        """Without a known partitioner, that is clear only for a key seen on two partitions."""
        if self._partitioner:
            return self._partitioner(key, self._now)
        seen = self._seen.get(key, {})
        return max(seen, key=lambda number: (seen[number][0], number)) if len(seen) > 1 else None

    def home_of(self, symbol: str) -> int | None:
        return self.destination(symbol.encode()) if self._keys_are_symbols else None

    def leaving(self, partition: int) -> dict[bytes, tuple[int, int]]:
        """The keys with unread messages here that now go elsewhere: where, and the last offset."""
        return {
            key: (destination, seen[partition][1])
            for key, seen in self._seen.items()
            if partition in seen
            and (destination := self.destination(key)) is not None
            and destination != partition
        }

    def unplaced(self) -> int:
        """How many keys have unread messages on an old partition, and may yet turn up elsewhere."""
        return sum(
            self.destination(key) is None and min(seen) < self._before
            for key, seen in self._seen.items()
        )
