"""Read a state partition without owning it: nothing is written, and no worker is fenced."""

import asyncio
import logging

from aiokafka import AIOKafkaConsumer, TopicPartition

from intertick.errors import ServiceError
from intertick.service.kafka.connection import Cluster
from intertick.service.partition import state
from intertick.service.partition.batching import BatchLimit
from intertick.service.partition.reading import Reader

log = logging.getLogger("intertick")

# The brokers' default transaction.max.timeout.ms, and time for them to notice.
_LONGEST_TRANSACTION = 930.0
_USUAL_TRANSACTION = 2.0


async def read_stored(
    cluster: Cluster, consumer: AIOKafkaConsumer, stored: TopicPartition, end: int
) -> state.SavedState | None:
    """The state as of a commit no earlier than the log's `end`."""
    await await_transactions(cluster, consumer, stored, end)
    async with cluster.deadline():
        first = (await consumer.beginning_offsets([stored]))[stored]
    reader = Reader(cluster, consumer, stored, first, BatchLimit(1))
    latest: dict[bytes, bytes] = {}
    is_whole = True
    # A running worker's transaction may reach past `end`. Each ends with a checkpoint or a barrier.
    while reader.position < end or not is_whole:
        records = await reader.next_batch()
        with reader.limit.timing(len(records)):
            for record in records:
                state.keep_latest(latest, record.key, record.value)
                is_whole = state.ends_transaction(record.key)
                if is_whole and record.offset >= end:
                    return state.read_state(latest)
        if not is_whole and reader.position >= (consumer.highwater(stored) or 0):
            break  # not intertick's records, as `read_state` will say
    return state.read_state(latest)


async def await_transactions(
    cluster: Cluster, consumer: AIOKafkaConsumer, stored: TopicPartition, end: int
) -> None:
    """Wait until all before `end` is readable. An open transaction may yet be committed."""
    waited, pause = 0.0, 0.1
    while waited < _LONGEST_TRANSACTION:
        async with cluster.deadline():
            if (await consumer.end_offsets([stored]))[stored] >= end:
                return
        if waited < _USUAL_TRANSACTION <= waited + pause:
            log.warning("Waiting for an open transaction on %s to end.", stored.topic)
        await asyncio.sleep(pause)
        waited += pause
    raise ServiceError(f"a transaction on {stored.topic}, partition {stored.partition} never ends.")
