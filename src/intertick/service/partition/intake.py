"""Decode input messages into ticks. A message that cannot be a tick becomes a dead letter."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter
from typing import Annotated, Any

import msgspec

from intertick.schema import span_ns
from intertick.service.dead_letters import Refusal
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.settings import Messages
from intertick.ticks.limits import MAX_JSON_DEPTH
from intertick.ticks.messages.codec import BadMessage, TickMessage, message_decoder
from intertick.ticks.tick import Tick, clean_symbol
from intertick.ticks.time.instants import LATEST, MODERN

# Messages are decoded in runs of this many, so a bad one sends only its run down the slow path.
_RUN = 256


@dataclass
class Decoded:
    ticks: list[Tick] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    not_trades: int = 0

    def reasons(self) -> Counter[str]:
        return Counter(refusal.reason for refusal in self.refusals)


class _PlainTick(TickMessage):
    """A message whose time is already in nanoseconds, so that it can be used as a Tick as it is."""

    time: Annotated[int, msgspec.Meta(ge=MODERN, lt=LATEST)]
    price: Annotated[float, msgspec.Meta(gt=0)]


_decode_plain = msgspec.json.Decoder(_PlainTick).decode


class Intake:
    """Decodes messages, and refuses bad ones.

    The result depends on the record alone, never on the wall clock, so recovery gets the same one.
    """

    def __init__(self, rules: Messages) -> None:
        self.rules = rules
        self._decode = message_decoder(rules.layout, rules.fields, rules.timezone)
        self._max_ahead = span_ns(rules.max_ahead)
        self._takes_own = rules.layout in ("auto", "generic") and not rules.fields
        # Nothing this short is nested deeply enough to be refused.
        self._plain_bytes = min(rules.max_bytes, 8 * MAX_JSON_DEPTH)

    def decode(self, messages: Sequence[Message]) -> Decoded:
        decoded = Decoded()
        for start in range(0, len(messages), _RUN):
            run = messages[start : start + _RUN]
            if self._takes_own and (ticks := self._all_plain(run)):
                decoded.ticks += ticks
            else:
                self._one_by_one(run, decoded)
        return decoded

    def _all_plain(self, messages: Sequence[Message]) -> list[Any] | None:
        """The fast path, at a third of the cost of `_one_by_one`.

        Returns None if any message would need converting or refusing.
        """
        values = list(map(attrgetter("value"), messages))
        try:
            if max(map(len, values)) > self._plain_bytes:
                return None
            ticks = list(map(_decode_plain, values))
            limit = min(map(attrgetter("timestamp"), messages)) * 1_000_000 + self._max_ahead
        except (msgspec.DecodeError, ValueError, TypeError, RecursionError):
            return None
        symbols = list(set(map(attrgetter("symbol"), ticks)))
        is_clean = list(map(clean_symbol, symbols)) == symbols
        return ticks if is_clean and max(map(attrgetter("time"), ticks)) <= limit else None

    def _one_by_one(self, messages: Sequence[Message], decoded: Decoded) -> None:
        for message in messages:
            try:
                tick = self._tick(message)
            except BadMessage as bad:
                decoded.refusals.append(Refusal(message, bad.reason, bad.detail))
                continue
            if tick is None:
                decoded.not_trades += 1
            else:
                decoded.ticks.append(tick)

    def _tick(self, message: Message) -> Tick | None:
        value, stamp, rules = message.value or b"", message.timestamp or 0, self.rules
        if len(value) > rules.max_bytes:
            raise BadMessage("too_large", f"larger than messages.max_bytes, {rules.max_bytes}")
        if (tick := self._decode(value)) is None:
            return None
        if not 0 < tick.price < inf:
            raise BadMessage("bad_price", f"the price {tick.price} is not positive and finite")
        if stamp > 0 and tick.time - stamp * 1_000_000 > self._max_ahead:
            # If accepted, it would make the engine skip the symbol's next ticks as late.
            error = f"more than {rules.max_ahead} ahead of the record's timestamp"
            raise BadMessage("future_time", error)
        return tick
