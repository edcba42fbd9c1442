"""`serve`, `feed`, `watch` and `schema` with a registry, judged by Confluent's own clients."""

import asyncio
import json
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from msgspec.structs import astuple

import intertick as it
from intertick.engine.live.live_models import LiveModels
from intertick.engine.live.messages import encode_block, encode_forecast
from intertick.engine.live.records import Block, Labels
from intertick.engine.model_file import unwrap
from intertick.errors import InputError, ServiceError
from intertick.service.export.exporting import export_state
from intertick.service.formats import forecast_schemas
from intertick.service.formats.avro_schemas import avro_name, forecast_schema
from intertick.service.formats.avro_writing import AvroEncoder
from intertick.service.formats.forecast_reading import ForecastReader
from intertick.service.formats.tick_writing import TickWriter
from intertick.service.partition.state import read_state
from intertick.service.settings import load_settings
from intertick.ticks.messages.framing import header, schema_id_of
from intertick.ticks.time.instants import rfc_3339
from tests.markets import config
from tests.service.desk import assert_same_records, joined, replay, split, until
from tests.service.registry import Gate
from tests.service.wire import (
    Reading,
    avro,
    confluent_reader,
    confluent_writer,
    logical,
    record,
    registry_fixture,  # noqa: F401
    unique,
)
from tests.service.workers import QUICK, Process, run_command, serving, without_last_snapshot

SIDES = {"bid": "double", "ask": "double"}
MILLIS = logical("long", "timestamp-millis")
CENTS = logical("bytes", "decimal", precision=9, scale=2)
FIRST = record(symbol="string", time=MILLIS, price=CENTS, size="int", **SIDES)


def evolved(*names):
    """FIRST with a wider size and more fields, as the BACKWARD rule allows."""
    schema = record(symbol="string", time=MILLIS, price=CENTS, size="double", **SIDES)
    more = [{"name": name, "type": ["null", "string"], "default": None} for name in names]
    return schema | {"fields": more + schema["fields"]}


def written(registry, desk, schema, ticks):
    write = confluent_writer(registry, desk.input, schema)
    rows = ticks.with_columns(pl.col("time").dt.epoch("ms"), pl.col("size").cast(int))
    return [
        (row["symbol"].encode(), write(row | {"price": Decimal(str(row["price"])), "venue": "N"}))
        for row in rows.iter_rows(named=True)
    ]


async def assert_avro_published(registry, desk, tables):
    await desk.caught_up()
    read, messages = confluent_reader(registry, desk.output), []
    columns = {}
    for table in tables.values():
        for model_id in table["model_id"].unique():
            columns[model_id] = table.columns
    for message in await desk.read(desk.output):
        forecast = read(message.value)
        own = {name: forecast.pop(avro_name(name)) for name in columns[forecast["model_id"]]}
        assert forecast.pop("heartbeat") is False
        assert set(forecast.values()) == {None}
        value = json.dumps(own | {"time": rfc_3339(own["time"])})
        messages.append(SimpleNamespace(key=message.key, value=value))
    assert_same_records(messages, tables)


def in_avro(url, **more):
    return {
        "messages": {"format": "avro"},
        "output_format": "avro",
        "registry": {"url": url, **more},
    }


def variables(url):
    formats = {"INTERTICK_MESSAGES__FORMAT": "avro", "INTERTICK_OUTPUT_FORMAT": "avro"}
    return QUICK | formats | {"INTERTICK_REGISTRY__URL": url}


@pytest.fixture(scope="module")
def other_models(ticks):
    """Against `models`, it loses fields and gains others, whose names are not Avro's."""
    return it.fit(ticks, config(horizons=["1.5s"], quantiles=[0.25]))


def through_a_change(old, before, new, after):
    first = it.Engine(old)
    tables = first.process(before)
    second = it.Engine(new)
    second.restore(first.snapshot())
    return joined(tables, second.process(after))


