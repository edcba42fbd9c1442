"""The [messages] and [registry] tables: how ticks are read, and where schemas are kept."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from intertick.schema import Span, Validated
from intertick.service.settings.descriptor_sets import packed_descriptor_set
from intertick.ticks.options import ReadOptions

_NOT_FOR_FILES = {
    "format",
    "descriptor_set",
    "message_type",
    "refused_schema_ids",
    "max_bytes",
    "max_ahead",
}


class Messages(Validated):
    """How input messages become ticks. A checkpoint stores these, for recovery to reuse."""

    format: Literal["json", "avro", "protobuf"] = "json"
    # Given as a path, and kept as the file's contents.
    descriptor_set: Annotated[str, AfterValidator(packed_descriptor_set)] | None = None
    message_type: str | None = None
    refused_schema_ids: tuple[int, ...] = ()
    layout: str = "auto"
    fields: dict[str, str] | None = None
    timezone: str | None = None
    time_format: str | None = None
    decimal: Literal[".", ","] | None = None
    fractions: int | None = None
    running_volume: bool = False
    trade_types: list[str] | None = None
    max_bytes: int = Field(65_536, ge=64, le=1 << 20)
    max_ahead: Span = "1m"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.format != "protobuf" and (self.descriptor_set or self.message_type):
            raise ValueError('descriptor_set and message_type need format = "protobuf"')
        if self.message_type and not self.descriptor_set:
            raise ValueError("message_type needs descriptor_set")
        if self.format == "json" and self.refused_schema_ids:
            raise ValueError("refused_schema_ids is for Avro and Protobuf")
        if self.format != "json" and self.decimal == ",":
            raise ValueError(f'decimal = "," would misread the numbers of {self.format}')
        return self

    @property
    def needs_registry(self) -> bool:
        return self.format != "json" and not self.message_type

    def as_options(self) -> ReadOptions:
        """The options with which a file of the same lines gives the same ticks."""
        shared = self.model_dump(exclude={"fields", *_NOT_FOR_FILES})
        return ReadOptions(columns=self.fields or None, **shared)


class Registry(Validated):
    url: SecretStr | None = None  # a secret, since it may hold a password
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    token: SecretStr | None = None
    token_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None
    timeout: Span = "10s"
    unknown_id_wait: Span = "30s"

    def urls(self) -> list[SplitResult]:
        text = self.url.get_secret_value().strip() if self.url else ""
        return [_checked_url(each) for each in re.split(r",\s*(?=https?://)", text) if each]

    @model_validator(mode="after")
    def _check(self) -> Self:
        urls = self.urls()
        if bool(self.username) != bool(self.password or self.password_file):
            raise ValueError("a login needs username, and password or password_file")
        in_url = any(url.username is not None for url in urls)
        logins = [in_url, self.password, self.password_file, self.token, self.token_file]
        if sum(map(bool, logins)) > 1:
            raise ValueError(
                "give only one of password, password_file, token, token_file and a login in the url"
            )
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and any(url.scheme != "https" for url in urls):
            raise ValueError("a certificate is given, so url must begin with https://")
        return self


def _checked_url(text: str) -> SplitResult:
    """The error never quotes the text."""
    try:
        url = urlsplit(text)
        is_plain = not (url.query or url.fragment or re.search(r"[@,\s]", url.path))
        if url.scheme in ("http", "https") and url.hostname and url.port != 0 and is_plain:
            return url
    except ValueError:
        pass
    raise ValueError(
        "write url as in https://registry.example.com:8081, or several with commas; in a password "
        "inside it, percent-encode / ? # [ ] and @"
    )
