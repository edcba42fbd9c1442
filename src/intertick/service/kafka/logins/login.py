"""Turn the [security] table into the options of each new connection."""

import ssl
import time
from functools import partial
from pathlib import Path
from typing import Any

from aiokafka.abc import AbstractTokenProvider

from intertick.errors import InputError, quoted
from intertick.service.credentials import read_secret, tls_context
from intertick.service.kafka.logins.msk import msk_signer
from intertick.service.kafka.logins.rotation import Rotating
from intertick.service.kafka.logins.token_endpoint import TokenEndpoint
from intertick.service.kafka.logins.tokens import Tokens, is_bearer_token, jwt_expiry
from intertick.service.settings.security import Security


class Login:
    """The constructor reads every file, so that a bad one stops the start."""

    def __init__(self, security: Security, timeout: float) -> None:
        self._security = security
        self._tls = _rotating_context(security) if security.uses_tls else None
        self._secret = _secret_source(security, timeout)

    async def options(self) -> dict[str, Any]:
        """aiokafka's options with the newest credentials. This may raise NoToken."""
        security, transport = self._security, "SSL" if self._tls else "PLAINTEXT"
        options = {
            "security_protocol": f"SASL_{transport}" if self._secret else transport,
            "ssl_context": await self._tls.current() if self._tls else None,
        }
        if not self._secret:
            return options
        secret = await self._secret.current()
        if security.username:
            return options | {
                "sasl_mechanism": security.mechanism,
                "sasl_plain_username": security.username,
                "sasl_plain_password": secret,
            }
        bearer = _Bearer(secret, security.oauth.extensions)
        return options | {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": bearer}

    def renew_if_due(self) -> None:
        if isinstance(self._secret, Tokens):
            self._secret.renew_if_due()

    def problem(self) -> str | None:
        """Why newer credentials cannot be had, even if the old ones still work."""
        problems = (source.problem for source in (self._tls, self._secret) if source)
        return next(filter(None, problems), None)

    def refused(self, options: dict[str, Any], answer: str) -> str:
        """Note that a broker refused these options with this answer, and say what to check."""
        security = self._security
        if security.username:
            return (
                f"authentication failed for user {quoted(security.username)} with "
                f"{security.mechanism}. Check security.username and the password"
            )
        token = options["sasl_oauth_token_provider"].value
        if isinstance(self._secret, Tokens):
            self._secret.renew_early()
        if problem := self._secret and self._secret.problem:
            cure = f"No newer token can be had: {problem}"
        elif security.mechanism == "AWS_MSK_IAM":
            cure = "Check security.aws_region, and that IAM allows kafka-cluster:Connect"
        elif jwt_expiry(token) < time.time():
            cure = "The token has expired. Check what renews it"
        else:
            cure = "Check the token's issuer, audience and scope, and security.oauth.extensions"
        said = quoted(answer.replace(token, "..."), 200)
        return f"authentication failed with {security.mechanism}: the broker said {said}. {cure}"


class _Bearer(AbstractTokenProvider):
    def __init__(self, value: str, extensions: dict[str, str]) -> None:
        self.value, self._extensions = value, extensions

    async def token(self) -> str:
        return self.value

    def extensions(self) -> dict[str, str]:
        return self._extensions


def _secret_source(security: Security, timeout: float) -> Rotating[str] | Tokens | None:
    """Where the password or the token comes from."""
    # A token gets part of the time for a connection, so that its own failure is the one reported.
    oauth, patience = security.oauth, timeout * 2 / 3
    if password := security.password:
        return Rotating([], password.get_secret_value)
    if password_file := security.password_file:
        return Rotating([password_file], lambda: read_secret(password_file, "password file"))
    if token_file := oauth.token_file:
        return Rotating([token_file], lambda: _read_token(token_file))
    if oauth.token_url:
        return Tokens(TokenEndpoint(oauth, timeout / 2).fetch, patience)
    if security.aws_region:
        return Tokens(msk_signer(security.aws_region), patience)
    return None


def _read_token(path: Path) -> str:
    token = read_secret(path, "token file").strip()
    if not is_bearer_token(token):
        raise InputError(f"{path}: the token file must hold one bearer token and nothing else.")
    return token


def _rotating_context(security: Security) -> Rotating[ssl.SSLContext]:
    paths = (security.ca_file, security.cert_file, security.key_file)
    load = partial(tls_context, "security", *paths, security.key_password)
    return Rotating(filter(None, paths), load)
