"""Write intertick's own tick message in the format that the service is set to read."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import polars as pl

from intertick.errors import InputError
from intertick.service.formats import avro_schemas, protobuf_ticks
from intertick.service.formats.extras import require_extra
from intertick.service.formats.registry import RegistryClient, Schema
from intertick.service.settings import Settings
from intertick.ticks.messages.framing import header
from intertick.ticks.messages.own import encode_ticks
from intertick.ticks.tick import COLUMNS

Encode = Callable[[pl.DataFrame], list[bytes]]


class TickWriter:
    """The constructor checks the settings."""

    def __init__(self, settings: Settings) -> None:
        rules = settings.messages
        self._format, self._registry = rules.format, None
        if rules.format != "json":
            require_extra(rules.format)
        if rules.message_type not in (None, protobuf_ticks.TICK_TYPE):
            raise InputError(
                f"feed writes {protobuf_ticks.TICK_TYPE}, which the service would misread as "
                f"{rules.message_type}. Leave out messages.message_type and descriptor_set."
            )
        if rules.needs_registry:
            self._registry = RegistryClient(
                settings.registry, f'messages.format = "{rules.format}"'
            )

    async def encoder(self, topic: str) -> Encode:
        """Register the schema, if the format needs that."""
        if self._format == "json":
            return encode_ticks
        if self._registry is None:
            return partial(_each_row, protobuf_ticks.tick_writer(b""))
        if self._format == "protobuf":
            schema = Schema("PROTOBUF", protobuf_ticks.serialized_tick_schema())
            schema_id = await self._registry.register(f"{topic}-value", schema)
            first_message = b"\0"
            return partial(_each_row, protobuf_ticks.tick_writer(header(schema_id) + first_message))
        from fastavro import parse_schema

        from intertick.service.formats.avro_writing import framed

        own = avro_schemas.tick_schema()
        schema_id = await self._registry.register(f"{topic}-value", Schema("AVRO", json.dumps(own)))
        return partial(_each_row, partial(framed, schema_id, parse_schema(own)))


def _each_row(write: Callable[[dict[str, Any]], bytes], ticks: pl.DataFrame) -> list[bytes]:
    own = ticks.select(name for name in COLUMNS if name in ticks.columns)
    return list(map(write, own.with_columns(pl.col("time").dt.epoch("ns")).iter_rows(named=True)))
