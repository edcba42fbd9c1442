"""Input messages that cannot be ticks, as they are written to the dead-letter topic."""

import base64
from dataclasses import dataclass
from typing import Annotated

import msgspec

from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.kafka.sending import Record
from intertick.ticks.messages.refusals import REASONS

DEAD_LETTER_REASONS = (*REASONS, "future_time", "bad_message", "bad_schema")

# A dead letter must itself fit in a record, even after JSON escaping.
_KEPT_BYTES = 65_536
_KEPT_KEY_BYTES = 256
_KEPT_ITEMS = 10_000
_KEPT_ERROR = 600
_ITEMS = "Of a message of several, those refused, counted from 1. The others were used."


class DeadLetter(msgspec.Struct):
    """An input message that was refused, whole or in part: why, its origin, and what it held."""

    reason: str
    error: str
    topic: str
    partition: int
    offset: int
    timestamp: int | None
    key: str | None
    size: int
    encoding: str
    value: str
    items: Annotated[list[int], msgspec.Meta(description=_ITEMS)] = []


@dataclass(frozen=True)
class Refusal:
    """An input message, or some items of one, that could not become ticks; and the first reason."""

    message: Message
    reason: str
    error: str
    items: tuple[int, ...] = ()

    @property
    def short_error(self) -> str:
        return self.error[:_KEPT_ERROR].encode(errors="replace").decode()

    def dead_letter(self, topic: str, partition: int) -> Record:
        key, value = self.message.key, self.message.value or b""
        try:
            encoding, text = "utf-8", value[:_KEPT_BYTES].decode()
        except UnicodeDecodeError:
            encoding, text = "base64", base64.b64encode(value[:_KEPT_BYTES]).decode()
        letter = DeadLetter(
            reason=self.reason,
            error=self.short_error,
            topic=topic,
            partition=partition,
            offset=self.message.offset,
            timestamp=None if self.message.timestamp == -1 else self.message.timestamp,
            key=None if key is None else key[:_KEPT_KEY_BYTES].decode(errors="replace"),
            size=len(value),
            encoding=encoding,
            value=text,
            items=list(self.items[:_KEPT_ITEMS]),
        )
        return f"{topic}/{partition}/{letter.offset}".encode(), msgspec.json.encode(letter)
