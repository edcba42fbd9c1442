"""Two ways around aiokafka 0.14's overhead per record, which would cost more than a forecast."""

from collections.abc import Sequence
from itertools import count, repeat, takewhile
from operator import itemgetter
from typing import Any, Protocol

from aiokafka.consumer.fetcher import PartitionRecords

_wrap_record = PartitionRecords._consumer_record


class Message(Protocol):
    """A record as it is parsed, before the library copies it into a ConsumerRecord."""

    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None


def unwrapped(value: bytes) -> bytes:
    """Pass this as a consumer's value_deserializer to get Messages instead of ConsumerRecords."""
    return value


def _consumer_record(self: Any, source: Any, record: Message) -> Any:
    return record if self._value_deserializer is unwrapped else _wrap_record(self, source, record)


def allow_unwrapped_records() -> None:
    PartitionRecords._consumer_record = _consumer_record


def fill_batch(batch: Any, timestamp: int, records: Sequence[tuple[bytes, bytes | None]]) -> int:
    """Append to an empty batch until it is full, and say how many went in: at least one."""
    keys, values = map(itemgetter(0), records), map(itemgetter(1), records)
    appended = map(batch._builder.append, count(), repeat(timestamp), keys, values, repeat([]))
    batch._relative_offset = len(list(takewhile(bool, appended)))
    return batch._relative_offset
