"""Decode input messages into ticks. A message that cannot be a tick becomes a dead letter."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import Any

import msgspec

from intertick.errors import InputError
from intertick.schema import span_ns
from intertick.service.dead_letters import Refusal
from intertick.service.formats import Formats
from intertick.service.formats.binary import BinaryReader
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.logs import log
from intertick.service.settings import Messages
from intertick.ticks.messages.book import Book
from intertick.ticks.messages.framing import without_json_frame
from intertick.ticks.messages.parsing import floats_as_text
from intertick.ticks.messages.reader import SHALLOW_BYTES, MessageReader, Read
from intertick.ticks.messages.refusals import BadMessage, as_settings
from intertick.ticks.tick import Tick, clean_symbol

# Messages are decoded in runs of this many, so a bad one sends only its run down the slow path.
_RUN = 256
# A document may be hundreds of times its bytes, so larger messages are decoded one at a time.
_SMALL_BYTES = 1024


@dataclass
class Decoded:
    ticks: list[Tick] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    not_trades: int = 0

    def add(self, message: Message, read: Read) -> None:
        self.ticks += read.ticks
        if read.faults:
            self.refusals.append(_refusal(message, read.faults, read.items))
        elif not read.ticks:
            self.not_trades += 1

    def reasons(self) -> Counter[str]:
        return Counter(refusal.reason for refusal in self.refusals)


class Intake:
    """Decodes messages, and refuses bad ones.

    The result depends on the records, `rules` and the book alone, never on the wall clock, so
    recovery gets the same one.
    """

    def __init__(
        self, rules: Messages, book: Book | None = None, allow_negative_prices: bool = False
    ) -> None:
        self.rules = rules
        try:
            self._reader = MessageReader(rules.as_options(), book, _warn, self._check)
        except InputError as error:
            raise InputError(as_settings(str(error))) from None
        self._lowest_price = -inf if allow_negative_prices else 0.0
        self._max_ahead = span_ns(rules.max_ahead)
        self._latest: float = inf  # the latest time that the message in hand may have
        self._plain_bytes = min(rules.max_bytes, SHALLOW_BYTES)
        self._binary = None if rules.format == "json" else BinaryReader(rules)

    async def prepare(
        self, messages: Sequence[Message], formats: Formats, recovering: bool = False
    ) -> None:
        """Fetch whatever `decode` will need for these messages, waiting out any outage.

        A schema id that is given up on joins `rules`. So it is committed with its dead letters, and
        recovery refuses it too, even if the registry has it by then. The worker then finds that the
        rules differ from its settings, and goes back to those with a snapshot.
        """
        if not (self._binary and messages):
            return
        if given_up := await self._binary.prepare(messages, formats.tick_schemas, not recovering):
            log("gave up on unknown schema ids", logging.WARNING, ids=sorted(given_up)[:10])
            refused = (*self.rules.refused_schema_ids, *sorted(given_up))
            self.rules = self.rules.model_copy(update={"refused_schema_ids": refused})

    def decode(self, messages: Sequence[Message]) -> Decoded:
        decoded = Decoded()
        for start in range(0, len(messages), _RUN):
            run = messages[start : start + _RUN]
            if self._binary:
                self._decode_binary(self._binary, run, decoded)
            elif ticks := self._all_plain(run):
                self._reader.add_quotes(ticks)
                decoded.ticks += ticks
            else:
                self._one_by_one(run, decoded)
        return decoded

    def _all_plain(self, messages: Sequence[Any]) -> list[Any] | None:
        """The fast path, at a third of the cost of `_one_by_one`.

        Returns None if any message would need converting or refusing, or lacks a value or a
        timestamp.
        """
        values = [message.value for message in messages]
        try:
            if self._reader.own is None or max(map(len, values)) > self._plain_bytes:
                return None
            if values[0][:1] == b"\0":
                values = list(map(without_json_frame, values))
            return self._if_usable(list(map(self._reader.own.as_tick, values)), messages)
        except (msgspec.DecodeError, ValueError, TypeError, RecursionError):
            return None

    def _if_usable(self, ticks: list[Any], messages: Sequence[Any]) -> list[Any] | None:
        """Raises TypeError if a message has no timestamp."""
        limit = min([each.timestamp for each in messages]) * 1_000_000 + self._max_ahead
        symbols = list({tick.symbol for tick in ticks})
        is_clean = list(map(clean_symbol, symbols)) == symbols
        return ticks if is_clean and max([tick.time for tick in ticks]) <= limit else None

    def _one_by_one(self, messages: Sequence[Message], decoded: Decoded) -> None:
        reader, most = self._reader, self.rules.max_bytes
        for message in messages:
            value = message.value or b""
            if len(value) > most:
                error = f"larger than messages.max_bytes, {most}"
                decoded.refusals.append(Refusal(message, "too_large", error))
                continue
            stamp = message.timestamp or 0
            self._latest = latest = stamp * 1_000_000 + self._max_ahead if stamp > 0 else inf
            tick = reader.own_tick(value)
            if tick and tick.price > 0 and tick.time <= latest:
                decoded.ticks.append(tick)
                continue
            decoded.add(message, reader.read(value))

    def _decode_binary(
        self, binary: BinaryReader, messages: Sequence[Message], decoded: Decoded
    ) -> None:
        reader, values = self._reader, [message.value or b"" for message in messages]
        documents: Iterable[Any] = map(binary.document, values)
        if reader.own and max(map(len, values)) <= _SMALL_BYTES:
            documents = list(documents)
            with suppress(msgspec.ValidationError, TypeError):
                if ticks := self._if_usable(reader.own.as_ticks(documents), messages):
                    reader.add_quotes(ticks)
                    decoded.ticks += ticks
                    return
        for message, document in zip(messages, documents, strict=True):
            if type(document) not in (dict, list, BadMessage):
                document = BadMessage("bad_message", "not a record or a list of records")
            if type(document) is BadMessage:
                decoded.refusals.append(Refusal(message, document.reason, document.detail))
                continue
            stamp = message.timestamp or 0
            self._latest = stamp * 1_000_000 + self._max_ahead if stamp > 0 else inf
            decoded.add(message, reader.read_document(floats_as_text(document)))

    def _check(self, tick: Tick) -> None:
        if not self._lowest_price < tick.price < inf:
            cure = " (cleaning.allow_negative_prices admits it)" if -inf < tick.price <= 0 else ""
            raise BadMessage(
                "bad_price", f"the price {tick.price} is not positive and finite{cure}"
            )
        if tick.time > self._latest:
            # If accepted, it would make the engine skip the symbol's next ticks as late.
            error = f"more than {self.rules.max_ahead} ahead of the record's timestamp"
            raise BadMessage("future_time", error)


def _refusal(message: Message, faults: Sequence[tuple[int, BadMessage]], items: int) -> Refusal:
    item, first = faults[0]
    if items == 1:
        return Refusal(message, first.reason, as_settings(first.detail))
    error = f"item {item} of {items}: {as_settings(first.detail)}"
    return Refusal(message, first.reason, error, tuple(item for item, _ in faults))


def _warn(doubt: str) -> None:
    log("messages may be misread", logging.WARNING, doubt=as_settings(doubt))
