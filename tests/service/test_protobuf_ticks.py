"""Protobuf becomes the ticks that JSON would, by a descriptor set or by the registry's schema."""

import base64
import json
import math
import random

import pytest
from confluent_kafka.schema_registry.confluent.types import decimal_pb2 as confluent_decimal
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.struct_pb2 import Struct
from google.protobuf.wrappers_pb2 import DoubleValue, FloatValue
from google.type import decimal_pb2, money_pb2

from intertick.errors import InputError
from intertick.service.formats.descriptors import names_in_text, pool_of
from intertick.service.formats.protobuf_reading import ProtobufDecoder
from intertick.service.formats.registry import Schema
from intertick.service.partition.intake import Intake
from intertick.service.settings import Messages
from intertick.ticks.messages.framing import header
from intertick.ticks.messages.refusals import BadMessage
from tests.service.wire import (
    TIME,
    Reading,
    confluent_client,
    in_topic,
    registry_fixture,  # noqa: F401
    unique,
)

TICK = {"symbol": "A", "time": TIME, "price": 181.52}
WHEN = {"seconds": TIME // 10**9, "nanos": TIME % 10**9}
TRADE = {"ticker_symbol": "A", "event_time": WHEN, "trade_price": 181.52}
FILE = text_format.Parse(
    """
    name: "md.proto" package: "md" syntax: "proto3"
    dependency: ["google/protobuf/timestamp.proto", "google/protobuf/wrappers.proto"]
    enum_type { name: "Kind" value { name: "TRADE" number: 0 } value { name: "STATUS" number: 1 } }
    message_type {
      name: "Trade"
      field { number: 1 name: "ticker_symbol" type: TYPE_STRING }
      field { number: 2 name: "event_time" type_name: ".google.protobuf.Timestamp" }
      field { number: 3 name: "trade_price" type: TYPE_FLOAT }
      field { number: 4 name: "qty" type_name: ".google.protobuf.Int64Value" }
      field { number: 5 name: "trade_id" type: TYPE_UINT64 }
      field { number: 6 name: "kind" type_name: ".md.Kind" }
      field { number: 7 name: "bid" type: TYPE_DOUBLE }
      field { number: 8 name: "ask" type: TYPE_DOUBLE }
      field { number: 9 name: "recv_time" type: TYPE_INT64 }
    }
    message_type {
      name: "Batch"
      field { number: 1 name: "code" type: TYPE_STRING }
      field { number: 2 name: "fills" type_name: ".md.Batch.Fill" label: LABEL_REPEATED }
      field { number: 3 name: "inner" type_name: ".md.Batch" }
      nested_type {
        name: "Fill"
        field { number: 1 name: "at" type: TYPE_INT64 }
        field { number: 2 name: "px" type_name: ".google.protobuf.DoubleValue" }
        field { number: 3 name: "symbol" type: TYPE_STRING }
      }
    }
    """,
    FileDescriptorProto(),
)
POOL = pool_of([FILE])
Trade, Batch, Fill = (
    GetMessageClass(POOL.FindMessageTypeByName(f"md.{name}"))
    for name in ("Trade", "Batch", "Batch.Fill")
)
# A later version, in which Trade is no longer the first message.
NEWER = """
syntax = "proto3";
package md;
// message Comment {
message Halt { string symbol = 1; enum Why { NEWS = 0; } message Note { string text = 1; } }
message Trade { string ticker_symbol = 1; oneof extra { string venue = 20; string message = 21; } }
"""


def encoded(kind=Trade, /, **changes):
    return kind(**(TRADE if kind is Trade else {}) | changes).SerializeToString()


@pytest.fixture
def descriptor_set(tmp_path):
    path = tmp_path / "md.desc"
    path.write_bytes(FileDescriptorSet(file=[FILE]).SerializeToString())
    return str(path)


@pytest.fixture
def reading(descriptor_set):
    def reading(message_type="md.Trade", url=None, **rules):
        rules |= {"descriptor_set": descriptor_set, "message_type": message_type}
        return Reading(url, format="protobuf", **rules)

    return reading


async def test_a_named_type_needs_no_registry_and_no_frame(reading):
    value = encoded(qty={"value": 2**53}, trade_id=2**64 - 1)
    frames = [b"", header(7) + b"\0", header(8) + b"\x02\0"]
    expected = TICK | {"size": 2.0**53, "id": str(2**64 - 1)}
    assert await reading().ticks(*(frame + value for frame in frames)) == [expected] * 3
    error = await reading().refusal(header(7) + b"\x02\x02" + value)
    assert error == "bad_schema: the message at [1] is not md.Trade, the message_type"


async def test_a_plain_zero_is_absent_and_no_other_field_stands_in(reading):
    intake = reading()
    (tick,) = (await intake.read(encoded())).ticks
    assert (tick.id, tick.bid, tick.size) == (None, None, 0)
    assert "missing_field" in await intake.refusal(encoded(event_time=None, recv_time=TIME))
    assert "missing_field" in await intake.refusal(encoded(trade_price=0))
    assert (await intake.read(encoded(kind="STATUS"))).not_trades == 1


async def test_mappings_take_repeated_messages_and_a_wrapped_zero_is_zero(reading):
    fills = [{"at": TIME // 1000, "px": {"value": price}} for price in (1.5, 0)]
    fields = {"symbol": "code", "time": "fills.*.at", "price": "fills.*.px"}
    intake = reading("md.Batch", fields=fields)
    decoded = await intake.read(encoded(Batch, code="A", fills=fills), encoded(Batch, code="A"))
    assert [(tick.time, tick.price) for tick in decoded.ticks] == [(TIME // 1000 * 1000, 1.5)]
    assert [(each.reason, each.items) for each in decoded.refusals] == [("bad_price", (2,))]
    assert decoded.not_trades == 1


async def test_a_newer_writer_may_add_fields_but_not_change_them(reading, caplog):
    intake, venue, bid_as_integer = reading(), b"\xa2\x01\x01N", b"\x38\x05"
    assert await intake.ticks(encoded() + venue, encoded() + venue) == [TICK] * 2
    assert caplog.messages == ["ignored fields that the Protobuf schema lacks"]
    assert "bid was written as another type" in await intake.refusal(encoded() + bid_as_integer)
    qty_as_double = b"\x22\x09" + DoubleValue(value=5).SerializeToString()
    assert "Int64Value.value was written as" in await intake.refusal(encoded() + qty_as_double)


def decoder_of(fields, *imports, syntax="proto3"):
    """By a registered schema without references, as Confluent's serialisers leave these imports."""
    text = f'syntax: "{syntax}" dependency: {list(imports)} message_type {{ name: "T" {fields} }}'
    file = text_format.Parse(text, FileDescriptorProto())
    schema = Schema("PROTOBUF", base64.b64encode(file.SerializeToString()).decode())
    decode = ProtobufDecoder.of_schema(schema, None, with_names=False)
    return lambda payload: decode(header(1) + b"\0" + payload)


def read_as_field(message, *imports):
    field = f'field {{ number: 1 name: "x" type_name: ".{message.DESCRIPTOR.full_name}" }}'
    decode = decoder_of(field, *imports or [message.DESCRIPTOR.file.name])
    return decode(b"\x0a" + bytes([message.ByteSize()]) + message.SerializeToString())["x"]


def test_the_imports_that_serialisers_do_not_register_are_built_in():
    money = money_pb2.Money(currency_code="USD", units=-181, nanos=-520_000_000)
    assert read_as_field(money) == "-181.520000000"
    assert read_as_field(decimal_pb2.Decimal(value="181.52")) == "181.52"
    number = confluent_decimal.Decimal(value=(18152).to_bytes(2), precision=5, scale=2)
    assert read_as_field(number) == "181.52"
    assert (
        read_as_field(number, "confluent/types/decimal.proto", "confluent/meta.proto") == "181.52"
    )
    with pytest.raises(ValueError, match=r"is missing, so set messages\.descriptor_set"):
        decoder_of("", "google/type/date.proto")


def test_a_new_value_of_a_closed_enum_is_named():
    venue = """enum_type { name: "Venue" value { name: "N" number: 1 } }
        field { number: 1 name: "venue" type_name: ".T.Venue" }"""
    with pytest.raises(BadMessage, match="venue is 2, which its enum lacks"):
        decoder_of(venue, syntax="proto2")(b"\x08\x02")


def test_a_struct_keeps_whole_numbers_whole_and_may_hold_nan():
    fields = {"a": 7, "b": [1.5, None, {"c": True}], "d": "x", "e": math.nan}
    (struct := Struct()).update(fields)
    assert repr(read_as_field(struct)) == repr(fields)


def test_a_large_or_default_float_is_its_shortest_decimal():
    assert read_as_field(FloatValue(value=123_456_700)) == 123_456_700
    size = 'field { number: 1 name: "size" type: TYPE_FLOAT default_value: "0.1" }'
    assert decoder_of(size, syntax="proto2")(b"") == {"size": 0.1}


async def test_broken_messages_become_dead_letters(reading):
    intake, good = reading(), header(1) + b"\0" + encoded()
    for value, error in [
        (good[:-1], "cut short"),
        (b"\x0a\xff\xff\xff\xff\x07abc", "cut short"),
        (header(1), "no valid message indexes"),
        (header(1) + b"\xfe\xff\xff\xff\x0f" + bytes(200), "no valid message indexes"),
        (encoded(event_time={"seconds": 1, "nanos": -1}), "nanos are out of range"),
        (encoded(event_time={"seconds": 2**62}), "bad_time"),
    ]:
        assert error in await intake.refusal(value)
    deep = {}
    for _ in range(40):
        deep = {"inner": deep}
    assert "nested more than 32" in await reading("md.Batch").refusal(encoded(Batch, **deep))
    chance, values = random.Random(1), []
    for _ in range(1500):
        at = chance.randrange(len(good))
        values.append(good[:at] + chance.randbytes(chance.randrange(3)) + good[at + 1 :])
    decoded = await intake.read(*values)
    assert len(decoded.ticks) + len(decoded.refusals) + decoded.not_trades == 1500


async def test_a_checkpoint_holds_the_descriptor_set_itself(reading, tmp_path):
    intake = reading()
    stored = json.loads(json.dumps(intake.intake.rules.model_dump()))
    (tmp_path / "md.desc").unlink()
    intake.intake = Intake(Messages(**stored))
    assert intake.intake.rules == intake.settings.messages
    assert await intake.ticks(encoded()) == [TICK]


def test_a_wrong_descriptor_set_is_refused_at_the_start(reading, tmp_path):
    with pytest.raises(InputError, match=r"did you mean 'md\.Trade'"):
        reading("Trade")
    incomplete = FileDescriptorProto(name="a.proto", dependency=["b.proto"])
    for data, error in [
        (NEWER.encode(), "not a descriptor set"),
        (FileDescriptorSet(file=[incomplete]).SerializeToString(), "--include_imports"),
    ]:
        (tmp_path / "md.desc").write_bytes(data)
        for message_type in ("md.Trade", None):
            with pytest.raises(InputError, match=error):
                reading(message_type, "http://127.0.0.1:1")


def test_the_messages_of_proto_text_are_numbered_as_frames_number_them():
    expected = {(0,): "md.Halt", (0, 0): "md.Halt.Note", (1,): "md.Trade"}
    assert names_in_text(NEWER + 'option x = "} message Y {"; /* message Z {} */') == expected


@pytest.mark.kafka
async def test_a_registrys_text_names_the_type_in_the_descriptor_set(registry, reading):
    frame = header(registry.register(unique(), NEWER, "PROTOBUF"))
    intake = reading(None, registry.url)
    assert await intake.ticks(frame + b"\x02\x02" + encoded()) == [TICK]
    assert "descriptor_set has no md.Halt" in await intake.refusal(frame + b"\0" + encoded())
    assert "not in its schema" in await intake.refusal(frame + b"\x02\x08" + encoded())
    assert "needs messages.message_type" in await intake.refusal(encoded())


@pytest.mark.kafka
async def test_confluents_serialiser_needs_no_descriptor_set(registry):
    topic, client = unique(), confluent_client(registry)
    messages = [Trade(**TRADE), Fill(symbol="A", at=TIME, px={"value": 181.52})]
    with registry.lenient():
        values = [ProtobufSerializer(type(one), client)(one, in_topic(topic)) for one in messages]
    assert await Reading(registry.url, format="protobuf").ticks(*values) == [TICK] * 2
    by_name = {"fields": {"type": "@schema"}, "trade_types": ["Fill"]}
    assert await Reading(registry.url, format="protobuf", **by_name).ticks(*values) == [TICK]


@pytest.mark.kafka
async def test_imports_are_fetched_as_references(registry):
    def serialized(file):
        return base64.b64encode(file.SerializeToString()).decode()

    top = text_format.Parse(
        """name: "top.proto" syntax: "proto3" dependency: "md.proto"
        message_type { name: "Event" field { number: 1 name: "data" type_name: ".md.Trade" } }""",
        FileDescriptorProto(),
    )
    registry.register(subject := unique(), serialized(FILE), "PROTOBUF")
    references = [{"name": "md.proto", "subject": subject, "version": 1}]
    schema_id = registry.register(unique(), serialized(top), "PROTOBUF", references)
    value = header(schema_id) + b"\0\x0a" + bytes([len(encoded())]) + encoded()
    assert await Reading(registry.url, format="protobuf").ticks(value) == [TICK]