@pytest.mark.kafka
async def test_forecasts_equal_replay_through_new_schemas_an_outage_and_a_kill(
    registry, new_desk, ticks, models, other_models
):
    parts = split(ticks, 4)
    async with new_desk() as desk:
        with Gate(registry) as gate:
            # With no snapshot, the next owner must read the first schema's ticks again.
            env = variables(gate.url) | {"INTERTICK_SNAPSHOT_INTERVAL": "1h"}
            first = Process(desk, env=env)
            await desk.send(written(registry, desk, FIRST, parts[0]))
            await desk.caught_up()

            gate.shut()
            await desk.send(written(registry, desk, evolved("venue"), parts[1]))
            await first.until(lambda: "connection refused" in first.get("/readyz")[1])
            assert first.get("/readyz")[0] == 503
            assert first.get("/healthz")[0] == 200
            first.kill()
            second = Process(desk, env=env)
            await second.logged("waiting for the schema registry")
            gate.open()
            await desk.caught_up()
            await second.ready()
            assert sum(event["recomputed"] for event in second.events("restored")) >= len(parts[0])

            # A new model waits for the registry, and the old one goes on meanwhile.
            gate.shut()
            other_models.save(desk.model_path)
            await second.logged("postponed a model")
            await desk.send(written(registry, desk, FIRST, parts[2]))
            await desk.caught_up()
            gate.open()
            await second.logged("model in force", 3)
            await desk.send(written(registry, desk, evolved("venue", "desk"), parts[3]))
            await desk.caught_up()
            await second.stop()

        expected = through_a_change(models, pl.concat(parts[:3]), other_models, parts[3])
        await assert_avro_published(registry, desk, expected)
        assert await desk.read(desk.dead_letters) == []
        assert registry.ask("GET", f"/subjects/{desk.output}-value/versions") == [1, 2]
        # A reader that was built for the first model file reads the second one's records.
        old_schema = forecast_schema(unwrap(models).forecasters)
        newest = max(await desk.read(desk.output), key=lambda one: schema_id_of(one.value))
        forecast = confluent_reader(registry, desk.output, old_schema)(newest.value)
        assert forecast["q50"] is None
        assert forecast["expected_duration"] > 0


@pytest.mark.kafka
async def test_a_stop_ends_a_wait_without_the_time_allowed_for_a_snapshot(
    registry, new_desk, ticks, monkeypatch
):
    monkeypatch.setattr("intertick.service.supervisor._STOP_SECONDS", 3600)
    async with new_desk(1) as desk, asyncio.timeout(240):
        with Gate(registry) as gate:
            async with serving(desk, **in_avro(gate.url)) as running:
                gate.answer = 500, b""
                await desk.send(written(registry, desk, FIRST, ticks[:5]))
                await running.until(lambda: "500" in str(running.service.health.why_not_ready()))
        assert await desk.read(desk.dead_letters) == []


@pytest.mark.kafka
async def test_a_stray_message_is_one_dead_letter_and_its_id_is_committed_with_it(
    registry, new_desk, ticks, models
):
    async with new_desk(1) as desk:
        records = written(registry, desk, FIRST, ticks[:200])
        records.insert(100, (b"A", header(999_999) + b"junk"))
        await desk.send(records)
        async with serving(desk, **in_avro(registry.url, unknown_id_wait="50ms")):
            await assert_avro_published(registry, desk, replay(models, ticks[:200]))
        (letter,) = (json.loads(one.value) for one in await desk.read(desk.dead_letters))
        stored = await desk.read(desk.state)
    assert (letter["reason"], letter["offset"]) == ("bad_schema", 100)
    checkpoints = [json.loads(one.value[5:]) for one in stored if one.key == b"checkpoint#0"]
    rereading = [each for each in checkpoints if each["snapshot"] <= 100 < each["published"]]
    assert {tuple(each["messages"]["refused_schema_ids"]) for each in rereading} == {(999_999,)}
    last = read_state({one.key: one.value for one in stored if one.value}).checkpoint
    assert last.messages["refused_schema_ids"] == []


@pytest.mark.kafka
async def test_a_restore_with_another_registry_waits_and_loses_nothing(
    registry, new_desk, ticks, models
):
    async with new_desk(1) as desk:
        early, late = split(ticks[100:108], 2)  # so few that, if new, they would pass for strays
        env = variables(registry.url) | {"INTERTICK_SNAPSHOT_INTERVAL": "1h"}
        first = Process(desk, env=env | {"INTERTICK_REORDER": "20ms"})
        await desk.send(written(registry, desk, FIRST, early))
        await desk.caught_up()
        first.kill()
        with Gate(registry) as gate:
            gate.answer = 404, b'{"error_code": 40403}'
            hasty = {
                "INTERTICK_REGISTRY__URL": gate.url,
                "INTERTICK_REGISTRY__UNKNOWN_ID_WAIT": "1ms",
            }
            second = Process(desk, env=env | hasty)
            await second.logged("waiting for the schema registry")
            assert "with which published ticks were read" in second.log()
            gate.answer = None
            await desk.send(written(registry, desk, FIRST, late))
            await assert_avro_published(registry, desk, replay(models, ticks[100:108]))


