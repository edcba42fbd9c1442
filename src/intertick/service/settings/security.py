"""The [security] table: TLS and the login to Kafka."""

from pathlib import Path
from typing import Literal, Self

from pydantic import SecretStr, model_validator

from intertick.schema import Validated


class Security(Validated):
    tls: bool | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @model_validator(mode="after")
    def _check(self) -> Self:
        login = [self.mechanism, self.username, self.password or self.password_file]
        if any(login) and not all(login):
            raise ValueError("SASL needs mechanism, username, and password or password_file")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.tls is False and self.uses_tls:
            raise ValueError("tls is false but a certificate is given; remove one of them")
        return self
