"""How a client picks and reaches brokers, in place of aiokafka 0.14's way.

The library asks one broker at a time, each for the whole timeout, and opens one connection at a
time. So a frozen broker holds up everything. It also forgets --brokers once it has started.
"""

import asyncio
import contextvars
import logging
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine, Iterable
from functools import partial
from typing import Any, Protocol

from aiokafka import AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import CloseReason
from aiokafka.protocol.admin import CreateTopicsRequest
from aiokafka.protocol.metadata import MetadataRequest

from intertick.service.kafka.aiokafka_patches.sessions import Connection
from intertick.service.kafka.diagnosis import Address
from intertick.service.kafka.racing import first_answer

_Key = tuple[int, ConnectionGroup]  # a broker's id, and what the connection is for

_ANY_BROKER = "any"
_LOOK_SECONDS = 1.0
_library_log = logging.getLogger("aiokafka")


class Dialing(Protocol):
    """What a client needs of `dialer.Dialer`."""

    seeds: list[Address]

    async def open(self, address: Address, on_close: Callable | None) -> Connection: ...
    async def ask(self, address: Address, request: Any) -> Any: ...
    async def ask_seeds(self) -> Any: ...
    def best_first(self, addresses: Iterable[Address]) -> list[Address]: ...
    def answered(self, address: Address) -> None: ...


def routed(client: Any, dialer: Dialing) -> Any:
    """Make a new consumer, producer or admin client connect through `dialer`."""
    inner = client.client if isinstance(client, AIOKafkaProducer) else client._client
    # The constructors take no client, and have already shared this one among their parts.
    inner.__class__ = _RoutedClient
    inner.adopt(dialer)
    return client


async def create_topic(admin: AIOKafkaAdminClient, topic: NewTopic) -> tuple[int, str | None]:
    """The error code and message of a request to create a topic.

    aiokafka sends it to the controller. KRaft gives that name to a random broker, even a frozen
    one, since any can forward the request. Only with ZooKeeper must it be the controller.
    """
    topics = [admin._convert_new_topic_request(topic)]
    request = CreateTopicsRequest(topics, admin._request_timeout_ms, validate_only=False)
    _, code, message = (await admin._send_request(request)).topic_errors[0]
    if errors.for_code(code) is errors.NotControllerError:
        _, code, message = (await admin.create_topics([topic])).topic_errors[0]
    return code, message


