"""Kafka clients with every setting explicit, and clear errors when Kafka refuses them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

from intertick.errors import ServiceError
from intertick.schema import span_seconds
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES, Clients, client_scope
from intertick.service.kafka.aiokafka_patches.routing import routed
from intertick.service.kafka.diagnosis import Unreachable
from intertick.service.kafka.dialer import CLIENT_ID, Dialer
from intertick.service.kafka.login_watch import retry_login, watch_login
from intertick.service.outages import Outages
from intertick.service.settings import Settings

# Half of a broker's default limit on one batch of records.
BATCH_BYTES = 512 * 1024
_SLOW_BYTES_A_SECOND = 1e6

_DENIED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)


class Cluster:
    """Makes and starts Kafka clients. Each is stopped with the `Clients` that it is added to."""

    def __init__(self, settings: Settings, outages: Outages | None = None) -> None:
        self.outages = outages or Outages()
        self.brokers = settings.required("brokers")
        self.timeout = span_seconds(settings.timeouts.request)
        self._compression = settings.topics.compression
        self._dialer = Dialer(self.brokers, settings.security, self.timeout)
        self._client = {"client_id": CLIENT_ID, "request_timeout_ms": int(self.timeout * 1000)}

    def deadline(self, size: int = 0) -> asyncio.Timeout:
        """A timeout for one exchange with Kafka, since aiokafka waits for ever on a dead broker.

        Sending `size` bytes gets extra time, up to the timeout of a transaction.
        """
        return asyncio.timeout(self.timeout + min(size / _SLOW_BYTES_A_SECOND, self.timeout))

    async def admin(self, clients: Clients) -> AIOKafkaAdminClient:
        return await self._start(clients, AIOKafkaAdminClient(**self._client))

    async def consumer(self, clients: Clients, **options: Any) -> AIOKafkaConsumer:
        explicit = {
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "isolation_level": "read_committed",
            "max_partition_fetch_bytes": 2 << 20,
            "metadata_max_age_ms": 30_000,
        }
        consumer = AIOKafkaConsumer(**self._client, **explicit | options)
        return await self._start(clients, consumer)

    async def producer(
        self, clients: Clients, transactional_id: str | None = None
    ) -> AIOKafkaProducer:
        """Starting a transactional producer fences every earlier one with the same id."""
        producer = AIOKafkaProducer(
            **self._client,
            acks="all",
            enable_idempotence=True,
            transactional_id=transactional_id,
            transaction_timeout_ms=int(2 * self.timeout * 1000),
            compression_type=self._compression,
            max_batch_size=BATCH_BYTES,
            linger_ms=0,
            retry_backoff_ms=25,
        )
        return await self._start(clients, producer)

    async def _start(self, clients: Clients, client: Any) -> Any:
        return await clients.start(routed(client, self._dialer), self.timeout)

    async def watch_login(self) -> None:
        await watch_login(self._dialer, self.outages)

    async def retry_login(self) -> None:
        """Keep `login_failure` up to date, without `watch_login`'s log, until cancelled."""
        await retry_login(self._dialer)

    @property
    def login_failure(self) -> str | None:
        failure = self._dialer.login_failure
        return failure.cause if failure else None

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Clients]:
        """A client scope for work that is not retried: a Kafka failure becomes a ServiceError."""
        async with client_scope() as clients:
            try:
                await self._dialer.ask_seeds()
            except Unreachable as error:
                raise ServiceError(f"{error}.") from None
            try:
                yield clients
            except KAFKA_FAILURES as error:
                if isinstance(error, BrokenPipeError):  # standard output, not Kafka
                    raise
                if failure := self._dialer.login_failure:
                    raise ServiceError(f"{failure}.") from None
                raise refusal(error) or ServiceError(
                    f"Kafka at {self.brokers} stopped answering: {describe(error)}. Check that "
                    "the brokers are up and that their advertised.listeners can be reached."
                ) from None


def describe(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return str(error) or type(error).__name__


def refusal(error: BaseException) -> ServiceError | None:
    """The error to stop the service with if trying again cannot help, else None."""
    cause = error.__cause__ or error
    if isinstance(error, _DENIED) or isinstance(cause, _DENIED):
        return ServiceError(f"Kafka denied access: {cause}. Grant the ACLs in docs/security.md.")
    if isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
        return ServiceError(
            f"Kafka refused a batch as too large. Set max.message.bytes to at least "
            f"{2 * BATCH_BYTES} on the topics that intertick writes."
        )
    if isinstance(error, errors.InvalidSessionTimeoutError):
        return ServiceError(
            "Kafka refused timeouts.session. Keep it between the broker's "
            "group.min.session.timeout.ms (6s by default) and group.max.session.timeout.ms."
        )
    if isinstance(error, errors.InvalidTransactionTimeout):
        return ServiceError(
            "Kafka refused the transaction timeout. Set timeouts.request to at most half of the "
            "broker's transaction.max.timeout.ms."
        )
    if isinstance(error, errors.InconsistentGroupProtocolError):
        return ServiceError("another application uses this consumer group. Choose another --group.")
    return None
