"""A client of Confluent's schema registry protocol. It tries once; callers decide about waiting."""

import asyncio
import base64
import socket
import ssl
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import SplitResult, quote, unquote

import msgspec
from pydantic import SecretStr

from intertick.errors import InputError, ServiceError, quoted
from intertick.schema import span_seconds
from intertick.service.credentials import is_loopback, read_secret, tls_context
from intertick.service.settings.formats import Registry

_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_LARGEST_REPLY = 2 << 20
_MOST_REFERENCES = 200
_NO_SUBJECT, _NO_SCHEMA = 40401, 40403

_Reply = TypeVar("_Reply")


class RegistryTrouble(ServiceError):
    """The registry is down, refuses the login, or gives an answer that cannot be used."""


class SchemaRefused(ServiceError):
    """The registry will not store a schema."""


@dataclass(frozen=True)
class Schema:
    kind: str  # AVRO, PROTOBUF or JSON
    text: str
    # The name and text of each schema that it refers to, directly or not.
    references: tuple[tuple[str, str], ...] = ()


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Stored(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Registered(msgspec.Struct):
    id: int


class _Failure(msgspec.Struct):
    error_code: int = 0
    message: str | None = None


@dataclass(frozen=True)
class _Answer:
    address: str
    status: int
    body: bytes

    @property
    def failure(self) -> _Failure:
        try:
            return msgspec.json.decode(self.body, type=_Failure)
        except (ValueError, RecursionError):
            return _Failure()

    def lacks(self, *codes: int) -> bool:
        """Whether a registry says so. A 404 without such a code comes from a wrong address."""
        return self.status == 404 and self.failure.error_code in codes

    def read(self, kind: type[_Reply]) -> _Reply:
        if self.status == 200:
            try:
                return msgspec.json.decode(self.body, type=kind)
            except (ValueError, RecursionError):
                problem = "its answer is not a registry's. Check registry.url"
        elif self.status == 401:
            problem = "it refused the login (HTTP 401). Check the login in [registry]"
        elif self.status == 403:
            problem = "it denied access (HTTP 403). Check the login in [registry], and its rights"
        else:
            cure = ". Check registry.url" if self.status < 500 and self.status != 429 else ""
            problem = f"it answered HTTP {self.status}{cure}"
        raise _trouble(self.address, problem)


class RegistryClient:
    """Errors are in our own words, since a library's or a server's may quote the login.

    Args:
        purpose: What needs the registry, for the error if there is none.
    """

    def __init__(self, settings: Registry, purpose: str) -> None:
        self._settings, self._urls = settings, settings.urls()
        if not self._urls:
            raise InputError(
                f"{purpose} needs a schema registry. Set registry.url in the service config, or "
                "INTERTICK_REGISTRY__URL."
            )
        paths = (settings.ca_file, settings.cert_file, settings.key_file)
        self._tls = tls_context("registry", *paths, settings.key_password)
        self._login(self._urls[0])  # an unreadable file is an error at the start

    @property
    def address(self) -> str:
        return ",".join(sorted(map(_address, self._urls)))

    async def schema(self, schema_id: int) -> Schema | None:
        """None if the registry says that it has no such id."""
        answer = await self._ask(f"/schemas/ids/{schema_id}")
        if answer.lacks(_NO_SCHEMA):
            return None
        stored, options = answer.read(_Stored), "deleted=true"
        if stored.schema_type == "PROTOBUF":
            options += "&format=serialized"
            stored = (await self._ask(f"/schemas/ids/{schema_id}?format=serialized")).read(_Stored)
        texts: dict[str, str] = {}
        wanted = list(stored.references or ())
        while wanted:
            if (reference := wanted.pop(0)).name in texts:
                continue
            path = f"{_subject_path(reference.subject)}/versions/{reference.version}?{options}"
            answer = await self._ask(path)
            if answer.status == 404 or len(texts) >= _MOST_REFERENCES:
                problem = f"schema {schema_id} refers to {quoted(reference.subject)}"
                cause = "which is missing" if answer.status == 404 else "among too many others"
                raise _trouble(answer.address, f"{problem}, {cause}")
            inner = answer.read(_Stored)
            texts[reference.name] = inner.schema
            wanted += inner.references or ()
        return Schema(stored.schema_type or "AVRO", stored.schema, tuple(texts.items()))

    async def has_subject(self, subject: str) -> bool:
        answer = await self._ask(f"{_subject_path(subject)}/versions")
        return answer.status != 403 and not answer.lacks(_NO_SUBJECT) and bool(answer.read(list))

    async def register(self, subject: str, schema: Schema) -> int:
        """The schema's id. One that is there already needs no right to write."""
        body = {"schema": schema.text, "schemaType": schema.kind}
        answer = await self._ask(_subject_path(subject), body)
        if answer.status in (404, 422):
            answer = await self._ask(f"{_subject_path(subject)}/versions", body)
            # Apicurio also answers so if another worker has just stored the same schema.
            if answer.status == 409:
                stored = await self._ask(_subject_path(subject), body)
                answer = answer if stored.status in (404, 422) else stored
        if answer.status in (409, 422):
            verdict, cure = "invalid", "Check that the subject may be written"
            if answer.status == 409:
                verdict = "incompatible with the subject's earlier ones"
                cure = "Use another topic, or relax the subject's compatibility rule"
            said = " ".join((answer.failure.message or "").split())
            raise SchemaRefused(
                f"the schema registry at {answer.address} refused the schema for the subject "
                f"{subject} as {verdict}: {quoted(said, 300)}. {cure}."
            )
        if not 0 < (schema_id := answer.read(_Registered).id) < 2**31:
            raise _trouble(answer.address, f"it gave the schema the id {schema_id}")
        return schema_id

    async def _ask(self, path: str, body: dict[str, Any] | None = None) -> _Answer:
        """Ask each address in turn until one serves. That one is asked first the next time.

        A 404 may come from a lagging replica, or a proxy without its server, so the rest are asked.
        """
        import httpx

        outcome: _Answer | RegistryTrouble
        not_found: list[_Answer] = []
        for url in list(self._urls):
            try:
                async with asyncio.timeout(span_seconds(self._settings.timeout)):
                    outcome = await self._exchange(url, path, body)
            except InputError as error:
                outcome = _trouble(_address(url), str(error).rstrip("."))
            except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
                outcome = _trouble(_address(url), _diagnose(error))
            if isinstance(outcome, _Answer) and outcome.status in (200, 409, 422):
                self._urls.sort(key=url.__ne__)
                return outcome
            if isinstance(outcome, _Answer) and outcome.status == 404:
                not_found.append(outcome)
        if not_found:  # a registry's own word, if there is one
            return max(not_found, key=lambda answer: bool(answer.failure.error_code))
        if isinstance(outcome, RegistryTrouble):
            raise outcome
        return outcome

    async def _exchange(self, url: SplitResult, path: str, body: dict[str, Any] | None) -> _Answer:
        import httpx

        headers = {"Accept": f"{_MEDIA_TYPE}, application/json", "Accept-Encoding": "identity"}
        headers |= self._login(url) | ({"Content-Type": _MEDIA_TYPE} if body else {})
        method, address = "POST" if body else "GET", _address(url)
        # Requests are rare, so no connection is kept.
        client = httpx.AsyncClient(
            verify=self._tls, trust_env=not is_loopback(url.hostname), timeout=None
        )
        data = bytearray()
        async with client, client.stream(method, address + path, headers=headers, json=body) as got:
            async for chunk in got.aiter_raw():
                data += chunk
                if len(data) > _LARGEST_REPLY:
                    raise InputError(f"its answer is over {_LARGEST_REPLY >> 20} MiB")
        return _Answer(address, got.status_code, bytes(data))

    def _login(self, url: SplitResult) -> dict[str, str]:
        """Files are read for each request, so a secret can be rotated."""
        settings = self._settings
        if settings.token or settings.token_file:
            token = _secret(settings.token, settings.token_file, "token file").strip()
            if not (token and token.isascii() and token.isprintable()):
                raise InputError("the registry's token must be one line of ASCII.")
            return {"Authorization": f"Bearer {token}"}
        if settings.username:
            password = _secret(settings.password, settings.password_file, "password file")
            pair = f"{settings.username}:{password}"
        elif url.username is not None:
            pair = f"{unquote(url.username)}:{unquote(url.password or '')}"
        else:
            return {}
        return {"Authorization": "Basic " + base64.b64encode(pair.encode()).decode()}


def _trouble(address: str, problem: str) -> RegistryTrouble:
    return RegistryTrouble(f"cannot use the schema registry at {address}: {problem}.")


def _subject_path(subject: str) -> str:
    return f"/subjects/{quote(subject, safe='')}"


def _address(url: SplitResult) -> str:
    """The URL without its login."""
    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"


def _secret(value: SecretStr | None, path: Path | None, what: str) -> str:
    return read_secret(path, what) if path else value.get_secret_value() if value else ""


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        is_group = isinstance(error, BaseExceptionGroup)
        error = error.exceptions[0] if is_group else error.__cause__ or error.__context__  # type: ignore[attr-defined]


def _diagnose(error: Exception) -> str:
    for cause in _causes(error):
        if isinstance(cause, TimeoutError):
            return "no answer within registry.timeout"
        if isinstance(cause, ssl.SSLCertVerificationError):
            cure = "Check registry.ca_file"
            return f"its certificate is not trusted ({cause.verify_message}). {cure}"
        if isinstance(cause, socket.gaierror):
            return "the host name is unknown. Check registry.url"
        if isinstance(cause, ConnectionRefusedError):
            return "connection refused. Check registry.url, or start one with deploy/local-registry"
    return (
        f"the connection failed ({type(error).__name__}). Check that it is up, http or https in "
        "registry.url, any proxy, and whether it wants registry.cert_file"
    )
