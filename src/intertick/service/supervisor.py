"""Keeps one worker running for each partition that the group assigns to this process."""

import asyncio
import time
from collections.abc import Collection, Coroutine

from intertick.errors import ServiceError
from intertick.service.kafka.topics import check_partition_count
from intertick.service.logs import log
from intertick.service.membership import Membership
from intertick.service.monitoring.health import Health
from intertick.service.open_transactions import OpenTransactions
from intertick.service.partition.context import Context
from intertick.service.partition.worker import PartitionWorker

# How long to wait for final snapshots at a stop and before a rebalance. Not long: they only save
# the next owner some recomputing.
_STOP_SECONDS = 5.0
_REVOKE_SECONDS = 1.0


class Supervisor:
    def __init__(self, context: Context, health: Health) -> None:
        self._context = context
        self._health = health
        self._membership = Membership(context, self._snapshot_all)
        self._workers: dict[int, PartitionWorker] = {}
        self._tasks: dict[int, asyncio.Task] = {}
        self._stop = asyncio.Event()
        self._error: BaseException | None = None

    def stop(self) -> None:
        self._stop.set()

    async def run(self) -> None:
        """Serve until stopped, or until an error that trying again cannot mend."""
        # The task that keeps this process in the consumer group.
        seat = self._spawn(self._membership.run())
        duties = [self._follow_group(), self._watch_lag(), self._pulse()]
        context = self._context
        duties += [
            context.models.watch(),
            context.split_symbols.watch(),
            context.cluster.watch_login(),
        ]
        tasks = [self._spawn(duty) for duty in duties]
        await self._stop.wait()
        self._health.pulse("stopping")
        await _cancel(tasks)
        # Snapshot first, then leave the group, so that the next owners find the snapshots.
        await self._stop_workers(set(self._workers))
        await _cancel([seat])
        if self._error:
            raise self._error
        log("stopped")

    def _spawn(self, work: Coroutine) -> asyncio.Task:
        task = asyncio.create_task(work)
        task.add_done_callback(self._stop_on_error)
        return task

    def _stop_on_error(self, task: asyncio.Task) -> None:
        if not task.cancelled():
            error = task.exception()
        elif task.cancelling():
            error = None
        else:  # aiokafka can leak the cancellation of a future that its callers share
            error = ServiceError("The Kafka client broke off some work. Restart; nothing is lost.")
        if error:
            self._error = self._error or error
            self.stop()

    async def _follow_group(self) -> None:
        route, metrics = self._context.route, self._context.metrics
        while True:
            await self._membership.changed.wait()
            self._membership.changed.clear()
            assigned = self._membership.assigned or set()
            log("assigned", partitions=sorted(assigned))
            metrics.rebalances.inc()
            at_least = max(max(assigned, default=0) + 1, route.input.partitions)
            check_partition_count(route, at_least, route.input.partitions)
            await self._stop_workers(self._workers.keys() - assigned)
            for number in assigned - self._workers.keys():
                worker = PartitionWorker(self._context, number, self._membership.confirm_owner)
                self._workers[number], self._tasks[number] = worker, self._spawn(worker.run())
            metrics.partitions.set(len(assigned))

    async def _stop_workers(self, numbers: Collection[int]) -> None:
        tasks = [self._tasks[number] for number in numbers]
        for number in numbers:
            self._workers[number].stopping = True
            is_waiting = self._context.formats.is_waiting(self._tasks[number])
            if is_waiting or not self._workers[number].is_running:
                self._tasks[number].cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=_STOP_SECONDS)
        await _cancel(tasks)
        for number in numbers:
            log("released", partition=number, offset=self._workers[number].published)
            del self._workers[number], self._tasks[number]
            self._context.metrics.forget_partition(number)
            self._context.split_symbols.forget_partition(number)

    async def _snapshot_all(self) -> None:
        running = [worker for worker in self._workers.values() if worker.is_running]
        for worker in running:
            worker.snapshot_wanted = True
        deadline = time.monotonic() + _REVOKE_SECONDS
        while any(worker.snapshot_wanted for worker in running) and time.monotonic() < deadline:
            await asyncio.sleep(0.01)

    async def _watch_lag(self) -> None:
        """Lag counts all that is written. A stall counts only what a worker is allowed to read."""
        transactions = OpenTransactions(patience=self._context.cluster.timeout)
        while True:
            sources = [worker.source for worker in self._workers.values()]
            ends = await self._membership.end_offsets(sources)
            offsets = []
            for worker in self._workers.values():
                if ends and (end := ends.get(worker.source)) is not None:
                    worker.tell_end(end.stable)
                    mark = worker.restoring.mark()
                    offsets.append((worker.number, worker.published, end.stable, mark))
                    if worker.published is not None:
                        lag = max(0, end.written - worker.published)
                        self._context.metrics.lag.labels(worker.number).set(lag)
            self._health.observe(None if ends is None else offsets)
            if ends:
                transactions.observe({one.partition: ends[one] for one in sources})
            await asyncio.sleep(1.0 if ends else 0.2)

    async def _pulse(self) -> None:
        while True:
            self._health.pulse(self._why_not_ready())
            await asyncio.sleep(0.1)

    def _why_not_ready(self) -> str | None:
        if self._membership.assigned is None:
            return "joining the group"
        running = {number for number, worker in self._workers.items() if worker.is_running}
        waiting = sorted(self._membership.assigned - running)
        return f"restoring partitions {waiting}" if waiting else None


async def _cancel(tasks: list[asyncio.Task]) -> None:
    while alive := [task for task in tasks if not task.done()]:
        for task in alive:
            task.cancel()
        # aiokafka can swallow a cancellation, so it is repeated until it takes.
        await asyncio.wait(alive, timeout=0.5)
