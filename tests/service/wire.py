"""What the tests of wire formats share: the registry, Confluent's serialisers, and an intake."""

import json
import uuid
from io import BytesIO
from types import SimpleNamespace

import fastavro
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from intertick.service.formats import Formats
from intertick.service.outages import Outages
from intertick.service.partition.intake import Intake
from intertick.service.settings import load_settings
from intertick.ticks.messages.framing import header
from tests.needs import lacking
from tests.service.broker import missing_tools
from tests.service.registry import Registry

TIME = 1_709_821_800_123_456_789
_RUNNING = pytest.StashKey()


@pytest.fixture(name="registry")
def registry_fixture(request, tmp_path_factory):
    """One for the whole run. A session's fixture would be one for each module that imports it."""
    if tools := missing_tools():
        lacking(f"{' and '.join(tools)} not found; install Java 17 and Maven")
    stash = request.config.stash
    if _RUNNING not in stash:
        stash[_RUNNING] = Registry(tmp_path_factory.mktemp("registry")).__enter__()
        request.config.add_cleanup(stash[_RUNNING].__exit__)
    return stash[_RUNNING]


def unique(prefix="subject"):
    return f"{prefix}_{uuid.uuid4().hex[:8]}"


def record(name="Trade", /, **fields):
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


PLAIN = record(symbol="string", time="long", price="double")


def avro(schema_id, schema, value):
    stream = BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return header(schema_id) + stream.getvalue()


def in_topic(topic):
    return SerializationContext(topic, MessageField.VALUE)


def confluent_client(registry):
    return SchemaRegistryClient({"url": registry.url})


def confluent_writer(registry, topic, schema):
    serialise = AvroSerializer(confluent_client(registry), json.dumps(schema))
    return lambda value: serialise(value, in_topic(topic))


def confluent_reader(registry, topic, schema=None):
    deserialise = AvroDeserializer(confluent_client(registry), schema and json.dumps(schema))
    return lambda value: deserialise(value, in_topic(topic))


def as_messages(values, first=0):
    return [
        SimpleNamespace(value=value, offset=offset, key=None, timestamp=TIME // 10**6)
        for offset, value in enumerate(values, first)
    ]


class Reading:
    """A worker's intake, without Kafka."""

    def __init__(self, url=None, registry=None, topic="ticks", **rules):
        table = {"url": url, **(registry or {})}
        self.settings = load_settings(input=topic, messages=rules, registry=table)
        self.outages = Outages()
        self.formats = Formats(self.settings, self.outages)
        self.intake = Intake(self.settings.messages)
        self._offset = 0

    async def read(self, *values, recovering=False):
        messages = as_messages(values, self._offset)
        self._offset += len(values)
        await self.intake.prepare(messages, self.formats, recovering)
        return self.intake.decode(messages)

    async def ticks(self, *values):
        decoded = await self.read(*values)
        assert [refusal.error for refusal in decoded.refusals] == []
        return [as_dict(tick) for tick in decoded.ticks]

    async def refusal(self, value):
        decoded = await self.read(value)
        assert decoded.ticks == []
        (refusal,) = decoded.refusals
        return f"{refusal.reason}: {refusal.error}"


def as_dict(tick):
    names = ("symbol", "time", "price", "size", "bid", "ask", "id", "condition", "correction")
    return {name: value for name in names if (value := getattr(tick, name))}
