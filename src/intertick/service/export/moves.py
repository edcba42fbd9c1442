"""Where each key goes once partitions have been added to the input."""

import zlib
from collections.abc import Callable, Collection, Iterable, Mapping

from intertick.errors import ServiceError, quoted
from intertick.service.feeding import partition_of
from intertick.service.kafka.aiokafka_patches.speed import Message

Partitioner = Callable[[bytes, int], int]

_PARTITIONERS: dict[str, Partitioner] = {
    "java": partition_of,
    "librdkafka": lambda key, count: zlib.crc32(key) % count,
}


class Moves:
    """Learns from the unread messages, and from where the symbols' states are."""

    def __init__(self, before: int, now: int) -> None:
        self._before, self._now = before, now
        # For each key and each partition that has it: its last message's timestamp and offset.
        self._seen: dict[bytes, dict[int, tuple[int, int]]] = {}
        self._possible: list[Partitioner] = []
        self._keys_are_symbols = False

    def note(self, partition: int, messages: Iterable[Message]) -> None:
        for each in messages:
            if each.key is not None:
                self._seen.setdefault(each.key, {})[partition] = each.timestamp or 0, each.offset

    def infer_partitioner(self, homes: Mapping[str, Collection[int]], named: str | None) -> None:
        """Keep those that put every key where it was seen, under the old count or the new."""
        places: list[tuple[bytes, Collection[int]]] = list(self._seen.items())
        by_symbol = {symbol.encode(): own for symbol, own in homes.items()}
        self._keys_are_symbols = not self._seen or not self._seen.keys().isdisjoint(by_symbol)
        if self._keys_are_symbols:
            places += by_symbol.items()
        self._possible = [
            choose
            for name, choose in _PARTITIONERS.items()
            if named in (None, name)
            and all({*own} <= {choose(k, self._before), choose(k, self._now)} for k, own in places)
        ]
        if named in _PARTITIONERS and not self._possible:
            raise ServiceError(f"the input's keys are not where --partitioner {named} puts them.")

    def destination(self, key: bytes) -> int | None:
        """None if the partitioner is unknown, and the key has not shown where it goes."""
        seen, chosen = self._seen.get(key, {}), {each(key, self._now) for each in self._possible}
        if len(chosen) == 1:
            return chosen.pop()
        if len(seen) > 1 or max(seen, default=0) >= self._before:
            return max(seen, key=lambda number: (seen[number][0], number))
        if chosen:
            raise ServiceError(
                f"cannot tell yet where the key {quoted(key)} now goes. Name the producers' with "
                "--partitioner java (murmur2) or librdkafka (its default), or export again once "
                "more symbols have traded."
            )
        return None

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
        return sum(self.destination(key) is None for key in self._seen)