@pytest.mark.kafka
async def test_a_refused_schema_stops_a_new_group_but_not_a_working_model(
    registry, new_desk, ticks, models, other_models, monkeypatch, caplog
):
    monkeypatch.setattr(forecast_schemas, "_PAUSE_AFTER_REFUSAL", 0.1)
    settings = {"output_format": "avro", "registry": {"url": registry.url}}
    early, late = split(ticks[:400], 2)

    def occupy(subject):
        registry.register(subject, record("intertick.Forecast", seq="string"))

    async with new_desk(1) as desk, serving(desk, **settings) as running:
        occupy(subject := f"{desk.output}-value")
        other_models.save(desk.model_path)
        running.service.models.ask_reload()
        await running.until(lambda: running.metric("intertick_model_file_refused"))
        await desk.feed(early)
        await desk.caught_up()
        (refusal,) = (each for each in caplog.records if each.msg == "refused the model file")
        assert f"{subject} as incompatible" in refusal.fields["error"]
        in_force = {"name": "intertick_model_info", "model_id": other_models.id}
        with registry.lenient():
            await running.until(lambda: running.metric(**in_force))
        assert running.metric("intertick_model_file_refused") == 0
        await desk.feed(late)
        expected = through_a_change(models, early, other_models, late)
        await assert_avro_published(registry, desk, expected)
    async with new_desk(1) as desk:
        occupy(f"{desk.output}-value")
        with pytest.raises(ServiceError, match="incompatible"):
            async with serving(desk, **settings):
                pass


@pytest.mark.kafka
async def test_heartbeats_and_all_forecasters_share_a_topic_that_watch_reads(
    registry, new_desk, ticks, models_with_risk, tmp_path
):
    ticks[:600].write_parquet(tmp_path / "ticks.parquet")

    async def command(*arguments, url=registry.url):
        arguments += ("--brokers", desk.address)
        return await asyncio.to_thread(run_command, *arguments, env=variables(url))

    async with new_desk(1) as desk:
        models_with_risk.save(desk.model_path)
        fed = await command("feed", tmp_path / "ticks.parquet", "--topic", desk.input)
        assert fed.returncode == 0, fed.stderr
        async with serving(desk, heartbeat="50ms", **in_avro(registry.url)) as running:
            await desk.caught_up()
            await until(lambda: running.metric("intertick_heartbeats_total") >= 12)
        read = confluent_reader(registry, desk.output)
        forecasts = [read(one.value) for one in await desk.read(desk.output)]
        watch = ("watch", "--once", "--topic", desk.output)
        shown, lost = await asyncio.gather(command(*watch), command(*watch, url=""))
    beats = [each for each in forecasts if each["heartbeat"]]
    assert len(forecasts) - len(beats) == sum(
        map(len, replay(models_with_risk, ticks[:600]).values())
    )
    assert {each["forecaster"] for each in beats} == {"f", "risk"}
    assert all(each["waited"] > 0 for each in beats)
    rows = [line.split()[:2] for line in shown.stdout.splitlines()]
    assert ["A", "f"] in rows and ["A", "risk"] in rows, shown.stderr
    assert shown.stdout.count("forecaster") == 2
    assert lost.returncode == 2
    assert "holds Avro" in lost.stderr and "registry.url" in lost.stderr


@pytest.mark.kafka
async def test_watch_sees_the_same_records_in_avro_as_in_json(registry, ticks, models_with_risk):
    schema = forecast_schema(unwrap(models_with_risk).forecasters)
    encoder = AvroEncoder(schema, registry.register(unique(), schema))
    live, pairs = LiveModels(unwrap(models_with_risk)), []
    for block in live.run_frame(ticks[:300]):
        pairs += zip(encoder.block(block, slice(None)), encode_block(block), strict=True)
    for forecast in live.waiting("B", live.last_time("B") + 10**9):
        beat = b"B", encode_forecast(forecast | {"heartbeat": True})
        pairs.append((encoder.heartbeat(beat), beat))
    reader = ForecastReader(load_settings(registry={"url": registry.url}).registry)
    await reader.prepare(value for (_, value), _ in pairs)
    assert b"heartbeat" in pairs[-1][1][1]
    for (key, value), (json_key, json_value) in pairs:
        assert (key, reader.read(value)) == (json_key, json.loads(json_value))


def forecaster(name, *fields, **converters):
    return SimpleNamespace(name=name, fields=(*fields, *converters), converters=converters)


