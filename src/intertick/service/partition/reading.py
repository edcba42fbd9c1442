"""Read a range of a partition, as a restore and an export do."""

import asyncio
from collections.abc import AsyncIterator, Callable

from aiokafka import AIOKafkaConsumer, TopicPartition

from intertick.service.formats import Formats
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.kafka.connection import Cluster
from intertick.service.partition.batching import BatchLimit
from intertick.service.partition.partition import PartitionState
from intertick.service.partition.state import SavedState


class Reader:
    """Reads one partition from an offset, and leaves the consumer assigned to it."""

    def __init__(
        self,
        cluster: Cluster,
        consumer: AIOKafkaConsumer,
        source: TopicPartition,
        offset: int,
        limit: BatchLimit,
    ) -> None:
        self._cluster, self._consumer, self._source = cluster, consumer, source
        self.position, self.limit = offset, limit
        consumer.assign([source])
        consumer.seek(source, offset)

    async def next_batch(self) -> list[Message]:
        """There may be no records, since transaction markers also move the position."""
        await asyncio.sleep(0)  # let other tasks run: getmany does not if it has records ready
        before, consumer = self.position, self._consumer
        async with self._cluster.deadline():
            while self.position == before:
                fetched = await consumer.getmany(timeout_ms=50, max_records=self.limit.records)
                self.position = await consumer.position(self._source)
        return fetched.get(self._source, [])

    async def batches_until(self, end: int) -> AsyncIterator[list[Message]]:
        while self.position < end:
            records = await self.next_batch()
            yield records if self.position <= end else [r for r in records if r.offset < end]


async def recompute(
    partition: PartitionState,
    saved: SavedState,
    reader: Reader,
    formats: Formats,
    report: Callable[[int], None] = lambda position: None,
) -> None:
    """Take the state from its snapshot to its checkpoint, releasing held ticks where it did."""
    published = saved.checkpoint.published
    partition.repeat([], partition.position, saved.releases)
    async for records in reader.batches_until(published):
        await partition.intake.prepare(records, formats, recovering=True)
        with reader.limit.timing(len(records)):
            partition.repeat(records, min(reader.position, published), saved.releases)
        report(partition.position)
    partition.held_from = saved.checkpoint.held_from
    partition.next_release = saved.checkpoint.next_release
