"""Reaching the schema registry: login, TLS, outages, and ids that it lacks."""

import asyncio
import base64
import json
import shutil
import socket
import subprocess
import sys
from contextlib import asynccontextmanager
from functools import partial
from types import SimpleNamespace

import pytest

from intertick.errors import InputError
from intertick.service.formats import tick_schemas
from intertick.service.formats.registry import RegistryClient, Schema
from intertick.service.formats.waits import Waits
from intertick.service.outages import Outages
from intertick.service.partition.intake import Intake
from intertick.service.settings import Messages, load_settings
from intertick.ticks.messages.framing import header
from tests.needs import lacking
from tests.service.broker import free_ports
from tests.service.certificates import KEY_PASSWORD, make_certificates
from tests.service.desk import until
from tests.service.registry import Gate
from tests.service.wire import (
    PLAIN,
    TIME,
    Reading,
    avro,
    registry_fixture,  # noqa: F401
    unique,
)

TICK = {"symbol": "A", "time": TIME, "price": 181.52}
SECRET = "s3cret/pass"
BASIC = "Basic " + base64.b64encode(f"desk:{SECRET}".encode()).decode()
HASTY = {"unknown_id_wait": "1ms"}
NOWHERE = "http://127.0.0.1:1"
needs_registry = pytest.mark.kafka


@pytest.fixture
def good(registry):
    return avro(registry.register(unique(), PLAIN), PLAIN, TICK)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    if not shutil.which("openssl"):
        lacking("openssl not found; install OpenSSL 3")
    make_certificates(folder := tmp_path_factory.mktemp("certificates"))
    return folder


@asynccontextmanager
async def waiting(intake, reason, *values, **options):
    """A read that has begun to wait for this reason."""
    task = asyncio.create_task(intake.read(*values, **options))
    try:
        await until(lambda: task.done() or intake.outages.reason(), pause=0.01)
        assert not task.done(), task.result()
        assert reason in intake.outages.reason()
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])
    assert intake.outages.reason() is None


@needs_registry
@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ((503, b""), "HTTP 503"),
        ((200, b"<html>"), "not a registry's"),
        ((200, b'{"schema": "{"}'), "cannot read schema"),
        ((200, b'{"schema": "\\"Undefined\\""}'), "cannot read schema"),
        ((200, bytes(3 << 20)), "over 2 MiB"),
        ((404, b"Not Found"), "HTTP 404. Check registry.url"),
        ((302, b""), "HTTP 302"),
        (None, "connection refused"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_trouble_is_waited_out_and_a_schema_is_fetched_once(registry, good, answer, reason):
    with Gate(registry) as gate:
        intake, gate.answer = Reading(gate.url, HASTY, format="avro"), answer
        if not answer:
            gate.shut()
        async with waiting(intake, reason, good) as task:
            gate.answer = None
            if not answer:
                gate.open()
            assert len((await task).ticks) == 1
    assert await intake.ticks(good) == [TICK]
    assert len(gate.requests) == 1


@needs_registry
async def test_a_silent_address_gives_way_to_the_next_and_no_proxy_is_used(
    registry, good, monkeypatch
):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_ports(1)[0]}")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        async with waiting(Reading(url, {"timeout": "50ms"}, format="avro"), "no answer", good):
            pass
        both = Reading(f"{url},{registry.url}", {"timeout": "1s"}, format="avro")
        task = asyncio.create_task(both.ticks(good))
        await until(task.done, both.outages.reason)
        assert task.result() == [TICK]


@needs_registry
async def test_each_login_works_over_tls(registry, good, certificates):
    trust = {"ca_file": certificates / "ca.pem"}
    with Gate(registry, certificates) as gate:
        for wanted, url, login in [
            (BASIC, gate.url, {"username": "desk", "password": SECRET}),
            (BASIC, gate.url.replace("//", "//desk:s3cret%2Fpass@"), {}),
            (f"Bearer {SECRET}", gate.url, {"token": SECRET}),
        ]:
            gate.login = wanted
            assert await Reading(url, trust | login, format="avro").ticks(good) == [TICK]
        async with waiting(Reading(gate.url, format="avro"), "registry.ca_file", good):
            pass
    with Gate(registry, certificates, mutual=True) as gate:
        async with waiting(Reading(gate.url, trust, format="avro"), "registry.cert_file", good):
            pass
        own = {"cert_file": certificates / "client.pem", "key_file": certificates / "client.key"}
        table = trust | own | {"key_password": KEY_PASSWORD}
        assert await Reading(gate.url, table, format="avro").ticks(good) == [TICK]


