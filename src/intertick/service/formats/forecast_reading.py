"""Read the output topic's records, in JSON or in Avro, as the same dicts."""

import json
import time
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from intertick.errors import InputError
from intertick.service.formats.avro_schemas import FIELDS_ATTRIBUTE, HEARTBEAT_FIELDS, avro_name
from intertick.service.formats.extras import require_extra
from intertick.service.formats.registry import RegistryClient, RegistryTrouble, Schema
from intertick.service.formats.values import UnusableSchema
from intertick.service.settings.formats import Registry
from intertick.ticks.messages.framing import schema_id_of
from intertick.ticks.time.instants import rfc_3339

_MOST_CACHED = 256
_RETRY_SECONDS = 2.0

_Read = Callable[[bytes], dict[str, Any]]


class ForecastReader:
    """`problem` says why the last schema that was needed could not be had, if it could not."""

    def __init__(self, settings: Registry | None = None) -> None:
        self.problem: str | None = None
        self._settings = settings or Registry()
        self._registry: RegistryClient | None = None
        self._readers: dict[int | None, _Read] = {}
        self._next_try = 0.0

    async def prepare(self, values: Iterable[bytes]) -> None:
        """Fetch the schemas of these values, unless the registry has just failed."""
        ids = {each for each in map(schema_id_of, values) if each is not None}
        if len(self._readers) > _MOST_CACHED:
            self._readers.clear()
        if time.monotonic() < self._next_try:
            return
        for each in ids - self._readers.keys():
            try:
                self._readers[each], self.problem = await self._reader(each), None
            except (InputError, RegistryTrouble) as error:
                self.problem, self._next_try = str(error), time.monotonic() + _RETRY_SECONDS
                return
            except (ValueError, LookupError, TypeError, AttributeError, UnusableSchema):
                self.problem = f"schema {each} is not one of forecasts at this registry.url."

    def read(self, value: bytes) -> dict[str, Any] | None:
        """None if it cannot be read."""
        try:
            if reader := self._readers.get(schema_id_of(value)):
                return reader(value)
            return msgspec.json.decode(value, type=dict)
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            return None

    async def _reader(self, schema_id: int) -> _Read:
        if self._registry is None:
            purpose = "the topic holds Avro, and reading that"
            registry = RegistryClient(self._settings, purpose)
            require_extra("avro")
            self._registry = registry
        if (schema := await self._registry.schema(schema_id)) is None:
            raise LookupError(schema_id)
        return _avro_reader(schema)


def _avro_reader(schema: Schema) -> _Read:
    from intertick.service.formats.avro_reading import AvroDecoder

    listed = json.loads(schema.text)[FIELDS_ATTRIBUTE]
    names = {name: [(each, avro_name(each)) for each in fields] for name, fields in listed.items()}
    decode = AvroDecoder(schema)

    def read(value: bytes) -> dict[str, Any]:
        record = decode(value)
        forecast = {name: record[name] for name in ("symbol", "time", "forecaster", "model_id")}
        if type(record["time"]) is int:
            forecast["time"] = rfc_3339(record["time"])
        forecast["seq"] = record["seq"]
        forecast |= {name: record[stored] for name, stored in names[record["forecaster"]]}
        if record["heartbeat"]:
            forecast |= {name: record[name] for name in HEARTBEAT_FIELDS}
        return forecast

    return read
