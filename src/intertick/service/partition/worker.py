"""The owner of one input partition: fence the last owner, restore, then forecast and commit."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import nullcontext

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

from intertick.schema import span_ns, span_seconds
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES, Clients, client_scope
from intertick.service.kafka.aiokafka_patches.speed import Message, unwrapped
from intertick.service.kafka.connection import describe, refusal
from intertick.service.logs import log
from intertick.service.monitoring.health import RestoreProgress
from intertick.service.partition.batching import BatchLimit, Stopwatch
from intertick.service.partition.context import Context
from intertick.service.partition.heartbeats import Heartbeats
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.partition import Outcome
from intertick.service.partition.publisher import Output, Publisher, Snapshot
from intertick.service.partition.recovery import restore

# How soon an idle partition notices a stop, a new model or a snapshot that is due.
_IDLE_SECONDS = 0.1
_LONGEST_BACKOFF = 2.0
# Commit the group's offset only this often: it adds two round trips, and only lag tools read it.
_GROUP_OFFSET_SECONDS = 0.5


class PartitionWorker:
    """Runs one partition, with its own consumer and producer so that it never holds up another."""

    def __init__(
        self, context: Context, number: int, confirm_owner: Callable[[int], Awaitable[None]]
    ) -> None:
        self.number = number
        self.source = TopicPartition(context.route.input.name, number)
        self.published: int | None = None
        self.restoring = RestoreProgress()  # reset whenever `published` moves
        self.is_running = False  # restored, as opposed to restoring or failing
        self.stopping = False
        self.snapshot_wanted = False
        self._context = context
        self._confirm_owner = confirm_owner
        self._exactly_once = context.settings.guarantee == "exactly_once"
        self._known_end = self._group_offset = 0
        self._next_snapshot = self._next_group_offset = 0.0
        self._failures_in_a_row = 0
        # A snapshot being committed in the background. It is cancelled when the client scope ends.
        self._saving: asyncio.Task | None = None

    def tell_end(self, end: int) -> None:
        """Note the end offset that another connection sees, to detect a stalled consumer."""
        self._known_end = end

    async def run(self) -> None:
        """Work until stopped. A failure leaves the state in memory in doubt, so restore it."""
        while not self.stopping:
            await self._confirm_owner(self.number)
            try:
                async with client_scope() as clients:
                    try:
                        await self._own(clients)
                    finally:
                        self.is_running, self._saving = False, None
            except KAFKA_FAILURES as error:
                if fatal := refusal(error):
                    raise fatal from None
                if self.stopping:
                    return
                self._context.metrics.failures.inc()
                self._log("failed; restoring again", logging.WARNING, error=describe(error))
                self._failures_in_a_row = min(self._failures_in_a_row + 1, 10)
                await asyncio.sleep(min(0.05 * 2**self._failures_in_a_row, _LONGEST_BACKOFF))

    async def _own(self, clients: Clients) -> None:
        context, started = self._context, time.monotonic()
        self._publisher = await Publisher.take_over(
            context.cluster, clients, context.route, self.number, self._exactly_once
        )
        consumer = await context.cluster.consumer(
            clients, fetch_max_wait_ms=200, value_deserializer=unwrapped
        )
        self._state = await restore(
            context, clients, consumer, self._publisher, self.source, self.restoring
        )
        await self._publisher.prepare(self._state.model, context.formats)
        recomputed = self._state.position - self._state.snapshot_offset
        async with context.uploads.turn if self._state.is_model_unsaved else nullcontext():
            await self._commit(Output(), snapshot=True)
        seconds = time.monotonic() - started
        context.metrics.restore_seconds.observe(seconds)
        context.metrics.set_model(self.number, self._state.model.id)
        self._log(
            "restored", offset=self.published, recomputed=recomputed, seconds=round(seconds, 3)
        )
        self.is_running = True
        await self._forecast(consumer)
        await self._commit(Output(), snapshot=True, last=True)

    async def _forecast(self, consumer: AIOKafkaConsumer) -> None:
        state, interval = self._state, self._context.settings.heartbeat
        heartbeats = Heartbeats(state, span_ns(interval)) if interval else None
        limit, moved = BatchLimit(self._context.route.input.partitions), time.monotonic()
        while not self.stopping and not self._publisher.is_worn_out:
            await self._follow_model()
            wait = min(heartbeats.seconds_until_due() if heartbeats else 1.0, _IDLE_SECONDS)
            async with self._context.cluster.deadline():
                fetched = await consumer.getmany(timeout_ms=wait * 1000, max_records=limit.records)
                position = await consumer.position(self.source)
            advanced = position > state.position
            if advanced or position >= self._known_end:
                moved, self._failures_in_a_row = time.monotonic(), 0
            elif time.monotonic() - moved > self._context.cluster.timeout:
                raise ConnectionError("the input has new records, but none arrive")

            records = fetched.get(self.source, [])
            await state.intake.prepare(records, self._context.formats)
            with Stopwatch() as cost:
                outcome = state.process(records, position)
                letters = [one.dead_letter(*self.source) for one in outcome.decoded.refusals]
            beats = []
            if heartbeats:
                if records:
                    heartbeats.follow(outcome.decoded.ticks, records[-1].timestamp)
                stable = consumer.last_stable_offset(self.source)
                beats = heartbeats.due(caught_up=stable is not None and position >= stable)
            if self._saving and (self._saving.done() or self.snapshot_wanted):
                await self._finish_saving()
            snapshot = self._is_snapshot_due()
            aside = snapshot and not (self._exactly_once or self.snapshot_wanted)
            if advanced or beats or snapshot or self._is_group_offset_due():
                output = Output(outcome.blocks, beats, letters, cost)
                await self._commit(output, snapshot and not aside)
                limit.adapt(len(records), cost.seconds)  # `cost` now includes the encoding
                self._count(records, outcome, len(beats))
            if aside:
                await self._start_saving()
            # With a backlog getmany returns without waiting, so let other tasks run.
            await asyncio.sleep(0)

    async def _follow_model(self) -> None:
        """Switch to a new model or new [messages] rules between batches, and commit a snapshot."""
        state, uploads, rules = self._state, self._context.uploads, self._context.settings.messages
        if not state.is_due_to_switch(self._wanted_model(), rules):
            return
        # Finish first, so that a failure of that snapshot is not blamed on the new model.
        await self._finish_saving()
        async with uploads.turn:
            old, model = state.model, self._wanted_model()
            if not state.is_due_to_switch(model, rules):
                return
            await self._publisher.prepare(model, self._context.formats)
            state.switch(model, rules)
            try:
                await self._commit(Output(), snapshot=True)
            except KAFKA_FAILURES:
                if model.id != old.id:
                    pause = uploads.postpone(model.id)
                    self._log(
                        "postponed a model", logging.WARNING, model_id=model.id, seconds=pause
                    )
                raise
        self._context.metrics.set_model(self.number, model.id)
        self._log("model in force", model_id=model.id, offset=state.model_since)

    def _wanted_model(self) -> Deployed:
        newest = self._context.models.current
        if not self._context.formats.can_publish(newest):
            return self._state.model
        return newest if self._context.uploads.may_try(newest.id) else self._state.model

    def _is_snapshot_due(self) -> bool:
        if self._state.snapshot_offset == self._state.position:
            self.snapshot_wanted = False
            return False
        return self.snapshot_wanted or time.monotonic() >= self._next_snapshot

    def _is_group_offset_due(self) -> bool:
        behind = self._exactly_once and self._group_offset != self._state.position
        return behind and time.monotonic() >= self._next_group_offset

    async def _commit(self, output: Output, snapshot: bool, last: bool = False) -> None:
        if snapshot:
            await self._finish_saving()
        state, metrics, started = self._state, self._context.metrics, time.monotonic()
        changes = state.take_snapshot() if snapshot else Snapshot()
        exact = self._exactly_once or last
        checkpoint = state.checkpoint(exact) if self._exactly_once or snapshot else None
        tell_group = snapshot or self._is_group_offset_due()
        await self._publisher.commit(output, checkpoint, changes, tell_group)
        if self.published != state.position:
            self.published, self.restoring = state.position, RestoreProgress()
        if tell_group:
            self._group_offset = state.position
            self._next_group_offset = time.monotonic() + _GROUP_OFFSET_SECONDS
        metrics.commit_seconds.observe(time.monotonic() - started)
        if snapshot:
            self.snapshot_wanted = False
            self._schedule_snapshot()
            self._count_snapshot()

    async def _start_saving(self) -> None:
        """Commit a snapshot in the background, so that at_least_once forecasts need not wait."""
        await self._finish_saving()
        changes, checkpoint = (
            self._state.take_snapshot().copied(),
            self._state.checkpoint(exact=False),
        )
        self._saving = asyncio.create_task(self._publisher.commit(Output(), checkpoint, changes))
        # Retrieve any exception. If the worker fails first, asyncio would log it as never
        # retrieved.
        self._saving.add_done_callback(lambda task: task.cancelled() or task.exception())
        self._schedule_snapshot()

    async def _finish_saving(self) -> None:
        saving, self._saving = self._saving, None
        if saving:
            await saving
            self._count_snapshot()

    def _schedule_snapshot(self) -> None:
        interval = span_seconds(self._context.settings.snapshot_interval)
        self._next_snapshot = time.monotonic() + interval

    def _count_snapshot(self) -> None:
        metrics = self._context.metrics
        metrics.snapshots.inc()
        metrics.symbols.labels(self.number).set(len(self._state.live.roster.seen()))
        if forgotten := self._state.forgotten:
            metrics.forgotten.inc(len(forgotten))
            self._log("forgot silent symbols", count=len(forgotten), first=forgotten[:5])

    def _count(self, records: Sequence[Message], outcome: Outcome, beats: int) -> None:
        metrics = self._context.metrics
        metrics.heartbeats.inc(beats)
        if not records:
            return
        metrics.messages.inc(len(records))
        metrics.count_published(outcome.blocks, outcome.skipped, outcome.decoded.reasons())
        metrics.breaches.add(outcome.breaches)
        stamps = np.array([record.timestamp for record in records], dtype=float) / 1000
        if len(stamps := stamps[stamps > 0]):  # a record may have none
            metrics.latency.observe(np.maximum(time.time() - stamps, 0))
            metrics.last_message.labels(self.number).set(stamps[-1])

    def _log(self, event: str, level: int = logging.INFO, **fields: object) -> None:
        log(event, level, partition=self.number, **fields)
