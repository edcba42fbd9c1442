"""Get a token from an OAuth 2.0 endpoint by the client credentials grant (RFC 6749, 4.4)."""

import base64
import json
import math
import re
import ssl
import time
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from typing import Any
from urllib.error import URLError
from urllib.parse import quote_plus, urlencode, urlsplit

from intertick.errors import InputError
from intertick.service.credentials import is_loopback, read_secret, tls_context
from intertick.service.kafka.logins.tokens import NoToken, Token, is_bearer_token, jwt_expiry
from intertick.service.settings.security import OAuth

_LARGEST_ANSWER = 1 << 20


class TokenEndpoint:
    def __init__(self, oauth: OAuth, timeout: float) -> None:
        self._oauth, self._timeout = oauth, timeout
        self._url = urlsplit(oauth.token_url or "")
        # Refuse bad files at the start. They are read again for each token.
        self._first_secret = self._read_secret()
        self._first_context = self._read_context()

    def fetch(self) -> Token:
        asked = time.time()
        status, answer = self._post()
        if status != 200:
            # Only a plain code is shown, since free text may repeat what was sent.
            code = str(answer.get("error", ""))
            shown = f" ({code})" if re.fullmatch(r"[a-z]{1,20}(_[a-z]{1,20}){1,3}", code) else ""
            keys = "client_id, secret, scope and audience" if status in (400, 401, 403) else None
            cure = f". Check security.oauth's {keys or 'token_url'}" if status < 500 else ""
            raise self._failure(f"answered HTTP {status}{shown}{cure}")
        value = answer.get("access_token", "")
        if not is_bearer_token(value):
            raise self._failure("sent no usable access_token. Check security.oauth.token_url")
        return Token(value, _expiry(value, answer.get("expires_in"), asked))

    def _post(self) -> tuple[int, dict[str, Any]]:
        oauth = self._oauth
        secret, context = self._credentials()
        pair = f"{quote_plus(oauth.client_id or '')}:{quote_plus(secret)}"
        headers = {
            "Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}",
            "Accept": "application/json",
        }
        form = {"grant_type": "client_credentials", "scope": oauth.scope}
        form |= {"audience": oauth.audience}
        body = urlencode({key: value for key, value in form.items() if value}).encode()
        request = urllib.request.Request(self._url.geturl(), body, headers)
        try:
            with self._opener(context).open(request, timeout=self._timeout) as reply:
                return reply.status, _json_object(reply.read(_LARGEST_ANSWER))
        except (OSError, HTTPException, ValueError) as error:
            raise self._failure(_cause(error)) from None

    def _opener(self, context: ssl.SSLContext) -> urllib.request.OpenerDirector:
        """One that follows no redirect, which would hand the secret to another address."""
        opener = urllib.request.OpenerDirector()
        if not is_loopback(self._url.hostname):
            opener.add_handler(urllib.request.ProxyHandler())
        opener.add_handler(urllib.request.HTTPHandler())
        opener.add_handler(urllib.request.HTTPSHandler(context=context))
        return opener

    def _credentials(self) -> tuple[str, ssl.SSLContext]:
        """The secret and the authorities as their files now have them, unless those are pipes."""
        secret_file, ca_file = self._oauth.client_secret_file, self._oauth.ca_file
        secret, context = self._first_secret, self._first_context
        try:
            if secret_file and not secret_file.is_fifo():
                secret = self._read_secret()
            if ca_file and not ca_file.is_fifo():
                context = self._read_context()
        except InputError as error:
            raise NoToken(str(error).rstrip(".")) from None
        return secret, context

    def _read_secret(self) -> str:
        if path := self._oauth.client_secret_file:
            return read_secret(path, "client secret file")
        return self._oauth.client_secret.get_secret_value() if self._oauth.client_secret else ""

    def _read_context(self) -> ssl.SSLContext:
        return tls_context("security.oauth", self._oauth.ca_file)

    def _failure(self, what: str) -> NoToken:
        return NoToken(f"the token endpoint at {self._url.netloc} {what}")


def _json_object(body: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(answer := json.loads(body), dict):
            return answer
    return {}


def _expiry(token: str, expires_in: Any, asked: float) -> float:
    """The earlier of `expires_in` and the JWT's `exp`, unless a wrong clock puts that behind us."""
    claimed = jwt_expiry(token)
    with suppress(TypeError, ValueError, OverflowError):
        if 0 < (life := float(expires_in)) < math.inf:
            return min(asked + life, claimed) if claimed > asked else asked + life
    return claimed


def _cause(error: Exception) -> str:
    cause = error.reason if isinstance(error, URLError) else error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"has a certificate that is not trusted ({cause.verify_message}). "
            "Check security.oauth.ca_file"
        )
    if isinstance(cause, TimeoutError):
        return "gave no answer in time"
    # The text of an HTTPException quotes the answer, which may hold a token.
    reason = getattr(cause, "strerror", None) or type(cause).__name__
    return f"cannot be reached ({reason}). Check security.oauth.token_url"
