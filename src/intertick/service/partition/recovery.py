"""Rebuild a partition's state, exactly as it was at its last commit."""

import asyncio
import logging

from aiokafka import AIOKafkaConsumer, TopicPartition
from pydantic import ValidationError

from intertick.errors import InputError, ServiceError, quoted
from intertick.schema import explain
from intertick.service.kafka.aiokafka_patches.faults import Clients
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.kafka.topics import check_partition_count
from intertick.service.logs import log
from intertick.service.monitoring.health import RestoreProgress, Stage
from intertick.service.partition import state
from intertick.service.partition.batching import BatchLimit
from intertick.service.partition.context import Context
from intertick.service.partition.partition import PartitionState
from intertick.service.partition.publisher import OFFSET_MARK, Publisher


async def restore(
    context: Context,
    clients: Clients,
    consumer: AIOKafkaConsumer,
    publisher: Publisher,
    source: TopicPartition,
    progress: RestoreProgress,
) -> PartitionState:
    """Load the saved state, recompute to the checkpoint, and leave the consumer at that offset.

    `publisher` must already have fenced the partition's last owner.
    """
    route = context.route
    place = f"{route.state.name}, partition {source.partition}"
    async with context.cluster.deadline():
        first = (await consumer.beginning_offsets([source]))[source]
        end = (await consumer.end_offsets([source]))[source]
    latest = await _read_to_barrier(context, consumer, publisher, source.partition, progress)
    try:
        saved = state.read_state(latest)
        if saved is None:
            start = await _first_offset(context, clients, source, first, end)
            model, rules = context.models.current, context.settings.messages
            partition = PartitionState.first(route, model, rules, start, context.seeds)
        else:
            _check_input(context, saved.checkpoint, source, first, end)
            progress.reach(Stage.COMPILING)
            model = await context.models.in_force(saved, "the model in force")
            partition = PartitionState.from_snapshot(route, model, saved)
    except InputError as error:
        raise ServiceError(f"{place}: {str(error).rstrip('.')}.") from None
    except ValidationError as error:
        raise ServiceError(f"{place}: {explain(error)}. Upgrade intertick.") from None

    progress.reach(Stage.RECOMPUTING)
    consumer.assign([source])
    if saved:
        if context.seeds:
            log("ignored --state: this partition has its own", partition=source.partition)
        consumer.seek(source, partition.position)
        await _recompute(context, consumer, source, partition, saved.checkpoint.published, progress)
        partition.repeats_until = 0 if saved.checkpoint.exact else end
    consumer.seek(source, partition.position)
    return partition


async def _read_to_barrier(
    context: Context,
    consumer: AIOKafkaConsumer,
    publisher: Publisher,
    number: int,
    progress: RestoreProgress,
) -> dict[bytes, bytes]:
    """Read the state partition, and return each key's last value.

    An end offset does not show whether the last owner's final commit is visible yet. So this
    commits a barrier, a record of random bytes, and reads until it appears.
    """
    stored = TopicPartition(context.route.state.name, number)
    barrier = state.barrier_record()
    await publisher.commit_barrier(barrier)
    async with context.cluster.deadline():
        first = (await consumer.beginning_offsets([stored]))[stored]
    consumer.assign([stored])
    consumer.seek(stored, first)
    latest: dict[bytes, bytes] = {}
    limit = BatchLimit(context.route.input.partitions)
    while True:
        records, position = await _next_batch(context, consumer, stored, limit)
        progress.reach(Stage.READING_STATE, position)
        with limit.timing(len(records)):
            for record in records:
                # Anything after the barrier is from a newer owner, and may be half a transaction.
                if record.value == barrier[1]:
                    return latest
                if record.value is None:
                    latest.pop(record.key or b"", None)
                else:
                    latest[record.key or b""] = record.value


async def _recompute(
    context: Context,
    consumer: AIOKafkaConsumer,
    source: TopicPartition,
    partition: PartitionState,
    published: int,
    progress: RestoreProgress,
) -> None:
    """Run the ticks since the snapshot through the filters again, publishing nothing."""
    limit = BatchLimit(context.route.input.partitions)
    while partition.position < published:
        records, position = await _next_batch(context, consumer, source, limit)
        done = [record for record in records if record.offset < published]
        await partition.intake.prepare(done, context.formats, recovering=True)
        with limit.timing(len(done)):
            partition.process(done, min(position, published))
        progress.reach(Stage.RECOMPUTING, partition.position)


async def _next_batch(
    context: Context, consumer: AIOKafkaConsumer, source: TopicPartition, limit: BatchLimit
) -> tuple[list[Message], int]:
    """The next records, and the position after them.

    There may be no records, since transaction markers also move the position.
    """
    await asyncio.sleep(0)  # let other tasks run: getmany does not if it has records ready
    async with context.cluster.deadline():
        before = position = await consumer.position(source)
        while position == before:
            fetched = await consumer.getmany(timeout_ms=50, max_records=limit.records)
            position = await consumer.position(source)
    return fetched.get(source, []), position


async def _first_offset(
    context: Context, clients: Clients, source: TopicPartition, first: int, end: int
) -> int:
    admin = await context.cluster.admin(clients)
    async with context.cluster.deadline():
        offsets = await admin.list_consumer_group_offsets(context.route.group, partitions=[source])
    committed = offsets.get(source)
    if committed is None or committed.offset < 0:
        return first if context.settings.start == "earliest" else end
    if committed.metadata == OFFSET_MARK:
        raise InputError(
            f"there is no state, yet group {context.route.group} has published up to offset "
            f"{committed.offset}. Check topics.state; to start afresh, use a new --group"
        )
    log("starting at the group's offset", logging.WARNING, partition=source.partition)
    return min(max(committed.offset, first), end)


def _check_input(
    context: Context, checkpoint: state.Checkpoint, source: TopicPartition, first: int, end: int
) -> None:
    if checkpoint.group != context.route.group:
        raise InputError(
            f"the state belongs to the group {quoted(checkpoint.group)}. Give each group its own "
            "topics.state"
        )
    if checkpoint.input != source.topic:
        raise InputError(
            f"the state is for the input topic {quoted(checkpoint.input)}, not "
            f"{quoted(source.topic)}. Use another --group for this one"
        )
    check_partition_count(context.route, context.route.input.partitions, checkpoint.partitions)
    if checkpoint.snapshot < first:
        raise InputError(
            f"the state needs {source.topic} from offset {checkpoint.snapshot}, but Kafka has "
            f"deleted everything before {first}. Start a new --group, with --state from a replay "
            "to keep the filters warm, and raise the topic's retention"
        )
    if checkpoint.published > end:
        raise InputError(
            f"the state is at offset {checkpoint.published}, but {source.topic} ends at {end}, "
            "so the topic was recreated or truncated. Start a new --group"
        )
