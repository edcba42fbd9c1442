"""One partition's Avro or Protobuf messages as documents."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

from intertick.service.formats.extras import require_extra
from intertick.service.formats.tick_schemas import TickSchemas, refusing, wants_names
from intertick.service.formats.values import Decoder
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.settings import Messages
from intertick.ticks.messages.framing import HEADER_BYTES, header, schema_id_of
from intertick.ticks.messages.refusals import BadMessage


def named_type_decoder(rules: Messages) -> Decoder | None:
    """The decoder of `messages.message_type`, if that is set."""
    if not (rules.descriptor_set and rules.message_type):
        return None
    require_extra("protobuf")
    from intertick.service.formats.protobuf_reading import ProtobufDecoder

    return ProtobufDecoder.of_type(rules.descriptor_set, rules.message_type, wants_names(rules))


class BinaryReader:
    def __init__(self, rules: Messages) -> None:
        self._rules = rules
        self._refused = set(rules.refused_schema_ids)
        self._named_type = named_type_decoder(rules)
        self._decoders: dict[bytes, Decoder] = {}  # by header, for the batch that was prepared

    async def prepare(
        self, messages: Sequence[Message], schemas: TickSchemas, may_give_up: bool
    ) -> set[int]:
        """Find these messages' schemas. Returns the ids that were newly given up on."""
        most = self._rules.max_bytes
        values = [message.value for message in messages]
        heads = {value[:HEADER_BYTES] for value in values if value and len(value) <= most}
        ids = {each for each in map(schema_id_of, heads) if each is not None}
        # Registries count from 1, in a signed integer.
        wanted = {each for each in ids - self._refused if 0 < each < 2**31}

        @cache
        def by_id() -> dict[int | None, list[Message]]:
            groups = defaultdict(list)
            for message in messages:
                groups[schema_id_of(message.value or b"")].append(message)
            return groups

        if self._named_type:
            found = dict.fromkeys(wanted, self._named_type)
        else:
            carrying = (lambda each: by_id()[each]) if may_give_up else None
            found = dict(await schemas.find(wanted, self._rules, carrying))
        self._decoders = {
            header(each): found.get(each) or refusing(f"schema {each} is unknown or refused")
            for each in ids
        }
        self._refused |= (given_up := wanted - found.keys())
        return given_up

    def document(self, value: bytes | None) -> Any:
        """The message's document, or else the BadMessage that says why it has none."""
        try:
            if not value:
                raise BadMessage("bad_message", "the message is empty")
            if len(value) > self._rules.max_bytes:
                most = self._rules.max_bytes
                raise BadMessage("too_large", f"larger than messages.max_bytes, {most}")
            return (self._decoders.get(value[:HEADER_BYTES]) or self._unframed(value))(value)
        except BadMessage as fault:
            return fault.with_traceback(None)

    def _unframed(self, value: bytes) -> Decoder:
        if schema_id_of(value) is not None:
            raise RuntimeError("a message was decoded without being prepared")
        if self._named_type:
            return self._named_type
        if value.lstrip()[:1] in (b"{", b"["):
            cure = f"It looks like JSON, but messages.format is {self._rules.format}"
        elif self._rules.format == "protobuf":
            cure = "Protobuf without that needs messages.message_type"
        else:
            cure = "Write it with a schema registry's serialiser"
        raise BadMessage("bad_message", f"it does not begin with a zero byte and an id. {cure}")
