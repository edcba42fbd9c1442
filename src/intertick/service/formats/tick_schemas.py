"""Finding the decoder of each schema id, and deciding about an id that the registry lacks."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from intertick.errors import quoted
from intertick.schema import span_seconds
from intertick.service.formats.extras import require_extra
from intertick.service.formats.registry import RegistryClient, RegistryTrouble, Schema
from intertick.service.formats.values import NAME_KEY, Decoder, UnusableSchema
from intertick.service.formats.waits import Waits
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.settings import Messages, Settings
from intertick.ticks.messages.refusals import BadMessage

_MOST_CACHED = 256
# An unknown id on more messages than this is a feed's, and no stray.
MOST_STRAYS = 10


def refusing(detail: str) -> Decoder:
    def refuse(value: bytes) -> Any:
        raise BadMessage("bad_schema", detail)

    return refuse


def wants_names(rules: Messages) -> bool:
    return any(path.endswith(NAME_KEY) for path in (rules.fields or {}).values())


class TickSchemas:
    """An id's schema never changes, so a decoder is kept until room is needed."""

    def __init__(
        self, settings: Settings, registry: Callable[[], RegistryClient], waits: Waits
    ) -> None:
        self._registry, self._waits = registry, waits
        self._subject = f"{settings.input}-value"
        self._patience = span_seconds(settings.registry.unknown_id_wait)
        self._decoders: dict[tuple[Any, ...], Decoder] = {}
        self._strays: dict[int, set[tuple[int, int | None]]] = {}  # the messages given up on

    async def find(
        self,
        ids: set[int],
        rules: Messages,
        carrying: Callable[[int], Sequence[Message]] | None,
    ) -> Mapping[int, Decoder]:
        """The decoder of each id, except those that are given up on. Waits out any outage.

        Args:
            carrying: Gives the messages with an id. If None, no id is given up on.
        """
        manner = rules.format, rules.descriptor_set, wants_names(rules)
        found = {each: self._decoders.get((each, *manner)) for each in ids}
        first_missed: dict[int, float] = {}

        async def attempt() -> None:
            for each in sorted(each for each in ids if not found[each]):
                try:
                    schema = await self._registry().schema(each)
                except RegistryTrouble:
                    first_missed.clear()  # one that is just back may not have loaded its schemas
                    raise
                if schema:
                    found[each] = self._decoder(each, schema, rules)
                    _keep(self._decoders, (each, *manner), found[each])
                    first_missed.pop(each, None)
                else:
                    first_missed.setdefault(each, time.monotonic())
            if first_missed:
                await self._give_up(first_missed, carrying)

        if not all(found.values()):
            require_extra(rules.format)
            await self._waits.outlast(attempt)
        return {each: decoder for each, decoder in found.items() if decoder}

    def _decoder(self, schema_id: int, schema: Schema, rules: Messages) -> Decoder:
        if schema.kind != rules.format.upper():
            kind = quoted(schema.kind.lower())
            return refusing(f"schema {schema_id} is {kind}, but messages.format is {rules.format}")
        try:
            if rules.format == "avro":
                from intertick.service.formats.avro_reading import AvroDecoder

                return AvroDecoder(schema, wants_names(rules))
            from intertick.service.formats.protobuf_reading import ProtobufDecoder

            return ProtobufDecoder.of_schema(schema, rules.descriptor_set, wants_names(rules))
        except UnusableSchema as error:
            return refusing(f"schema {schema_id} {error}")
        except ValueError as error:
            raise RegistryTrouble(
                f"cannot read schema {schema_id} from the registry at {self._registry().address}: "
                f"{str(error)[:200]}. {_way_out(schema_id)}"
            ) from None

    async def _give_up(
        self, first_missed: dict[int, float], carrying: Callable[[int], Sequence[Message]] | None
    ) -> None:
        """Raises RegistryTrouble unless all these ids are shown to be strays."""

        def keep_waiting(schema_id: int, why: str) -> RegistryTrouble:
            address = self._registry().address
            return RegistryTrouble(f"the registry at {address} has no schema {schema_id}{why}")

        first = min(first_missed)
        if carrying is None:
            raise keep_waiting(
                first, ", with which published ticks were read. Check registry.url, or restore it."
            )
        strays = {}
        for each in first_missed:
            these = {(message.offset, message.timestamp) for message in carrying(each)}
            strays[each] = these | self._strays.get(each, set())
            if len(strays[each]) > MOST_STRAYS:
                raise keep_waiting(
                    each, f", which many messages have. Check registry.url. {_way_out(each)}"
                )
        if not self._decoders and not await self._registry().has_subject(self._subject):
            raise keep_waiting(
                first, f" and no subject {self._subject}. Check registry.url. {_way_out(first)}"
            )
        if time.monotonic() - max(first_missed.values()) < self._patience:
            raise keep_waiting(first, ". Asking again until registry.unknown_id_wait has passed.")
        for each, messages in strays.items():
            _keep(self._strays, each, messages)


def _way_out(schema_id: int) -> str:
    return f"To make its messages dead letters, set messages.refused_schema_ids = [{schema_id}]."


def _keep(cache: dict[Any, Any], key: Any, value: Any) -> None:
    cache[key] = value
    if len(cache) > _MOST_CACHED:
        del cache[next(iter(cache))]
