"""Avro and framed JSON become the ticks that plain JSON would, or dead letters."""

import json
import math
import random
import tracemalloc
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from msgspec.structs import astuple

from intertick.service.formats.avro_schemas import tick_schema
from intertick.ticks.messages.framing import header
from intertick.ticks.messages.own import tick_schema as json_schema
from tests.service.wire import (
    PLAIN,
    TIME,
    Reading,
    as_messages,
    avro,
    confluent_client,
    in_topic,
    logical,
    record,
    registry_fixture,  # noqa: F401
    unique,
)

pytestmark = pytest.mark.kafka
TICK = {"symbol": "A", "time": TIME, "price": 181.52}
HUGE = b"\xfe" + b"\xff" * 7 + b"\x3f"  # a length near 2**61


@pytest.fixture
def write(registry):
    def write(schema, *values):
        schema_id = registry.register(unique(), schema)
        return [avro(schema_id, schema, value) for value in values]

    return write


@pytest.fixture
def reading(registry):
    return lambda **rules: Reading(registry.url, format="avro", **rules)


def cut(unit):
    return TIME // unit * unit


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        (logical("long", "timestamp-nanos"), TIME, TIME),
        (logical("long", "timestamp-micros"), TIME // 10**3, cut(10**3)),
        (["null", logical("long", "timestamp-millis")], TIME // 10**6, cut(10**6)),
        # A day in 1971, which a number without a type cannot be.
        (logical("long", "timestamp-millis"), 4 * 10**10, 4 * 10**16),
        (logical("long", "local-timestamp-nanos"), TIME - 5 * 3600 * 10**9, TIME),
        (logical("long", "local-timestamp-millis"), TIME // 10**6 - 5 * 3_600_000, cut(10**6)),
        (logical("long", "of-some-other-tool"), TIME // 10**6, cut(10**6)),
        (logical("bytes", "decimal", precision=19, scale=9), Decimal(TIME).scaleb(-9), TIME),
        ("string", "2024-03-07T14:30:00.123456789Z", TIME),
    ],
)
async def test_a_time_keeps_its_unit_and_every_digit(write, reading, kind, value, expected):
    values = write(record(symbol="string", time=kind, price="double"), TICK | {"time": value})
    assert await reading(timezone="America/New_York").ticks(*values) == [TICK | {"time": expected}]


async def test_a_date_and_a_time_of_day_make_one_time(write, reading):
    times = {"date": logical("int", "date"), "time": logical("long", "time-micros")}
    days, rest = divmod(TIME // 1000, 86_400 * 10**6)
    values = write(
        record(symbol="string", **times, price="double"), TICK | {"date": days, "time": rest}
    )
    assert await reading(timezone="UTC").ticks(*values) == [TICK | {"time": cut(1000)}]


@pytest.mark.parametrize(
    ("field", "kind", "value", "error"),
    [
        ("time", logical("long", "local-timestamp-nanos"), TIME, "messages.timezone"),
        ("time", logical("long", "timestamp-millis"), TIME // 10**3, "1950 to 2199"),
        ("time", logical("long", "timestamp-millis"), TIME // 10**9, "the wrong unit"),
        ("time", logical("long", "local-timestamp-micros"), 0, "unset"),
        ("time", logical("long", "timestamp-nanos"), TIME + 10**12, "future_time"),
        ("price", "bytes", b"12", "bad_price"),
        ("price", "double", math.inf, "bad_price"),
        ("price", ["null", "double"], None, "missing_field"),
    ],
)
async def test_a_value_in_doubt_is_refused(write, reading, field, kind, value, error):
    schema = record(**{"symbol": "string", "time": "long", "price": "double", field: kind})
    assert error in await reading().refusal(*write(schema, TICK | {field: value}))


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("float", 181.52),
        (["null", "float", "string"], 181.52),
        ("string", "181.52"),
        (logical("bytes", "decimal", precision=12, scale=4), Decimal("181.52")),
        (logical("fixed", "decimal", name="P", size=8, precision=18, scale=8), Decimal("181.52")),
    ],
)
async def test_a_price_is_the_number_that_was_meant(write, reading, kind, value):
    values = write(record(symbol="string", time="long", price=kind), TICK | {"price": value})
    assert await reading().ticks(*values) == [TICK]


async def test_mappings_reach_into_records_arrays_and_unions(write, reading):
    condition = {"type": "enum", "name": "Condition", "symbols": ["REGULAR", "Z"]}
    fill = record("Fill", at=logical("long", "timestamp-nanos"), p="float", cond=condition)
    code = {"type": "fixed", "name": "Code", "size": 4}
    schema = record(meta=["null", record("Meta", code=code)], data={"type": "array", "items": fill})
    fills = [{"at": TIME + n, "p": price, "cond": "Z"} for n, price in enumerate([1.1, -1, 1.3])]
    values = write(schema, {"meta": {"code": b"IBM\0"}, "data": fills})
    fields = {"symbol": "meta.code", "time": "data.*.at", "price": "data.*.p"}
    decoded = await reading(fields=fields).read(*values)
    got = [(tick.symbol, tick.time, tick.price, tick.condition) for tick in decoded.ticks]
    assert got == [("IBM", TIME, 1.1, "Z"), ("IBM", TIME + 2, 1.3, "Z")]
    assert [(each.reason, each.items) for each in decoded.refusals] == [("bad_price", (2,))]


async def test_a_records_name_can_be_its_type(write, reading):
    quote = record("Quote", symbol="string", time="long", bid="double", ask="double")
    values = write(
        [PLAIN, PLAIN | {"name": "Fix"}, quote],
        ("Quote", TICK | {"bid": 1.0, "ask": 2.0}),
        ("Fix", TICK | {"price": 5.0}),
        ("Trade", TICK),
    )
    ticks = await reading(fields={"type": "@schema"}, trade_types=["Trade"]).ticks(*values)
    assert ticks == [TICK | {"bid": 1.0, "ask": 2.0}]


async def test_references_are_followed_to_any_depth(registry, reading):
    price = logical("fixed", "decimal", name="x.Price", size=4, precision=9, scale=2)
    fill, subjects = record("x.Fill", price="Price"), [unique(), unique()]
    refer = [
        [{"name": name, "subject": subject, "version": 1}]
        for name, subject in zip(["x.Price", "x.Fill"], subjects, strict=True)
    ]
    registry.register(subjects[0], price)
    registry.register(subjects[1], fill, references=refer[0])
    top = record(symbol="string", time="long", fill="x.Fill")
    schema_id = registry.register(unique(), top, references=refer[1])
    whole = record(symbol="string", time="long", fill=record("x.Fill", price=price))
    value = avro(schema_id, whole, TICK | {"fill": {"price": Decimal("181.52")}})
    assert await reading().ticks(value) == [TICK]


async def test_the_quick_way_changes_no_verdict(write, reading):
    schema = tick_schema()
    schema["fields"][3] |= {"type": ["null", "double"], "default": None}
    schema["fields"].append({"name": "venue", "type": "string", "default": "N"})
    usual = [{"size": 2.0, "bid": 1.5, "id": 7}, {"id": "x", "condition": "Z", "correction": 8}, {}]
    odd = [{"symbol": " A "}, {"symbol": ""}, {"time": 5}, {"time": TIME + 10**12}]
    for name in ("price", "size", "bid"):
        odd += [{name: value} for value in (0.0, -1.0, math.nan, math.inf, 5e-324, 1e22)]
    quick, general = reading(), reading()
    general.intake._reader.own = None
    values = write(schema, *(TICK | changes for changes in usual + odd))
    for value in values:
        first, second = await quick.read(value), await general.read(value)
        assert [astuple(tick)[:9] for tick in first.ticks] == list(map(astuple, second.ticks))
        assert first.refusals == second.refusals
    assert type((await quick.read(*values[:3])).ticks[0]).__name__ == "OwnMessage"


async def test_broken_messages_say_what_is_wrong(registry, write, reading):
    (good,), intake = write(PLAIN, TICK), reading(max_bytes=1000)
    proto = registry.register(unique(), 'syntax = "proto3"; message T {}', "PROTOBUF")
    for value, error in [
        (None, "bad_message: the message is empty"),
        (good[:3], "does not begin with a zero byte and an id"),
        (good[:-1], "ends too soon"),
        (good + b"ab", "2 bytes are left over"),
        (good[:5] + b"\x02\xff" + good[7:], "a value is not valid"),
        (json.dumps(TICK).encode(), "looks like JSON"),
        (header(2**31 - 1) + bytes(1000), "too_large"),
        (header(0) + good[5:], "bad_schema"),
        (b"\0" + b"\xff" * 20, "bad_schema"),
        (header(proto) + b"\0", "is 'protobuf', but messages.format is avro"),
        (*write({"type": "string"}, "text"), "not a record"),
    ]:
        assert error in await intake.refusal(value)


async def test_claimed_lengths_and_deep_nesting_take_little_memory(registry, write, reading):
    def starting(schema, payload):
        return header(registry.register(unique(), schema)) + payload

    def array(items):
        return record(items={"type": "array", "items": items})

    chain = record("Link", next=["null", "Link"], symbol="string", time="long", price="double")
    cases = [
        (starting(PLAIN, HUGE + b"abc"), "ends too soon"),
        (starting(array("long"), HUGE + b"abc"), "ends too soon"),
        (starting(array("null"), HUGE), "take no bytes"),
        (starting(array(record("Empty", nothing="null")), HUGE), "take no bytes"),
        (starting(chain, b"\x02" * 1_000_000), "a value is not valid"),
    ]
    intake = reading(max_bytes=1 << 20)
    assert await intake.ticks(*write(chain, TICK | {"next": None})) == [TICK]
    tracemalloc.start()
    try:
        for value, error in cases:
            assert error in await intake.refusal(value)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


async def test_damage_costs_only_its_own_message(write, reading):
    kinds = {"type": "enum", "name": "Kind", "symbols": ["TRADE", "QUOTE"]}
    schema = record(
        symbol="bytes",
        type=kinds,
        ts=["null", logical("long", "timestamp-micros"), logical("int", "date"), "string"],
        px=logical("bytes", "decimal", precision=9, scale=2),
        qty="float",
        id=["null", "bytes"],
        tags={"type": "map", "values": {"type": "array", "items": "bytes"}},
    )
    trade = {"symbol": b"A", "type": "TRADE", "ts": TIME // 1000, "px": Decimal("1.5"), "qty": 0.1}
    (good,) = write(schema, trade | {"id": b"\xff", "tags": {"a": [b"b"]}})
    chance, values = random.Random(1), []
    for _ in range(1500):
        at = chance.randrange(5, len(good))
        values.append(good[:at] + chance.randbytes(chance.randrange(3)) + good[at + 1 :])
    decoded = await reading().read(*values, good)
    assert len(decoded.ticks) + len(decoded.refusals) + decoded.not_trades == 1501
    assert astuple(decoded.ticks[-1])[:7] == ("A", cut(1000), 1.5, 0.1, None, None, "ff")


async def test_a_json_service_reads_framed_json_and_names_other_frames(registry, write):
    topic, schema = (
        unique(),
        json.dumps(json_schema() | {"$schema": "http://json-schema.org/draft-07/schema#"}),
    )
    framed = JSONSerializer(schema, confluent_client(registry))(TICK, in_topic(topic))
    plain, intake = json.dumps(TICK).encode(), Reading()
    assert framed[0] == 0
    assert intake.intake._all_plain(as_messages([framed, plain]))
    assert await intake.ticks(plain, framed, framed[:5] + b" [%b]" % plain) == [TICK] * 3
    assert "truncated" in await intake.refusal(framed[:-1])
    (other,) = write(PLAIN, TICK)
    error = await intake.refusal(other)
    assert f"Confluent's wire format, with schema id {int.from_bytes(other[1:5])}" in error
    assert "messages.format" in error
