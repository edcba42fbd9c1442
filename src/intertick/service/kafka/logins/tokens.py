"""Bearer tokens that are fetched from elsewhere, kept, and renewed long before they expire."""

import asyncio
import base64
import json
import math
import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from intertick.errors import ServiceError

# A token that does not say when it expires is renewed this often.
_UNKNOWN_LIFE_SECONDS = 300.0
# Failed attempts, and those for a token that a broker refuses, are at most this far apart.
_LONGEST_PAUSE = 10.0


class NoToken(ServiceError):
    """A token cannot be had. The message holds no secret."""


@dataclass(frozen=True)
class Token:
    value: str = field(repr=False)
    expires: float = math.inf  # seconds since the epoch


def is_bearer_token(text: object) -> bool:
    """Whether it has the form of RFC 6750, and so cannot break the SASL message."""
    return isinstance(text, str) and re.fullmatch(r"[A-Za-z0-9._~+/-]+=*", text) is not None


def jwt_expiry(token: str) -> float:
    """A JWT's `exp`, or infinity for any other token. Checking the signature is for the broker."""
    try:
        expiry = float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"])
    except (LookupError, ValueError, TypeError, OverflowError, RecursionError):
        return math.inf
    return expiry if math.isfinite(expiry) else math.inf


class Tokens:
    """Renews a token halfway through its life, which leaves the other half for an outage.

    `fetch` blocks, so it runs in a thread. That is a daemon, which cannot delay an exit.
    """

    def __init__(self, fetch: Callable[[], Token], patience: float) -> None:
        self.problem: str | None = None  # why the last attempt failed
        self._fetch, self._patience = fetch, patience
        self._token: Token | None = None
        self._attempt: threading.Thread | None = None
        self._started = self._due = 0.0
        self._pause = 0.25

    async def current(self) -> str:
        """A token that has not expired. This waits only if there is none."""
        self.renew_if_due()
        deadline = time.monotonic() + self._patience
        while not self._valid() and self._is_fetching() and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        if token := self._valid():
            return token.value
        raise NoToken(self.problem or "no token came in time")

    def renew_if_due(self) -> None:
        if time.time() >= self._due and not self._is_fetching():
            self._started = time.time()
            self._attempt = threading.Thread(target=self._renew, name="token", daemon=True)
            self._attempt.start()

    def renew_early(self) -> None:
        """A broker has refused the token, as it does if the signing key was withdrawn."""
        self._due = min(self._due, self._started + _LONGEST_PAUSE)

    def _valid(self) -> Token | None:
        token = self._token
        return token if token and time.time() < token.expires else None

    def _is_fetching(self) -> bool:
        # An attempt that hangs is given up, or it would be the last.
        is_recent = time.time() - self._started < 4 * self._patience
        return is_recent and self._attempt is not None and self._attempt.is_alive()

    def _renew(self) -> None:
        try:
            token = self._fetch()
            if (life := token.expires - time.time()) <= 0:
                raise NoToken("the new token has already expired. Check this machine's clock")
        except NoToken as error:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self.problem, self._due = str(error), time.time() + self._pause
            return
        self._due = time.time() + (life / 2 if math.isfinite(life) else _UNKNOWN_LIFE_SECONDS)
        self._token, self.problem, self._pause = token, None, 0.25
