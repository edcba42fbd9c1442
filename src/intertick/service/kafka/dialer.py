"""Opens every connection to a broker, with the credentials of that moment."""

import asyncio
import random
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from aiokafka import errors
from aiokafka.protocol.metadata import MetadataRequest

from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES
from intertick.service.kafka.aiokafka_patches.sessions import Connection
from intertick.service.kafka.diagnosis import Address, LoginFailed, Unreachable, diagnose
from intertick.service.kafka.logins.login import Login
from intertick.service.kafka.logins.tokens import NoToken
from intertick.service.kafka.racing import first_answer
from intertick.service.settings import Security

CLIENT_ID = "intertick"
# aiokafka's default, a little under the ten minutes after which brokers drop a connection.
_MAX_IDLE_MS = 540_000
# While the login fails, each connection waits this long first. aiokafka would try 40 a second.
_LOGIN_PAUSE_SECONDS = 1.0


class Dialer:
    """Shared by a process's clients, so that each starts from the broker that answered last."""

    def __init__(self, brokers: str, security: Security, timeout: float) -> None:
        pairs = (address.rpartition(":") for address in brokers.split(","))
        self.seeds = [(host.strip("[]"), int(port)) for host, _, port in pairs]
        self.login = Login(security, timeout)
        self.login_failure: LoginFailed | None = None  # until a login next succeeds
        self._mechanism, self._timeout = security.mechanism, timeout
        self._answered_at: dict[Address, float] = {}

    def answered(self, address: Address) -> None:
        self._answered_at[address] = time.monotonic()

    def best_first(self, addresses: Iterable[Address]) -> list[Address]:
        return sorted(addresses, key=lambda one: (-self._answered_at.get(one, 0), random.random()))

    async def open(self, address: Address, on_close: Callable | None = None) -> Connection:
        if self.login_failure:
            await asyncio.sleep(_LOGIN_PAUSE_SECONDS)
        try:
            connection = await self._log_in(address, on_close)
        except LoginFailed as failure:
            self.login_failure = failure
            raise
        self.login_failure = None
        return connection

    async def _log_in(self, address: Address, on_close: Callable | None) -> Connection:
        try:
            async with asyncio.timeout(self._timeout):
                credentials = await self.login.options()
                connection = Connection(
                    *address,
                    client_id=CLIENT_ID,
                    request_timeout_ms=int(self._timeout * 1000),
                    max_idle_ms=_MAX_IDLE_MS,
                    on_close=on_close,
                    **credentials,
                )
                await connection.connect()
        except NoToken as error:
            raise LoginFailed(address, str(error)) from None
        except errors.SaslAuthenticationFailed as error:
            answer = " ".join(map(str, error.args))
            raise LoginFailed(address, self.login.refused(credentials, answer)) from None
        except (*KAFKA_FAILURES, ValueError) as error:
            raise diagnose(address, error, self._mechanism) from None
        return connection

    async def ask(self, address: Address, request: MetadataRequest) -> Any:
        """Get metadata over a connection of its own."""
        connection = await self.open(address)
        try:
            metadata = await connection.send(request)
        except KAFKA_FAILURES as error:
            raise diagnose(address, error, self._mechanism) from None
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
            # A broker that refuses the login has more to say than one that is down.
            raise (failed.subgroup(LoginFailed) or failed).exceptions[0] from None
