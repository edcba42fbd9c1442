"""Decode input messages into ticks. A message that cannot be a tick becomes a dead letter."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import msgspec

from intertick.errors import InputError
from intertick.schema import span_ns
from intertick.service.dead_letters import Refusal
from intertick.service.formats import Formats
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.logs import log
from intertick.service.settings import Messages
from intertick.ticks.messages.book import Book
from intertick.ticks.messages.reader import SHALLOW_BYTES, MessageReader
from intertick.ticks.messages.refusals import BadMessage, as_settings
from intertick.ticks.tick import Tick, clean_symbol

# Messages are decoded in runs of this many, so a bad one sends only its run down the slow path.
_RUN = 256


@dataclass
class Decoded:
    ticks: list[Tick] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    not_trades: int = 0

    def reasons(self) -> Counter[str]:
        return Counter(refusal.reason for refusal in self.refusals)


class Intake:
    """Decodes messages, and refuses bad ones.

    The result depends on the records and the book alone, never on the wall clock, so recovery gets
    the same one.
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

    async def prepare(self, messages: Sequence[Message], formats: Formats) -> None:
        """Fetch whatever `decode` will need for these messages, waiting out any outage."""

    def decode(self, messages: Sequence[Message]) -> Decoded:
        decoded = Decoded()
        for start in range(0, len(messages), _RUN):
            run = messages[start : start + _RUN]
            if ticks := self._all_plain(run):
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
            ticks = list(map(self._reader.own.as_tick, values))
            limit = min([each.timestamp for each in messages]) * 1_000_000 + self._max_ahead
        except (msgspec.DecodeError, ValueError, TypeError, RecursionError):
            return None
        symbols = list({tick.symbol for tick in ticks})
        is_clean = list(map(clean_symbol, symbols)) == symbols
        return ticks if is_clean and max([tick.time for tick in ticks]) <= limit else None

    def _one_by_one(self, messages: Sequence[Message], decoded: Decoded) -> None:
        reader, most = self._reader, self.rules.max_bytes
        for message in messages:
            value, stamp = message.value or b"", message.timestamp or 0
            if len(value) > most:
                error = f"larger than messages.max_bytes, {most}"
                decoded.refusals.append(Refusal(message, "too_large", error))
                continue
            self._latest = latest = stamp * 1_000_000 + self._max_ahead if stamp > 0 else inf
            tick = reader.own_tick(value)
            if tick and tick.price > 0 and tick.time <= latest:
                decoded.ticks.append(tick)
                continue
            ticks, faults, items = reader.read(value)
            decoded.ticks += ticks
            if faults:
                decoded.refusals.append(_refusal(message, faults, items))
            elif not ticks:
                decoded.not_trades += 1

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
