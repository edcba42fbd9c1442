"""Workarounds for bugs in aiokafka 0.14. Only this package touches its private names."""

import asyncio
import weakref
from collections.abc import AsyncIterator, Awaitable, Coroutine, Iterable
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaError
from aiokafka.producer import sender
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from intertick.service.kafka.aiokafka_patches.speed import allow_unwrapped_records

# Sequence numbers wrap to negative at 2^31, which brokers refuse; a new producer starts from 0.
PRODUCER_RECORD_LIMIT = 2**30

# What a lost connection, a lost partition or a missed deadline raises. aiokafka also asserts
# on the state of a transaction that has failed in the background.
KAFKA_FAILURES = (KafkaError, TimeoutError, OSError, AssertionError)

_STOP_SECONDS = 2.0
_scope: ContextVar["Clients | None"] = ContextVar("scope", default=None)


def patch_library() -> None:
    fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
    # A transaction that starts right after another is told to retry until the broker has written
    # the earlier one's markers. That takes 1-2 ms, and aiokafka would sleep for 20.
    sender.BACKOFF_OVERRIDE = 0.002
    allow_unwrapped_records()


def _contains_abort_marker(_records: Any, batch: Any) -> bool:
    """Replace aiokafka's version, which raises on a control batch that compaction has emptied."""
    marker = next(batch, None)
    return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


async def commit_if_delivered(
    producer: AIOKafkaProducer, sends: Iterable[Awaitable], group: str, offsets: dict
) -> None:
    """Await every send, then commit. aiokafka alone would commit even after a failed send."""
    await asyncio.gather(*sends)
    # The offsets go last. Sent with the records, they can make the broker ask for the records
    # again.
    if offsets:
        await producer.send_offsets_to_transaction(offsets, group)
    await producer.commit_transaction()


async def is_member(consumer: AIOKafkaConsumer) -> bool:
    """Ask the coordinator whether the consumer is still in the group, with no rebalance pending.

    Its own state cannot be trusted: a process that was frozen still holds its old assignment.
    """
    group = consumer._coordinator
    generation = group.generation
    return (
        generation > 0
        and group.coordinator_id is not None
        and await group._do_heartbeat()
        and group.generation == generation
        and not group._rejoin_needed_fut.done()
    )


class Clients:
    """Kafka clients that are stopped together, with every task that they have started.

    While the broker is down `stop()` never returns, and aiokafka's tasks outlive a cancellation and
    reconnect later. So each task made inside a `client_scope` is recorded in `tasks`, and cancelled
    when the scope ends.
    """

    def __init__(self) -> None:
        self.tasks: weakref.WeakSet[asyncio.Task] = weakref.WeakSet()
        self._clients: list[Any] = []

    async def start(self, client: Any, seconds: float) -> Any:
        self._clients.append(client)
        async with asyncio.timeout(seconds):
            await client.start()
        return client

    async def _close(self) -> None:
        stops = [asyncio.create_task(_stop(client)) for client in self._clients]
        if stops:
            await asyncio.wait(stops, timeout=_STOP_SECONDS)
        while alive := [task for task in self.tasks if not task.done()]:
            for task in alive:
                task.cancel()
            await asyncio.wait(alive, timeout=0.01)
        for client in self._clients:
            connections = client.client if isinstance(client, AIOKafkaProducer) else client._client
            with suppress(*KAFKA_FAILURES):
                await connections.close()


async def _stop(client: Any) -> None:
    with suppress(*KAFKA_FAILURES):
        await (client.stop() if hasattr(client, "stop") else client.close())


def _traced_task(loop: asyncio.AbstractEventLoop, work: Coroutine, **options: Any) -> asyncio.Task:
    task = asyncio.Task(work, loop=loop, **options)
    if scope := _scope.get():
        scope.tasks.add(task)
    return task


@asynccontextmanager
async def client_scope() -> AsyncIterator[Clients]:
    patch_library()
    asyncio.get_running_loop().set_task_factory(_traced_task)  # type: ignore[arg-type]
    clients = Clients()
    token = _scope.set(clients)
    try:
        yield clients
    finally:
        try:
            await _despite_cancellation(clients._close())
        finally:
            _scope.reset(token)


async def _despite_cancellation(work: Coroutine) -> None:
    task = asyncio.Task(work)  # kept out of `Clients.tasks`, or it would cancel itself
    cancelled = False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    task.result()
    if cancelled:
        raise asyncio.CancelledError