class _RoutedClient(AIOKafkaClient):
    def adopt(self, dialer: Dialing) -> None:
        self._dialer = dialer
        self._dials: dict[_Key, tuple[Address, asyncio.Task]] = {}
        self._replaced: list[Connection] = []  # open until their last answers have come
        self._watcher: asyncio.Task | None = None
        self._owner = contextvars.copy_context()
        self.cluster.add_listener(self._leave_departed_brokers)

    async def bootstrap(self) -> None:
        self.cluster.update_metadata(await self._dialer.ask_seeds())
        self._sync_task = self._spawn(self._md_synchronizer())
        self._watcher = self._spawn(self._watch_for_silence())

    async def close(self) -> None:
        for task in (self._watcher, *(dial for _, dial in self._dials.values())):
            if task:
                task.cancel()
        for connection in self._replaced:
            connection.close(reason=CloseReason.SHUTDOWN)
        await super().close()

    def _spawn(self, work: Coroutine) -> asyncio.Task:
        """Start a task in the client's own scope, whichever scope is using the client."""
        return self._owner.run(asyncio.create_task, work)

    def get_random_node(self) -> str:
        return _ANY_BROKER

    async def send(
        self, node_id: Any, request: Any, *, group: ConnectionGroup = ConnectionGroup.DEFAULT
    ) -> Any:
        if node_id == _ANY_BROKER:
            return await self._send_to_any(request)
        connection = await self._get_conn(node_id, group=group)
        if connection is None:
            raise errors.NodeNotReadyError(f"no connection to broker {node_id}")
        try:
            return await connection.send(request)
        except TimeoutError as error:
            connection.close(reason=CloseReason.CONNECTION_TIMEOUT)
            raise errors.RequestTimedOutError from error

    async def _send_to_any(self, request: Any, *last_resorts: Callable[[], Awaitable]) -> Any:
        nodes = self._nodes()

        async def ask(address: Address) -> Any:
            answer = await self.send(nodes[address], request)
            self._dialer.answered(address)
            return answer

        attempts = [partial(ask, address) for address in self._dialer.best_first(nodes)]
        try:
            return await first_answer([*attempts, *last_resorts])
        except ExceptionGroup as failed:
            if lasting := failed.subgroup(errors.IncompatibleBrokerVersion):
                raise lasting.exceptions[0] from None
            raise errors.NodeNotReadyError(failed.message) from None

    def _nodes(self) -> dict[Address, int]:
        return {(broker.host, broker.port): broker.nodeId for broker in self.cluster.brokers()}

    async def _metadata_update(self, cluster_metadata: Any, topics: Collection[str] | None) -> bool:
        """Ask the known brokers, and then --brokers, in case all of them have moved."""
        request = MetadataRequest(list(topics) if topics else None)
        others = self._dialer.best_first(set(self._dialer.seeds) - self._nodes().keys())
        try:
            metadata = await self._send_to_any(
                request, *(partial(self._dialer.ask, address, request) for address in others)
            )
        except errors.KafkaError:
            return False
        if metadata.brokers:
            cluster_metadata.update_metadata(metadata)
        return bool(metadata.brokers)

    async def _get_conn(
        self, node_id: int, *, group: ConnectionGroup = ConnectionGroup.DEFAULT
    ) -> Connection | None:
        key = node_id, group
        if not self._usable(key) and (dial := self._dial(key)):
            await asyncio.wait([dial])  # others share it, so it must outlive a cancellation here
        if not (connection := self._usable(key)):
            self.force_metadata_update()
        elif time.monotonic() >= connection.replace_at:
            connection.replace_at = time.monotonic() + _LOOK_SECONDS  # in case this attempt fails
            self._dial(key)
        return connection

    def _usable(self, key: _Key) -> Connection | None:
        connection = self._conns.get(key)
        is_open = connection and connection.connected()
        return connection if is_open and time.monotonic() < connection.usable_until else None

    def _dial(self, key: _Key) -> asyncio.Task | None:
        if key not in self._dials:
            if (broker := self.cluster.broker_metadata(key[0])) is None:
                return None
            address = broker.host, broker.port
            self._dials[key] = address, (dial := self._spawn(self._connect(key, address)))
            dial.add_done_callback(lambda _: self._dials.pop(key))
        return self._dials[key][1]

    async def _connect(self, key: _Key, address: Address) -> None:
        try:
            connection = await self._dialer.open(address, self._on_connection_closed)
        except errors.KafkaError as error:
            _library_log.error("%s", error)
            return
        if key in self._conns:
            self._replaced.append(self._conns[key])
        self._conns[key] = connection

    async def _watch_for_silence(self) -> None:
        """While an answer is overdue, keep asking whether its broker is still in the cluster."""
        before: set[asyncio.Future] = set()
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            awaited: set[asyncio.Future] = {dial for _, dial in self._dials.values()}
            self._close_replaced()
            for connection in (*self._conns.values(), *self._replaced):
                awaited.update(connection.awaited_answers())
            if awaited & before:
                self.force_metadata_update()
            before = awaited

    def _close_replaced(self) -> None:
        for connection in self._replaced:
            if not connection.awaited_answers():
                connection.close(reason=CloseReason.SHUTDOWN)
        self._replaced = [one for one in self._replaced if one.awaited_answers()]

    def _leave_departed_brokers(self, _cluster: Any) -> None:
        """Fail what waits for a broker that is gone or has moved, so that it is sent elsewhere."""
        nodes = self._nodes()
        for (node_id, _), connection in self._conns.items():
            if nodes.get((connection.host, connection.port)) != node_id:
                connection.close(reason=CloseReason.SHUTDOWN)
        for connection in self._replaced:
            if (connection.host, connection.port) not in nodes:
                connection.close(reason=CloseReason.SHUTDOWN)
        for (node_id, _), (address, dial) in self._dials.items():
            if nodes.get(address) != node_id:
                dial.cancel()
