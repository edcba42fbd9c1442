"""This process's membership of the consumer group, which decides what partitions it owns.

The consumer that joins the group reads no records: each partition's worker has its own.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from intertick.schema import span_seconds
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES, client_scope, is_member
from intertick.service.kafka.connection import describe, refusal
from intertick.service.kafka.topics import check_partition_count
from intertick.service.logs import log
from intertick.service.open_transactions import Ends
from intertick.service.partition.context import Context
from intertick.service.partition.input_watch import InputWatch

# How soon added partitions are noticed.
_METADATA_AGE_MS = 10_000


class Membership(ConsumerRebalanceListener):
    """Stays in the group and tracks the partitions assigned to this process.

    Producer fencing, not the group, stops two owners from both committing. So work goes on through
    a rebalance, and a partition that is assigned here again is never interrupted.
    """

    def __init__(self, context: Context, before_rebalance: Callable[[], Awaitable[None]]) -> None:
        self.assigned: set[int] | None = None  # None until the group has first answered
        self.changed = asyncio.Event()
        self._context = context
        self._before_rebalance = before_rebalance
        self._consumer: AIOKafkaConsumer | None = None
        self._uncommitted: AIOKafkaConsumer | None = None  # sees past open transactions

    async def run(self) -> None:
        """Stay in the group until cancelled, then leave it."""
        while True:
            try:
                await self._attend()
            except KAFKA_FAILURES as error:
                if fatal := refusal(error):
                    raise fatal from None
                log("lost the consumer group", logging.WARNING, error=describe(error))
                await asyncio.sleep(1)

    async def _attend(self) -> None:
        context = self._context
        session_ms = int(1000 * span_seconds(context.settings.timeouts.session))
        async with client_scope() as clients:
            self._uncommitted = await context.cluster.consumer(
                clients, isolation_level="read_uncommitted"
            )
            self._consumer = consumer = await context.cluster.consumer(
                clients,
                group_id=context.route.group,
                auto_offset_reset="earliest",
                session_timeout_ms=session_ms,
                heartbeat_interval_ms=min(session_ms // 4, 1000),
                metadata_max_age_ms=_METADATA_AGE_MS,
            )
            try:
                consumer.subscribe([context.route.input.name], listener=self)
                while True:
                    # Fetches nothing, but keeps us in the group and raises the group's errors.
                    await consumer.getmany(timeout_ms=1000)
            finally:
                self._consumer = None

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        await self._before_rebalance()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        # Keep this quick and safe: the group gets no heartbeat until it returns, and aiokafka
        # swallows its exceptions.
        if self._consumer:
            self._consumer.pause(*assigned)
        self.assigned = {source.partition for source in assigned}
        self.changed.set()

    async def confirm_owner(self, number: int) -> None:
        """Wait until the group confirms the partition is ours, so as not to fence its owner."""
        while True:
            with suppress(*KAFKA_FAILURES):
                async with self._context.cluster.deadline():
                    confirmed = self._consumer and await is_member(self._consumer)
                if confirmed and number in (self.assigned or ()):
                    return
            await asyncio.sleep(0.1)

    async def end_offsets(self, sources: list[TopicPartition]) -> dict[TopicPartition, Ends] | None:
        """Where the partitions end, or None if Kafka does not answer."""
        route, consumer, uncommitted = self._context.route, self._consumer, self._uncommitted
        if consumer is None or uncommitted is None:
            return None
        if partitions := consumer.partitions_for_topic(route.input.name):
            check_partition_count(route, len(partitions), route.input.partitions)
        # A process with no partitions asks too, to learn whether the broker is up.
        wanted = sources or [TopicPartition(route.input.name, 0)]
        if not sources and not partitions:
            # The group assigns nothing of a deleted topic, so no worker is left to notice.
            await InputWatch(self._context, uncommitted, wanted[0]).glance(None)
        with suppress(*KAFKA_FAILURES):
            async with self._context.cluster.deadline():
                stable = await consumer.end_offsets(wanted)
                written = await uncommitted.end_offsets(wanted)
            return {source: Ends(stable[source], written[source]) for source in wanted}
        return None
