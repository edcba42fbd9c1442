"""The service's settings. Flags override INTERTICK_* variables, which override the TOML file."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from intertick.errors import InputError, quoted
from intertick.schema import Span, Validated, explain, span_ns, span_seconds, suggest
from intertick.service.settings.formats import Messages, Registry
from intertick.service.settings.security import Security


def checked_topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise InputError(
            f"{quoted(name)} is not a Kafka name; use up to 249 letters, digits, '.', '_' or '-'"
        )
    return name


def _checked_brokers(brokers: str) -> str:
    addresses = [address.strip() for address in brokers.split(",")]
    for address in addresses:
        match = re.fullmatch(
            r"(\[[0-9a-fA-F:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*\.?):(\d+)", address
        )
        if not match or not 0 < int(match[2]) < 65536:
            raise ValueError("write HOST:PORT, or several with commas, as in 127.0.0.1:9092")
    return ",".join(addresses)


Name = Annotated[str, AfterValidator(checked_topic)]


class Topics(Validated):
    state: Name | None = None
    dead_letters: Name | None = None
    compression: Literal["gzip", "snappy", "lz4", "zstd"] | None = None


class Timeouts(Validated):
    session: Span = "8s"
    request: Span = "15s"
    stall: Span = "2m"
    quiet: Span = "250ms"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 <= span_seconds(self.session) < span_seconds(self.request) <= 300:
            raise ValueError("session must be at least 1s, and request longer but at most 5m")
        return self


class Monitoring(Validated):
    host: str = "127.0.0.1"
    port: int | None = Field(None, ge=0, le=65_535)
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    calibration_window: int = Field(5_000, ge=100, le=1_000_000)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="INTERTICK_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True
    )

    brokers: Annotated[str, AfterValidator(_checked_brokers)] | None = None
    input: Name | None = None
    output: Name | None = None
    group: Name | None = None
    guarantee: Literal["exactly_once", "at_least_once"] = "exactly_once"
    start: Literal["earliest", "latest"] = "earliest"
    heartbeat: Span | None = None
    reorder: Span | None = None
    snapshot_interval: Span = "5s"
    messages: Messages = Messages()
    output_format: Literal["json", "avro"] = "json"
    registry: Registry = Registry()
    topics: Topics = Topics()
    security: Security = Security()
    timeouts: Timeouts = Timeouts()
    monitoring: Monitoring = Monitoring()

    @field_validator("heartbeat", "snapshot_interval")
    @classmethod
    def _check_interval(cls, span: str | None) -> str | None:
        if span and span_seconds(span) < 0.01:
            raise ValueError("must be at least 10ms")
        return span

    @field_validator("reorder")
    @classmethod
    def _check_window(cls, span: str | None) -> str | None:
        if span and span_seconds(span) > 60:
            raise ValueError("must be at most 1m")
        return span

    @property
    def reorder_ns(self) -> int:
        return span_ns(self.reorder) if self.reorder else 0

    def group_name(self) -> str:
        if self.input and self.output and not self.group:
            return f"intertick-{self.input}-{self.output}"
        return self.required("group")

    def state_topic(self) -> str:
        return self.topics.state or checked_topic(f"{self.group_name()}-state")

    def required(self, key: str) -> str:
        value = getattr(self, key)
        if value is None:
            raise InputError(f"give --{key}, or set {key} in the service config.")
        return value


def load_settings(path: Path | None = None, **flags: Any) -> Settings:
    """Merge the file, variables and `flags`: top-level keys or tables, None if not given."""
    from_file = _read_file(path) if path else {}

    class Layered(Settings):
        @classmethod
        def settings_customise_sources(
            cls,
            settings_cls: type[BaseSettings],
            init_settings: PydanticBaseSettingsSource,
            env_settings: PydanticBaseSettingsSource,
            *others: Any,
            **named_others: Any,
        ) -> tuple[Any, ...]:
            return init_settings, env_settings, lambda: from_file

    try:
        return Layered(**{key: value for key, value in flags.items() if value is not None})
    except (ValidationError, SettingsError) as error:
        problem = explain(error) if isinstance(error, ValidationError) else str(error)
        places = f"{path}, the flags" if path else "the flags"
        raise InputError(f"{problem}. Check {places} and any INTERTICK_ variables.") from None


def _read_file(path: Path) -> dict[str, Any]:
    from intertick.engine.config import read_toml  # imports numba, which `watch` does not need

    table = read_toml(path, "service config")
    known = list(Settings.model_fields)
    for key in table:
        if key not in known:
            raise InputError(f"{path}: unknown key {quoted(key)}; {suggest(key, known)}")
    return table
