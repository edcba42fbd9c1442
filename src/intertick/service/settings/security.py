"""The [security] table: TLS and the login to Kafka."""

import re
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator, model_validator

from intertick.errors import quoted
from intertick.schema import Validated
from intertick.service.credentials import is_loopback

Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"]


class OAuth(Validated):
    """Where OAUTHBEARER's token comes from: an endpoint, or a file that another program renews."""

    token_url: str | None = None
    client_id: str | None = None
    client_secret: SecretStr | None = None
    client_secret_file: Path | None = None
    scope: str | None = None
    audience: str | None = None
    ca_file: Path | None = None
    token_file: Path | None = None
    extensions: dict[str, str] = {}  # noqa: RUF012

    @field_validator("token_url")
    @classmethod
    def _check_url(cls, text: str | None) -> str | None:
        if text is None:
            return None
        try:
            url = urlsplit(text)
            is_whole = url.scheme in ("http", "https") and url.hostname and url.port != 0
        except ValueError:
            is_whole = False
        if not is_whole or not re.fullmatch(r"[!-~]+", text):
            raise ValueError("write a URL such as https://login.example.com/oauth2/token")
        if "@" in url.netloc:
            raise ValueError("give the login as client_id and client_secret, not in the URL")
        if url.scheme == "http" and not is_loopback(url.hostname):
            raise ValueError("use https, since http would send the client secret in the clear")
        return text

    @field_validator("extensions")
    @classmethod
    def _check_extensions(cls, extensions: dict[str, str]) -> dict[str, str]:
        for name, value in extensions.items():
            if not re.fullmatch(r"[A-Za-z]+", name) or name == "auth":
                raise ValueError(f"{quoted(name)} is not allowed; a name is letters, and not auth")
            if not re.fullmatch(r"[ -~]+", value):
                raise ValueError(f"the value of {name} must be printable ASCII, and not empty")
        return extensions

    @model_validator(mode="after")
    def _check(self) -> Self:
        secret = self.client_secret or self.client_secret_file
        client = [self.token_url, self.client_id, secret]
        for_endpoint = [*client, self.scope, self.audience, self.ca_file]
        if self.token_file and any(for_endpoint):
            raise ValueError("token_file goes with no other key but extensions")
        if any(for_endpoint) and not all(client):
            raise ValueError(
                "client credentials need token_url, client_id, and client_secret or "
                "client_secret_file"
            )
        if self.client_secret and self.client_secret_file:
            raise ValueError("give client_secret or client_secret_file, not both")
        return self


class Security(Validated):
    tls: bool | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None
    mechanism: Mechanism | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    oauth: OAuth = OAuth()
    aws_region: str | None = None

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file or self.mechanism == "AWS_MSK_IAM")

    @field_validator("aws_region")
    @classmethod
    def _check_region(cls, region: str | None) -> str | None:
        if region is not None and not re.fullmatch(r"[a-z]+(-[a-z]+)+-[0-9]+", region):
            raise ValueError(f"{quoted(region)} is not a region such as us-east-1")
        return region

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.mechanism == "OAUTHBEARER":
            if not (self.oauth.token_url or self.oauth.token_file):
                raise ValueError("OAUTHBEARER needs oauth.token_url or oauth.token_file")
        elif self.oauth != OAuth():
            raise ValueError('oauth needs mechanism = "OAUTHBEARER"')
        if (self.mechanism == "AWS_MSK_IAM") != bool(self.aws_region):
            raise ValueError('mechanism = "AWS_MSK_IAM" and aws_region need each other')
        account = [self.username, self.password or self.password_file]
        if self.mechanism in ("OAUTHBEARER", "AWS_MSK_IAM"):
            if any(account):
                raise ValueError(f"{self.mechanism} takes no username or password")
        elif any(login := [self.mechanism, *account]) and not all(login):
            raise ValueError("SASL needs mechanism, username, and password or password_file")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        return self

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.tls is False and self.mechanism == "AWS_MSK_IAM":
            raise ValueError("AWS_MSK_IAM needs TLS; remove tls = false")
        if self.tls is False and self.uses_tls:
            raise ValueError("tls is false but a certificate is given; remove one of them")
        return self
