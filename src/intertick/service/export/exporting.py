"""Bring each partition's saved state up to its checkpoint, and note where the group stopped."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import suppress

from aiokafka import TopicPartition
from aiokafka.errors import UnknownTopicOrPartitionError
from pydantic import ValidationError

from intertick.engine.model_file import parse_models
from intertick.errors import InputError, ServiceError, quoted
from intertick.schema import explain
from intertick.service.export.merging import Merged
from intertick.service.export.moves import Moves
from intertick.service.export.stored import await_transactions, read_stored
from intertick.service.formats import Formats
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES
from intertick.service.kafka.aiokafka_patches.side_requests import identify
from intertick.service.kafka.aiokafka_patches.speed import Message, unwrapped
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import Route, Topic, find_topic
from intertick.service.logs import silence_libraries
from intertick.service.partition.batching import BatchLimit
from intertick.service.partition.handover import (
    Handover,
    Moved,
    Part,
    StartingState,
    as_row,
    not_moved_out,
)
from intertick.service.partition.input_watch import is_same_topic
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.partition import Outcome, PartitionState
from intertick.service.partition.reading import Reader, recompute
from intertick.service.partition.starting import Extent
from intertick.service.partition.state import Checkpoint, SavedState
from intertick.service.settings import Settings

log = logging.getLogger("intertick")

# More ticks than a worker runs between two snapshots.
_UNKNOWN_TICKS = 10**9


def export_state(settings: Settings, partitioner: str | None = None) -> StartingState:
    silence_libraries()
    return asyncio.run(_Export(settings, partitioner).run())


class _Export:
    def __init__(self, settings: Settings, partitioner: str | None) -> None:
        self._partitioner = partitioner
        self._cluster = Cluster(settings)
        self._formats = Formats(settings)
        self._group = settings.group_name()
        self._state_topic = settings.state_topic()
        self._merged = Merged()
        self._model: Deployed | None = None

    async def run(self) -> StartingState:
        async with self._cluster.session() as clients:
            self._admin = await self._cluster.admin(clients)
            self._consumer = await self._cluster.consumer(
                clients, fetch_max_wait_ms=20, value_deserializer=unwrapped
            )
            self._unfiltered = await self._cluster.consumer(
                clients, isolation_level="read_uncommitted"
            )
            await self._warn_of_workers()
            try:
                saved = await self._read_saved()
                handover = await self._hand_over(saved)
            except ValidationError as error:
                raise ServiceError(
                    f"{self._state_topic}: {explain(error)}. Upgrade intertick."
                ) from None
            except InputError as error:
                raise ServiceError(f"{self._state_topic}: {str(error).rstrip('.')}.") from None
        handover.book, handover.mid_time = self._merged.book, self._merged.mid_time()
        return StartingState(self._merged.seeds(), handover)

    async def _warn_of_workers(self) -> None:
        with suppress(*KAFKA_FAILURES):  # a group that is long gone still has its state
            async with self._cluster.deadline():
                (answer,) = await self._admin.describe_consumer_groups([self._group])
            if members := len(answer.to_object()["groups"][0]["members"]):
                log.warning(
                    "The group has %s running or just killed. A new group would repeat whatever "
                    "they publish after this export.",
                    "a worker" if members == 1 else f"{members} workers",
                )

    async def _find(self, name: str) -> Topic | None:
        """A topic that this user may not see is not listed either, so ask why it is missing."""
        if (topic := await find_topic(self._admin, name)) is None:
            with suppress(UnknownTopicOrPartitionError):
                await identify(self._consumer, TopicPartition(name, 0))
        return topic

    async def _read_saved(self) -> dict[int, SavedState]:
        async with self._cluster.deadline():
            topic = await self._find(self._state_topic)
            if topic is None:
                raise InputError("there is no such topic. Check --group and topics.state")
            ends = await self._unfiltered.end_offsets(topic.all_partitions())
        found = {}
        for stored, end in sorted(ends.items()):
            if saved := await read_stored(self._cluster, self._consumer, stored, end):
                found[stored.partition] = saved
                self._check(saved.checkpoint)
        if not found:
            raise InputError(f"the group {quoted(self._group)} has saved no state")
        return found

    def _check(self, checkpoint: Checkpoint) -> None:
        if checkpoint.group != self._group:
            raise InputError(f"the state belongs to the group {quoted(checkpoint.group)}")
        if checkpoint.moved_in:
            raise InputError(
                "the group has yet to process messages from its own --state file. Run it with that "
                "file until it has no lag"
            )

    async def _hand_over(self, saved: dict[int, SavedState]) -> Handover:
        checkpoint = next(iter(saved.values())).checkpoint
        before, extents = checkpoint.partitions, await self._extents(checkpoint.input)
        is_same = len(extents) >= before and all(
            is_same_topic(each.checkpoint.input_id, extents[number].topic_id)
            and each.checkpoint.published <= extents[number].end
            for number, each in saved.items()
        )
        if not is_same:
            log.warning(
                "The topic that the group read is gone, with any ticks that it had not read. A new "
                "group begins where its `start` says."
            )
        parts = [Part() for _ in range(len(extents) or before)]
        partitions = {}
        for number, each in saved.items():
            extent = extents[number] if is_same else None
            partitions[number] = await self._at_checkpoint(number, each, extent)
            if extent:
                parts[number].offset = max(each.checkpoint.published, extent.first)
                parts[number].moved_out = each.start.moved_out
        moves = Moves(before, len(parts))
        if len(parts) != before:
            for number in range(before, len(parts) if is_same else 0):
                parts[number].offset = extents[number].first
            await self._find_moves(moves, parts, extents if is_same else [], partitions)
        for number, (partition, jump) in partitions.items():
            _place_held(partition, parts, number if len(parts) == before else moves)
            self._merged.add(number, partition, jump)
        topic_id = extents[0].topic_id if is_same else None
        return Handover(input=checkpoint.input, input_id=topic_id, parts=parts)

    async def _extents(self, name: str) -> list[Extent]:
        async with self._cluster.deadline():
            if (topic := await self._find(name)) is None:
                return []
            sources = topic.all_partitions()
            firsts = await self._consumer.beginning_offsets(sources)
            ends = await self._unfiltered.end_offsets(sources)
            topic_id = (await identify(self._consumer, sources[0])).id
        return [Extent(source, topic_id, firsts[source], ends[source]) for source in sources]

    async def _at_checkpoint(
        self, number: int, saved: SavedState, extent: Extent | None
    ) -> tuple[PartitionState, int]:
        """The state, and the most by which a published `seq` may be ahead of it."""
        checkpoint = saved.checkpoint
        if not self._model or self._model.id != checkpoint.model_id:
            self._model = Deployed.compile(parse_models(saved.model_bytes(), "the model in force"))
        topic = Topic(checkpoint.input, checkpoint.partitions, 1)
        route = Route(self._group, topic, topic, topic, topic)  # nothing is written
        partition = PartitionState.from_snapshot(route, self._model, saved)
        if extent and checkpoint.snapshot >= extent.first:
            reader = self._reader(extent.source, checkpoint.snapshot)
            await recompute(partition, saved, reader, self._formats)
            if not checkpoint.exact:
                log.warning("Partition %d did not stop cleanly, so records may repeat.", number)
            return partition, 0
        if extent and (lost := extent.first - checkpoint.published) > 0:
            log.warning("Partition %d: %s messages expired unread.", number, f"{lost:,}")
        if checkpoint.exact and checkpoint.snapshot == checkpoint.published:
            partition.repeat([], checkpoint.published, saved.releases)
            return partition, 0
        known = checkpoint.ticks if checkpoint.exact else None
        jump = _UNKNOWN_TICKS if known is None else known
        log.warning(
            "Partition %d: ticks since its last snapshot are gone, so its filters miss them, and "
            "seq jumps by %s to stay above what was published.",
            number,
            f"{jump:,}",
        )
        # They may have been published since the snapshot.
        partition.release(partition.reorder.count, Outcome())
        return partition, jump

    async def _find_moves(
        self,
        moves: Moves,
        parts: list[Part],
        extents: list[Extent],
        partitions: dict[int, tuple[PartitionState, int]],
    ) -> None:
        """Hand unread messages that were sent before the change to their keys' new partitions."""
        homes = defaultdict(set)
        for number, (partition, _) in partitions.items():
            for symbol in partition.live.stored_symbols():
                homes[symbol].add(number)
        for part, extent in zip(parts, extents, strict=False):
            await await_transactions(self._cluster, self._consumer, extent.source, extent.end)
            async for records in self._unread(part, extent, extent.end):
                moves.note(extent.source.partition, records)
        moves.infer_partitioner(homes, self._partitioner)
        if count := moves.unplaced():
            log.warning(
                "The producers' partitioner is neither Java's nor librdkafka's, so %s keys with "
                "unread messages are taken to stay where they are. If some of those messages are "
                "older than the new partitions, export again once every symbol has traded.",
                f"{count:,}",
            )
        for part, extent in zip(parts, extents, strict=False):
            if leaving := moves.leaving(extent.source.partition):
                until = 1 + max(offset for _, offset in leaving.values())
                async for records in self._unread(part, extent, until):
                    for each in records:
                        if each.key in leaving:
                            message = Moved(
                                extent.source.partition,
                                each.offset,
                                each.timestamp,
                                each.key,
                                each.value,
                            )
                            parts[leaving[each.key][0]].moved_in.append(message)
                part.moved_out |= {key: last for key, (_, last) in leaving.items()}

    async def _unread(self, part: Part, extent: Extent, end: int) -> AsyncIterator[list[Message]]:
        reader = self._reader(extent.source, extent.first if part.offset is None else part.offset)
        reader.limit.records = 20_000
        async for records in reader.batches_until(end):
            yield not_moved_out(records, part.moved_out)

    def _reader(self, source: TopicPartition, offset: int) -> Reader:
        return Reader(self._cluster, self._consumer, source, offset, BatchLimit(1))


def _place_held(partition: PartitionState, parts: list[Part], where: int | Moves) -> None:
    """Give the held ticks to the partitions that will have their symbols."""
    reorder, homeless = partition.reorder, 0
    homes = {s: where if isinstance(where, int) else where.home_of(s) for s in reorder.symbols}
    for tick in reorder.held.values():
        if (home := homes[tick.symbol]) is not None:
            parts[home].held.append(as_row(tick))
        else:
            homeless += 1
    if homeless:
        log.warning(
            "%s ticks that were held for reordering get no forecast, since their symbols' new "
            "partitions are not known.",
            f"{homeless:,}",
        )