def test_columns_are_written_to_the_bytes_that_fastavro_writes():
    packed = forecaster("é", "p_within_1.5s", "5x", censored=bool, history=int)
    schema = forecast_schema([forecaster("other", "q50", "5x"), packed, forecaster("last", "z")])
    edges = [sign * 2**bits + step for bits in range(63) for sign in (1, -1) for step in (0, -1)]
    whole, chance = np.array([*edges, 2**63 - 1, -(2**63)]), np.random.default_rng(0)
    count, symbols = len(whole), ["A", "ü" * 100]
    flags = chance.integers(2, size=count)
    values = np.array([*chance.standard_normal((2, count)), flags, whole % 2**50])
    values[chance.random(values.shape) < 0.3] = np.nan
    labels = Labels(packed, symbols, ["a", "b"])
    block = Block(labels, np.arange(count) % 2, whole, whole[::-1], values)
    records = AvroEncoder(schema, 7).block(block, slice(1, None))
    assert len(records) == count - 1
    for at, (key, value) in enumerate(records, 1):
        time, seq = int(block.time[at]), int(block.seq[at])
        forecast = labels.forecast(at % 2, time, seq, values[:, at].tolist())
        assert key.decode() == forecast["symbol"]
        assert value == avro(7, schema, {avro_name(name): each for name, each in forecast.items()})


@pytest.mark.parametrize("fields", [("a.b", "a_b"), ("waited",)])
def test_fields_that_would_share_an_avro_name_are_refused(fields):
    with pytest.raises(InputError, match="would clash"):
        forecast_schema([forecaster("f", *fields)])


@pytest.mark.kafka
@pytest.mark.parametrize("wire_format", ["avro", "protobuf"])
async def test_what_feed_writes_is_read_back_to_the_bit(registry, ticks, wire_format):
    row = pl.int_range(pl.len())
    table = ticks[:50].with_columns(
        time=pl.when(row == 0).then(-1).otherwise(pl.col("time").dt.epoch("ns") + row),
        bid=pl.when(row % 2 == 0).then("bid"),
        id=pl.format("t{}", row),
        condition=pl.when(row % 3 == 0).then(pl.lit("Z")),
        correction=row % 2,
    )
    intake = Reading(registry.url, format=wire_format, max_ahead="3650d")
    encode = await TickWriter(intake.settings).encoder(unique())
    decoded = await intake.read(*encode(table.cast({"time": pl.Datetime("ns", "UTC")})))
    assert list(map(astuple, decoded.ticks)) == table.rows()


def test_schema_prints_avro_and_proto(run, other_models, tmp_path):
    other_models.save(path := tmp_path / "models.json")
    forecast = json.loads(run("schema forecast --format avro -m", path).out)
    assert "p_within_1_5s" in [field["name"] for field in forecast["fields"]]
    tick = {"symbol": "A", "time": 1, "price": 1.0}
    assert avro(1, json.loads(run("schema tick --format avro").out), tick)
    assert "  optional double price = 3;\n" in run("schema tick --format protobuf").out
    assert "always JSON" in run("schema dead-letter --format avro").err
    assert "only ticks" in run("schema forecast --format protobuf").err


@pytest.mark.kafka
@pytest.mark.parametrize("guarantee", ["exactly_once", "at_least_once"])
async def test_an_export_decodes_ticks_again_and_does_not_wait_for_a_registry(
    registry, new_desk, ticks, models, monkeypatch, guarantee
):
    early, late = split(ticks[:600], 2)
    with Gate(registry) as gate:
        settings = in_avro(gate.url) | {"guarantee": guarantee, "snapshot_interval": "1h"}
        async with new_desk(1) as desk:
            await desk.send(written(registry, desk, FIRST, early))
            if guarantee == "exactly_once":
                without_last_snapshot(monkeypatch)
            async with serving(desk, **settings) as service:
                await service.until(lambda: service.metric("intertick_messages_total") == 300)
            if guarantee == "exactly_once":
                gate.shut()
                with pytest.raises(ServiceError, match="cannot use the schema registry"):
                    await asyncio.to_thread(export_state, desk.settings(**settings))
                gate.open()
            exported = await asyncio.to_thread(export_state, desk.settings(**settings))
            (path := desk.folder / "exported").write_bytes(exported.to_bytes())
            desk.group, settings["snapshot_interval"] = f"{desk.group}-2", "100ms"
            await desk.send(written(registry, desk, FIRST, late))
            async with serving(desk, path, group=desk.group, **settings):
                await assert_avro_published(registry, desk, replay(models, ticks[:600]))
