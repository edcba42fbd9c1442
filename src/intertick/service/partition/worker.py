"""The owner of one input partition: fence the last owner, restore, then forecast and commit."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from aiokafka.structs import OffsetAndMetadata

from intertick.errors import ServiceError
from intertick.schema import span_ns, span_seconds
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES, Clients, client_scope
from intertick.service.kafka.aiokafka_patches.speed import Message, unwrapped
from intertick.service.kafka.connection import describe, refusal
from intertick.service.kafka.sending import Record
from intertick.service.logs import log
from intertick.service.monitoring.health import RestoreProgress
from intertick.service.partition.batching import BatchLimit, Stopwatch
from intertick.service.partition.context import Context
from intertick.service.partition.handover import Moved
from intertick.service.partition.heartbeats import Heartbeats
from intertick.service.partition.input_watch import InputWatch
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.partition import Outcome
from intertick.service.partition.publisher import Output, Publisher, Snapshot
from intertick.service.partition.recovery import restore
from intertick.service.partition.releasing import Releasing
from intertick.service.partition.starting import moved_messages
from intertick.service.partition.tally import Tally

# How soon an idle partition notices a stop, a new model or a snapshot that is due.
_IDLE_SECONDS = 0.1
_LONGEST_BACKOFF = 2.0
# Commit the group's offset only this often: it adds two round trips, and only lag tools read it.
_GROUP_OFFSET_SECONDS = 0.5
# Each release since the last snapshot has a key in the state topic.
_MOST_RELEASES = 5_000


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
        self._tally = Tally(context.metrics, number)
        self._exactly_once = context.settings.guarantee == "exactly_once"
        self._window = context.settings.reorder_ns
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
        self._watch = InputWatch(context, consumer, self.source)
        self._state = await restore(context, consumer, self._publisher, self.source, self.restoring)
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
        await self._process_moved()
        await self._forecast(consumer)
        async with self._saving_if_input_changed():
            await self._watch.glance(self._state.input_id)
        await self._save_all()

    @asynccontextmanager
    async def _saving_if_input_changed(self) -> AsyncIterator[None]:
        try:
            yield
        except (OffsetOutOfRangeError, ServiceError):
            # Kafka never answers a commit of the group's offset for a topic that is gone.
            await self._save_all(tell_group=False)
            raise

    async def _save_all(self, tell_group: bool = True) -> None:
        """Before leaving, so that neither the next owner nor an export needs the input."""
        await self._commit(Output(), snapshot=True, last=True, tell_group=tell_group)

    async def _process_moved(self) -> None:
        """Publish the messages that --state hands over. No restore can read them again."""
        state = self._state
        messages = moved_messages(self._context, self.number, state.moved_in)
        limit = BatchLimit(self._context.route.input.partitions)
        while state.moved_in:
            batch = messages[len(messages) - state.moved_in :][: limit.records]
            await state.intake.prepare(batch, self._context.formats)
            with Stopwatch() as cost:
                state.take(batch, outcome := Outcome())
            state.moved_in -= len(batch)
            await self._commit(self._output(outcome, [], cost), snapshot=True)
            limit.adapt(len(batch), cost.seconds)
            self._tally.batch(state, batch, outcome)

    async def _forecast(self, consumer: AIOKafkaConsumer) -> None:
        state, interval = self._state, self._context.settings.heartbeat
        heartbeats = Heartbeats(state, span_ns(interval)) if interval else None
        limit = BatchLimit(self._context.route.input.partitions)
        quiet = span_seconds(self._context.settings.timeouts.quiet)
        releasing = Releasing(state, quiet, self._watch.end_offset)
        self._moved = time.monotonic()
        while not self.stopping and not self._publisher.is_worn_out:
            await self._follow_model()
            wait = min(_IDLE_SECONDS, releasing.seconds_until_due())
            wait = min(wait, heartbeats.seconds_until_due()) if heartbeats else wait
            records, position = await self._fetch(consumer, wait, limit.records)
            advanced = position > state.position
            outcome, cost = await self._run(records, position, releasing)
            beats = []
            if heartbeats:
                if outcome.ticks:
                    heartbeats.follow(outcome.ticks, releasing.stamp)
                stable = consumer.last_stable_offset(self.source)
                beats = heartbeats.due(caught_up=stable is not None and position >= stable)
            if self._saving and (self._saving.done() or self.snapshot_wanted):
                await self._finish_saving()
            snapshot = self._is_snapshot_due()
            aside = snapshot and not (self._exactly_once or self.snapshot_wanted)
            has_news = advanced or outcome.ticks or beats or state.next_release is not None
            if has_news or snapshot or self._is_group_offset_due():
                await self._commit(self._output(outcome, beats, cost), snapshot and not aside)
                limit.adapt(len(records), cost.seconds)  # `cost` now includes the encoding
                self._tally.batch(state, records, outcome, len(beats))
            if aside:
                await self._start_saving()
            # With a backlog getmany returns without waiting, so let other tasks run.
            await asyncio.sleep(0)

    async def _fetch(
        self, consumer: AIOKafkaConsumer, wait: float, most: int
    ) -> tuple[list[Message], int]:
        """The next records, and the position after them."""
        state, cluster = self._state, self._context.cluster
        async with self._saving_if_input_changed():
            async with cluster.deadline():
                fetched = await consumer.getmany(timeout_ms=wait * 1000, max_records=most)
                position = await consumer.position(self.source)
            # Deleting the input causes a rebalance, whose snapshot would then hang in its commit.
            if self._watch.is_due or self.snapshot_wanted:
                look = self._watch.glance if position == state.position else self._watch.check
                await look(state.input_id)
        if position > state.position or position >= self._known_end:
            self._moved, self._failures_in_a_row = time.monotonic(), 0
        elif time.monotonic() - self._moved > cluster.timeout:
            raise ConnectionError("the input has new records, but none arrive")
        return fetched.get(self.source, []), position

    async def _run(
        self, records: list[Message], position: int, releasing: Releasing
    ) -> tuple[Outcome, Stopwatch]:
        """Run the records, and the held ticks that are due."""
        state = self._state
        offset, symbols = state.position, len(state.live.rows)
        await state.intake.prepare(records, self._context.formats)
        with Stopwatch() as cost:
            outcome = state.process(records, position)
        releasing.follow(offset, records[-1].timestamp if records else None)
        if (number := await releasing.due()) is not None:
            if self._exactly_once:
                with cost:
                    state.release(number, outcome)
                releasing.settle()
            else:
                # Stored before its forecasts go out, so that a repeat after a crash is identical.
                state.next_release = number
        if len(state.live.rows) > symbols:
            await self._watch.check(state.input_id)  # added partitions may have moved a symbol here
        return outcome, cost

    def _output(self, outcome: Outcome, beats: list[Record], cost: Stopwatch) -> Output:
        letters = []
        with cost:
            for each in outcome.decoded.refusals:
                origin = each.message.partition if isinstance(each.message, Moved) else self.number
                letters.append(each.dead_letter(self.source.topic, origin))
        return Output(outcome.blocks, beats, letters, cost)

    async def _follow_model(self) -> None:
        """Switch to a new model or new settings between batches, and commit a snapshot."""
        state, uploads, settings = self._state, self._context.uploads, self._context.settings
        rules = settings.messages, self._window
        if not state.is_due_to_switch(self._wanted_model(), *rules):
            return
        # Finish first, so that a failure of that snapshot is not blamed on the new model.
        await self._finish_saving()
        async with uploads.turn:
            old, model = state.model, self._wanted_model()
            if not state.is_due_to_switch(model, *rules):
                return
            await self._publisher.prepare(model, self._context.formats)
            state.switch(model, *rules)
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
        if self._state.is_saved:
            self.snapshot_wanted = False
            return False
        if self.snapshot_wanted or len(self._state.releases) >= _MOST_RELEASES:
            return True
        return time.monotonic() >= self._next_snapshot

    def _is_group_offset_due(self) -> bool:
        behind = self._exactly_once and self._group_offset != self._state.settled
        return behind and time.monotonic() >= self._next_group_offset

    async def _commit(
        self, output: Output, snapshot: bool, last: bool = False, tell_group: bool = True
    ) -> None:
        state, checkpoint, changes = self._state, None, Snapshot()
        if self._exactly_once or snapshot or state.next_release is not None:
            await self._finish_saving()
            changes = self._take_snapshot() if snapshot else state.take_releases()
            checkpoint = state.checkpoint(exact=self._exactly_once or last)
        metrics, started = self._context.metrics, time.monotonic()
        tell_group &= snapshot or self._is_group_offset_due()
        offset = self._new_group_offset() if tell_group else None
        await self._publisher.commit(output, checkpoint, changes, offset)
        if self.published != state.position:
            self.published, self.restoring = state.position, RestoreProgress()
        metrics.commit_seconds.observe(time.monotonic() - started)
        if snapshot:
            self.snapshot_wanted = False
            self._schedule_snapshot()
            self._tally.snapshot(self._state)

    def _take_snapshot(self) -> Snapshot:
        snapshot = self._state.take_snapshot()
        self._context.split_symbols.note(self.number, self._state.traded)
        return snapshot

    def _new_group_offset(self) -> OffsetAndMetadata:
        """Held ticks count as lag, so a group without lag has published everything."""
        self._group_offset = self._state.settled
        self._next_group_offset = time.monotonic() + _GROUP_OFFSET_SECONDS
        metadata = self._context.split_symbols.metadata(self.number)
        return OffsetAndMetadata(self._group_offset, metadata)

    async def _start_saving(self) -> None:
        """Commit a snapshot in the background, so that at_least_once forecasts need not wait."""
        await self._finish_saving()
        changes, checkpoint = self._take_snapshot().copied(), self._state.checkpoint(exact=False)
        commit = self._publisher.commit(Output(), checkpoint, changes, self._new_group_offset())
        self._saving = asyncio.create_task(commit)
        # Retrieve any exception. If the worker fails first, asyncio would log it as never
        # retrieved.
        self._saving.add_done_callback(lambda task: task.cancelled() or task.exception())
        self._schedule_snapshot()

    async def _finish_saving(self) -> None:
        saving, self._saving = self._saving, None
        if saving:
            await saving
            self._tally.snapshot(self._state)

    def _schedule_snapshot(self) -> None:
        interval = span_seconds(self._context.settings.snapshot_interval)
        self._next_snapshot = time.monotonic() + interval

    def _log(self, event: str, level: int = logging.INFO, **fields: object) -> None:
        log(event, level, partition=self.number, **fields)
