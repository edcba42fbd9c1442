"""Where a partition without saved state begins, and what the group's offset means for one with."""

import asyncio
import logging
from contextlib import suppress
from typing import NamedTuple

from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from intertick.engine.live.symbol_state import last_time
from intertick.errors import InputError
from intertick.schema import SECOND
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES, client_scope
from intertick.service.logs import log
from intertick.service.monitoring.split_symbols import OFFSET_MARK
from intertick.service.partition.context import Context
from intertick.service.partition.handover import Moved, Part
from intertick.service.partition.partition import PartitionState
from intertick.service.partition.state import Start

_WARNING_SECONDS = 2.0


class Extent(NamedTuple):
    """An input partition as it is now."""

    source: TopicPartition
    topic_id: str | None
    first: int
    end: int


async def first_state(context: Context, extent: Extent) -> PartitionState:
    """An offset that an operator has set comes first, then an exported one, then `start`."""
    handover, number = context.starting.handover, extent.source.partition
    same_topic = (handover.input, handover.input_id) == (extent.source.topic, extent.topic_id)
    part = _own_part(context, extent, same_topic)
    exported = part.offset if same_topic else None
    offset = await _offset_set_for_group(context, extent.source)
    if offset is not None:
        log("starting at the group's offset", logging.WARNING, partition=number)
    elif exported is not None:
        offset = exported
        log("starting where the exported group stopped", partition=number, offset=offset)
        if offset < extent.first:
            lost = extent.first - offset
            log("ticks have expired since the export", logging.WARNING, partition=number, lost=lost)
    else:
        offset = extent.first if context.settings.start == "earliest" else extent.end
    offset = min(max(offset, extent.first), extent.end)
    model, rules, seeds = context.models.current, context.settings.messages, context.starting.seeds
    partition = PartitionState.first(context.route, model, rules, offset, seeds)
    partition.reorder.window = context.settings.reorder_ns
    if handover.input:
        start = Start(is_exact=offset == exported, mid_time=set(handover.mid_time))
        if not start.is_exact:
            start.mid_time = _at_the_cut({symbol: seeds[symbol] for symbol in start.mid_time})
        if same_topic:
            start.moved_out = part.moved_out
        partition.take_over(start, part, handover.book)
    return partition


def _at_the_cut(seeds: dict[str, bytes]) -> set[str]:
    """Only these can have had ticks of one time split between the old topic and another."""
    times = {symbol: last_time(seed) for symbol, seed in seeds.items()}
    cut = max(times.values(), default=0)
    return {symbol for symbol, time in times.items() if time >= cut - SECOND}


def _own_part(context: Context, extent: Extent, same_topic: bool) -> Part:
    parts, count = context.starting.handover.parts, context.route.input.partitions
    if len(parts) == count:
        return parts[extent.source.partition]
    if any(
        part.held or part.moved_in or (same_topic and part.offset is not None) for part in parts
    ):
        raise InputError(
            f"the --state file was exported for a topic of {len(parts)} partitions, but "
            f"{extent.source.topic} has {count}. If partitions were added, export again; to move "
            "to another topic, first run the old group until it has no lag"
        )
    return Part()


def moved_messages(context: Context, number: int, left: int) -> list[Moved]:
    """The last `left` of the messages that the --state file hands to this partition."""
    parts = context.starting.handover.parts
    if left and (number >= len(parts) or len(parts[number].moved_in) < left):
        raise InputError(
            f"partition {number} has yet to process {left:,} messages from the file that the group "
            "was started with. Give that file with --state again."
        )
    return parts[number].moved_in[-left:] if left else []


async def warn_of_ignored_offset(context: Context, source: TopicPartition, published: int) -> None:
    with suppress(*KAFKA_FAILURES):  # a warning is not worth holding up a restore
        async with asyncio.timeout(_WARNING_SECONDS):
            committed = await _group_offset(context, source)
        if committed and not _is_ours(committed) and committed.offset != published:
            log(
                "ignored a reset of the group's offset: the saved state decides where to go on",
                logging.WARNING,
                partition=source.partition,
                reset_to=committed.offset,
                offset=published,
                cure="To process the topic from elsewhere, use a new --group and --output",
            )


async def _offset_set_for_group(context: Context, source: TopicPartition) -> int | None:
    committed = await _group_offset(context, source)
    if committed and _is_ours(committed):
        raise InputError(
            f"there is no state, yet group {context.route.group} has published up to offset "
            f"{committed.offset}. Check topics.state; to start afresh, use a new --group"
        )
    return committed.offset if committed else None


async def _group_offset(context: Context, source: TopicPartition) -> OffsetAndMetadata | None:
    async with client_scope() as clients:
        admin = await context.cluster.admin(clients)
        async with context.cluster.deadline():
            found = await admin.list_consumer_group_offsets(
                context.route.group, partitions=[source]
            )
    return found[source] if source in found and found[source].offset >= 0 else None


def _is_ours(committed: OffsetAndMetadata) -> bool:
    return (committed.metadata or "").partition(" ")[0] == OFFSET_MARK