@needs_registry
async def test_a_refused_login_shows_no_secret_and_a_rotated_one_is_read(
    registry, good, tmp_path, caplog
):
    path = tmp_path / "password"
    path.write_text("s3cret-of-old\n")
    with Gate(registry) as gate:
        gate.login = BASIC
        in_url = Reading(gate.url.replace("//", "//desk:s3cret-typo@"), format="avro")
        async with waiting(in_url, f"{gate.url}: it refused the login", good):
            shown = in_url.outages.reason() + repr(in_url.settings)
        intake = Reading(gate.url, {"username": "desk", "password_file": path}, format="avro")
        async with waiting(intake, "refused the login", good) as task:
            path.write_text(SECRET + "\n")
            assert len((await task).ticks) == 1
    shown += repr([vars(record) for record in caplog.records])
    assert caplog.messages.count("waiting for the schema registry") == 2
    assert "s3cret" not in shown
    assert "Basic" not in shown


@needs_registry
async def test_workers_that_register_one_schema_at_once_all_get_its_id(registry):
    client = RegistryClient(load_settings(registry={"url": registry.url}).registry, "this test")
    waits = Waits(Outages())
    schema = Schema("AVRO", json.dumps(PLAIN))
    await client.register(unique(), schema)  # a race for the text too would be slow in Apicurio
    for _ in range(5):
        register = partial(client.register, unique(), schema)
        assert len(set(await asyncio.gather(*(waits.outlast(register) for _ in range(4))))) == 1


def next_message(registry):
    """A message whose schema is not registered yet, and the function that registers it."""
    schema_id = 1 + registry.register(unique(), PLAIN | {"name": unique()})
    schema = PLAIN | {"name": unique()}

    def register():
        assert registry.register(unique(), schema) == schema_id

    return avro(schema_id, schema, TICK), register


@needs_registry
async def test_a_lagging_registry_has_time_to_learn_an_id(registry, good):
    early, register = next_message(registry)
    intake = Reading(registry.url, {"unknown_id_wait": "1h"}, format="avro")
    async with waiting(intake, "unknown_id_wait", good, early) as task:
        register()
        assert len((await task).ticks) == 2


LACKS = 404, b'{"error_code": 40403}'
HAS = 200, json.dumps({"schema": json.dumps(PLAIN)}).encode()


