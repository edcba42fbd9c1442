"""Kafka clients with every setting explicit, and clear errors when they cannot connect."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from intertick.errors import InputError, ServiceError, quoted
from intertick.files import read_limited
from intertick.schema import span_seconds
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES, Clients, client_scope
from intertick.service.outages import Outages
from intertick.service.settings import Security, Settings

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
        self._security = settings.security
        self._compression = settings.topics.compression
        self._connection = {
            "client_id": "intertick",
            "request_timeout_ms": int(self.timeout * 1000),
            **_security_options(settings.security),
        }
        self._client = {"bootstrap_servers": self.brokers, **self._connection}

    def deadline(self, size: int = 0) -> asyncio.Timeout:
        """A timeout for one exchange with Kafka, since aiokafka waits for ever on a dead broker.

        Sending `size` bytes gets extra time, up to the timeout of a transaction.
        """
        return asyncio.timeout(self.timeout + min(size / _SLOW_BYTES_A_SECOND, self.timeout))

    async def admin(self, clients: Clients) -> AIOKafkaAdminClient:
        return await clients.start(AIOKafkaAdminClient(**self._client), self.timeout)

    async def consumer(self, clients: Clients, **options: Any) -> AIOKafkaConsumer:
        explicit = {
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "isolation_level": "read_committed",
            "max_partition_fetch_bytes": 2 << 20,
            "metadata_max_age_ms": 30_000,
        }
        consumer = AIOKafkaConsumer(**self._client, **explicit | options)
        return await clients.start(consumer, self.timeout)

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
        return await clients.start(producer, self.timeout)

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Clients]:
        """A client scope for work that is not retried: a Kafka failure becomes a ServiceError."""
        async with client_scope() as clients:
            await self._check_reachable()
            try:
                yield clients
            except KAFKA_FAILURES as error:
                if isinstance(error, BrokenPipeError):  # standard output, not Kafka
                    raise
                raise refusal(error) or ServiceError(
                    f"Kafka at {self.brokers} stopped answering: {describe(error)}. Check that "
                    "the brokers are up and that their advertised.listeners can be reached."
                ) from None

    async def _check_reachable(self) -> None:
        # aiokafka's own bootstrap hides the cause: a wrong password reads like a closed port.
        attempts = [asyncio.create_task(self._probe(one)) for one in self.brokers.split(",")]
        problems = []
        for attempt in asyncio.as_completed(attempts):
            if (problem := await attempt) is None:
                return
            problems.append(problem)
        raise ServiceError(problems[0])

    async def _probe(self, address: str) -> str | None:
        host, _, port = address.rpartition(":")
        try:
            async with self.deadline():
                connection = await create_conn(host.strip("[]"), int(port), **self._connection)
                try:
                    await connection.send(MetadataRequest([]))
                finally:
                    connection.close()
        except (*KAFKA_FAILURES, ValueError) as error:
            return f"cannot connect to Kafka at {address}: {_diagnose(error, self._security)}."
        return None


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


def _diagnose(error: Exception, security: Security) -> str:
    if isinstance(error, errors.SaslAuthenticationFailed):
        return (
            f"authentication failed for user {quoted(security.username)} with "
            f"{security.mechanism}. Check security.username and the password"
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        return f"this port does not accept {security.mechanism}. Check security.mechanism"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). Check security.ca_file"
    if isinstance(error, socket.gaierror):
        return "the host name is unknown. Check --brokers"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused. Check --brokers, or start one with deploy/local-kafka"
    if isinstance(error, TimeoutError):
        return "no answer in time. Check --brokers and the network"
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError | ConnectionError):
        return f"{error.strerror or error}. Check --brokers and the network"
    return (
        "the connection was closed during the handshake. Check that this is a Kafka port and "
        "that [security] matches it (TLS, a client certificate, SASL)"
    )


def _security_options(security: Security) -> dict[str, Any]:
    transport = "SSL" if security.uses_tls else "PLAINTEXT"
    options: dict[str, Any] = {
        "security_protocol": f"SASL_{transport}" if security.mechanism else transport,
        "ssl_context": _tls_context(security) if security.uses_tls else None,
    }
    if security.mechanism:
        password = security.password.get_secret_value() if security.password else ""
        if security.password_file:
            secret = read_limited(security.password_file, "password file", 1 << 20)
            password = secret.decode(errors="replace").rstrip("\r\n")
        options |= {
            "sasl_mechanism": security.mechanism,
            "sasl_plain_username": security.username,
            "sasl_plain_password": password,
        }
    return options


def _tls_context(security: Security) -> ssl.SSLContext:
    path, cure = security.ca_file, "security.ca_file must be a PEM file"
    try:
        context = ssl.create_default_context(cafile=security.ca_file)
        if security.cert_file:
            path, cure = security.cert_file, "Check security.cert_file, key_file and key_password"
            # An empty password, unlike none, stops OpenSSL from prompting for one.
            password = security.key_password.get_secret_value() if security.key_password else ""
            context.load_cert_chain(security.cert_file, security.key_file, password)
    except OSError as error:
        raise InputError(f"{path}: cannot load for TLS: {error.strerror}. {cure}.") from None
    return context
