"""A connection that knows when its login ends, and whether its token was refused.

A broker with connections.max.reauth.ms says how long a login lasts, and closes a connection that
is used after that. aiokafka 0.14 ignores the figure, so `routing` replaces connections in time.
"""

import asyncio
import math
import time
from collections.abc import Awaitable
from typing import Any

from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from aiokafka.protocol.admin import SaslAuthenticateRequest

# Shares of a login's life. The last fifth is left for a request to reach the broker.
_REPLACE_AFTER, _USE_UNTIL = 0.6, 0.8


class Connection(AIOKafkaConnection):
    replace_at = usable_until = math.inf  # by time.monotonic

    def send(self, request: Any, expect_response: bool = True) -> Awaitable:
        answer = super().send(request, expect_response)
        if isinstance(request, SaslAuthenticateRequest):
            return self._note_lifetime(answer, time.monotonic())
        return answer

    async def _note_lifetime(self, answer: Awaitable, asked: float) -> Any:
        response = await answer
        if (life := getattr(response, "session_lifetime_ms", 0) / 1000) > 0:
            self.replace_at = asked + _REPLACE_AFTER * life
            self.usable_until = asked + _USE_UNTIL * life
        return response

    def close(self, reason: Any = None, exc: BaseException | None = None) -> Awaitable:
        """Do not wait for a frozen broker to take unsent bytes, or to answer TLS's goodbye."""
        writer = self._writer
        was_open = writer is not None and not writer.is_closing()
        closed = super().close(reason, exc)
        if was_open:
            writer.transport.abort()
        # Every call returns this future, so cancelling one caller would cancel all later ones.
        return asyncio.shield(closed)

    def awaited_answers(self) -> list[Any]:
        return [answer for *_, answer in self._requests if not answer.done()]

    def authenticator_oauth(self) -> OAuthAuthenticator:
        return _BearerExchange(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


class _BearerExchange(OAuthAuthenticator):
    async def step(self, payload: bytes | None) -> tuple[bytes, bool] | None:
        # A broker refuses a token with a challenge, which aiokafka takes for success. The reply
        # that RFC 7628 prescribes makes the broker send the error.
        return (b"\x01", True) if payload else await super().step(payload)