async def test_an_outage_does_not_count_as_waiting_for_an_unknown_id(monkeypatch):
    answers, clock = [LACKS, (503, b""), LACKS, HAS], SimpleNamespace(now=0)

    def exchange(method, path, body):
        if "/subjects/" in path:
            return 200, b"[1]"
        clock.now += 3600 * (answers[0][0] == 503)
        return answers.pop(0)

    monkeypatch.setattr(tick_schemas, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr("intertick.service.formats.waits._FIRST_PAUSE", 0)
    with Gate(SimpleNamespace(exchange=exchange)) as gate:
        assert await Reading(gate.url, format="avro").ticks(avro(1, PLAIN, TICK)) == [TICK]


@pytest.mark.parametrize("answer", [LACKS, (404, b"no backend")])
async def test_a_404_gives_way_to_the_next_address(answer):
    with Gate(None) as first, Gate(None) as second:
        urls = f"{first.url},{second.url},{NOWHERE}"
        client = RegistryClient(load_settings(registry={"url": urls}).registry, "this test")
        first.answer, second.answer = answer, LACKS
        assert await client.schema(1) is None
        second.answer = HAS
        assert await client.schema(1) == Schema("AVRO", json.dumps(PLAIN))


@needs_registry
async def test_a_stray_id_is_given_up_on_and_recovery_decides_the_same(registry, good):
    stray, register = next_message(registry)
    live, again = (Reading(registry.url, HASTY, format="avro") for _ in range(2))
    decoded = await live.read(stray, good)
    assert (len(decoded.ticks), decoded.reasons()) == (1, {"bad_schema": 1})
    async with waiting(again, "published ticks", stray, good, recovering=True):
        pass
    register()
    again.intake = Intake(Messages(**json.loads(json.dumps(live.intake.rules.model_dump()))))
    assert (await again.read(stray, good, recovering=True)).reasons() == {"bad_schema": 1}
    live.intake = Intake(live.settings.messages)
    assert await live.ticks(stray) == [TICK]


@needs_registry
async def test_a_feed_of_an_unknown_id_waits_unless_it_is_listed(registry, good):
    unknown, intake = header(10**6) + good[5:], Reading(registry.url, HASTY, format="avro")
    async with waiting(intake, "no subject ticks-value", unknown):
        pass
    registry.register(f"{(topic := unique())}-value", PLAIN)
    intake = Reading(registry.url, HASTY, topic, format="avro")
    assert (await intake.read(*[unknown] * 10)).reasons() == {"bad_schema": 10}
    intake.intake = Intake(intake.settings.messages)
    async with waiting(intake, "messages.refused_schema_ids = [1000000]", unknown):
        pass
    listed = Reading(registry.url, format="avro", refused_schema_ids=[10**6])
    assert (await listed.read(*[unknown] * 50, good)).reasons() == {"bad_schema": 50}


@needs_registry
async def test_proto_text_without_a_descriptor_set_waits_for_one(registry):
    text = 'syntax = "proto3"; message T { string symbol = 1; }'
    value = header(registry.register(unique(), text, "PROTOBUF")) + b"\0"
    async with waiting(Reading(registry.url, format="protobuf"), "messages.descriptor_set", value):
        pass


@needs_registry
async def test_a_batch_may_have_more_schemas_than_the_cache(registry, monkeypatch):
    monkeypatch.setattr(tick_schemas, "_MOST_CACHED", 2)
    schemas = [PLAIN | {"name": unique()} for _ in range(4)]
    values = [avro(registry.register(unique(), each), each, TICK) for each in schemas]
    intake = Reading(registry.url, format="avro")
    for _ in range(2):
        assert await intake.ticks(*values) == [TICK] * 4
    assert len(intake.formats.tick_schemas._decoders) == 2


@pytest.mark.parametrize(
    ("table", "rules", "cause"),
    [
        ({}, {"format": "avro"}, "needs a schema registry. Set registry.url"),
        ({"url": "desk:s3cret@host:8081"}, {}, "write url as in"),
        ({"url": "http://desk:s3cret/1@host"}, {}, "percent-encode"),
        ({"url": "http://desk:12/s3cret@host"}, {}, "percent-encode"),
        ({"url": "http://desk:s3cret@host", "token": "s3cret"}, {}, "only one of"),
        ({"url": NOWHERE, "password": "s3cret"}, {}, "needs username"),
        ({"url": NOWHERE, "token": "s3cret\nmore"}, {"format": "avro"}, "one line"),
        ({"url": NOWHERE, "token_file": "missing"}, {"format": "avro"}, "missing"),
        ({"url": NOWHERE, "ca_file": "ca.pem"}, {}, "https://"),
        ({}, {"format": "protobuf", "message_type": "T"}, "needs descriptor_set"),
        ({}, {"format": "avro", "decimal": ","}, "would misread"),
    ],
)
def test_a_wrong_setting_is_named_without_its_secret(table, rules, cause):
    with pytest.raises(InputError, match=cause) as refused:
        Reading(registry=table, **rules)
    assert "s3cret" not in str(refused.value)


@pytest.mark.parametrize(
    ("extra", "module"), [("avro", "fastavro"), ("avro", "httpx"), ("protobuf", "google.protobuf")]
)
def test_a_missing_extra_is_named(monkeypatch, extra, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'intertick\[{extra}\]'"):
        Reading(NOWHERE, format=extra)


def test_a_json_worker_loads_no_extra():
    script = (
        "import sys; from intertick.service import server, settings, watching;"
        "server.Formats(settings.load_settings(), server.Outages());"
        "server.Intake(settings.Messages());"
        "print(sys.modules.keys() & {'fastavro', 'httpx', 'google.protobuf'})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_password_in_a_variable_is_taken_as_typed(monkeypatch):
    monkeypatch.setenv("INTERTICK_REGISTRY__PASSWORD", "123456")
    registry = load_settings(registry={"username": "desk"}).registry
    assert registry.password.get_secret_value() == "123456"
