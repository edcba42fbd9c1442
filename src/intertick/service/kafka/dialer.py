"""Opens every connection to a broker, and says why one cannot be opened."""

import asyncio
import random
import socket
import ssl
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from intertick.errors import InputError, quoted
from intertick.files import read_limited
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES
from intertick.service.kafka.aiokafka_patches.routing import Address
from intertick.service.kafka.racing import first_answer
from intertick.service.settings import Security

CLIENT_ID = "intertick"
# aiokafka's default, a little under the ten minutes after which brokers drop a connection.
_MAX_IDLE_MS = 540_000


class Unreachable(errors.KafkaConnectionError):
    """A broker cannot be used, and the message says why."""

    def __init__(self, address: Address, cause: str) -> None:
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        super().__init__(f"cannot connect to Kafka at {host}:{address[1]}: {cause}")

    def __str__(self) -> str:
        return self.args[0]


class Dialer:
    """Shared by a process's clients, so that each starts from the broker that answered last."""

    def __init__(self, brokers: str, security: Security, timeout: float) -> None:
        pairs = (address.rpartition(":") for address in brokers.split(","))
        self.seeds = [(host.strip("[]"), int(port)) for host, _, port in pairs]
        self._security, self._timeout = security, timeout
        self._options = _security_options(security)
        self._answered_at: dict[Address, float] = {}

    def answered(self, address: Address) -> None:
        self._answered_at[address] = time.monotonic()

    def best_first(self, addresses: Iterable[Address]) -> list[Address]:
        return sorted(addresses, key=lambda one: (-self._answered_at.get(one, 0), random.random()))

    async def open(self, address: Address, on_close: Callable | None = None) -> AIOKafkaConnection:
        try:
            async with asyncio.timeout(self._timeout):
                return await create_conn(
                    *address,
                    client_id=CLIENT_ID,
                    request_timeout_ms=int(self._timeout * 1000),
                    max_idle_ms=_MAX_IDLE_MS,
                    on_close=on_close,
                    **self._options,
                )
        except (*KAFKA_FAILURES, ValueError) as error:
            raise Unreachable(address, _diagnose(error, self._security)) from None

    async def ask(self, address: Address, request: MetadataRequest) -> Any:
        """Get metadata over a connection of its own."""
        connection = await self.open(address)
        try:
            metadata = await connection.send(request)
        except KAFKA_FAILURES as error:
            raise Unreachable(address, _diagnose(error, self._security)) from None
        finally:
            connection.close()
        if not metadata.brokers:
            raise Unreachable(address, "it lists no brokers, as while it starts. Try again")
        self.answered(address)
        return metadata

    async def ask_seeds(self) -> Any:
        """The cluster's brokers, from whichever address in --brokers answers first."""
        seeds, no_topics = self.best_first(self.seeds), MetadataRequest([])
        try:
            return await first_answer(partial(self.ask, seed, no_topics) for seed in seeds)
        except ExceptionGroup as failed:
            raise failed.exceptions[0] from None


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
