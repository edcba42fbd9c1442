"""Rebuild a partition's state, exactly as it was at its last commit."""

from functools import partial

from aiokafka import AIOKafkaConsumer, TopicPartition
from pydantic import ValidationError

from intertick.errors import InputError, ServiceError, quoted
from intertick.schema import explain
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES
from intertick.service.kafka.topics import check_partition_count, export_advice
from intertick.service.logs import log
from intertick.service.monitoring.health import RestoreProgress, Stage
from intertick.service.partition import state
from intertick.service.partition.batching import BatchLimit
from intertick.service.partition.context import Context
from intertick.service.partition.input_watch import InputWatch, check_same_topic
from intertick.service.partition.partition import PartitionState
from intertick.service.partition.publisher import Publisher
from intertick.service.partition.reading import Reader, recompute
from intertick.service.partition.starting import Extent, first_state, warn_of_ignored_offset


async def restore(
    context: Context,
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
    watch = InputWatch(context, consumer, source)
    try:
        async with context.cluster.deadline():
            first = (await consumer.beginning_offsets([source]))[source]
            end = (await consumer.end_offsets([source]))[source]
    except KAFKA_FAILURES:
        await watch.glance(None)  # the topic may be gone
        raise
    extent = Extent(source, await watch.topic_id(), first, end)
    latest = await _read_to_barrier(context, consumer, publisher, source.partition, progress)
    try:
        saved = state.read_state(latest)
        if saved is None:
            partition = await first_state(context, extent)
        else:
            _check_input(context, saved.checkpoint, extent)
            await warn_of_ignored_offset(context, source, saved.checkpoint.published)
            progress.reach(Stage.COMPILING)
            model = await context.models.in_force(saved, "the model in force")
            partition = PartitionState.from_snapshot(route, model, saved)
    except InputError as error:
        raise ServiceError(f"{place}: {str(error).rstrip('.')}.") from None
    except ValidationError as error:
        raise ServiceError(f"{place}: {explain(error)}. Upgrade intertick.") from None

    progress.reach(Stage.RECOMPUTING)
    partition.input_id = extent.topic_id or partition.input_id
    limit = BatchLimit(route.input.partitions)
    reader = Reader(context.cluster, consumer, source, partition.position, limit)
    if saved:
        if context.starting.seeds and not partition.moved_in:
            log("ignored --state: this partition has its own", partition=source.partition)
        report = partial(progress.reach, Stage.RECOMPUTING)
        await recompute(partition, saved, reader, context.formats, report)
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
    limit = BatchLimit(context.route.input.partitions)
    reader = Reader(context.cluster, consumer, stored, first, limit)
    latest: dict[bytes, bytes] = {}
    while True:
        records = await reader.next_batch()
        progress.reach(Stage.READING_STATE, reader.position)
        with limit.timing(len(records)):
            for record in records:
                # Anything after the barrier is from a newer owner, and may be half a transaction.
                if record.value == barrier[1]:
                    return latest
                state.keep_latest(latest, record.key, record.value)


def _check_input(context: Context, checkpoint: state.Checkpoint, extent: Extent) -> None:
    route, (source, topic_id, first, end) = context.route, extent
    if checkpoint.group != route.group:
        raise InputError(
            f"the state belongs to the group {quoted(checkpoint.group)}. Give each group its own "
            "topics.state"
        )
    if checkpoint.input != source.topic:
        raise InputError(
            f"the state is for the input topic {quoted(checkpoint.input)}, not "
            f"{quoted(source.topic)}. Use another --group for this one"
        )
    check_same_topic(route, checkpoint.input_id, topic_id)
    check_partition_count(route, route.input.partitions, checkpoint.partitions)
    if checkpoint.snapshot < first:
        raise InputError(
            f"the state needs {source.topic} from offset {checkpoint.snapshot}, but Kafka has "
            f"deleted everything before {first}. {export_advice(route.group)}, and raise the "
            "topic's retention"
        )
    if checkpoint.published > end:
        raise InputError(
            f"the state is at offset {checkpoint.published}, but {source.topic} ends at {end}, "
            f"so the topic was recreated or truncated. {export_advice(route.group)}"
        )
