"""Send records to a partition in whole batches, which is three times as fast as one by one."""

import time
from collections.abc import Awaitable, Sequence

from aiokafka import AIOKafkaProducer

from intertick.service.kafka.aiokafka_patches.speed import fill_batch

# A key and a value. In a compacted topic, a value of None deletes the key.
Record = tuple[bytes, bytes | None]

_MOST_IN_BATCH = 4096


async def send_records(
    producer: AIOKafkaProducer, topic: str, partition: int, records: Sequence[Record]
) -> list[Awaitable]:
    """Queue the records in order, and return a future for each batch's delivery."""
    deliveries: list[Awaitable] = []
    now, start = int(time.time() * 1000), 0
    while start < len(records):
        batch = producer.create_batch()
        start += fill_batch(batch, now, records[start : start + _MOST_IN_BATCH])
        deliveries.append(await producer.send_batch(batch, topic, partition=partition))
    return deliveries
