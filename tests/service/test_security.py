"""TLS, mutual TLS and SASL against the broker's secure listeners."""

import asyncio
from contextlib import ExitStack
from functools import partial

import pytest
from aiokafka.protocol.admin import CreateAclsRequest

from intertick.errors import InputError, ServiceError
from intertick.service.export.exporting import export_state
from intertick.service.kafka.aiokafka_patches.faults import client_scope
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import find_topic, prepare_route
from intertick.service.settings import load_settings
from tests.service.certificates import CLERK, KEY_PASSWORD, PASSWORD, USER
from tests.service.desk import replay, split, until
from tests.service.workers import Process, serving

pytestmark = pytest.mark.kafka

# Kafka's codes for ACLs.
TOPIC, GROUP, TRANSACTION = 2, 3, 5
READ, WRITE, CREATE, DESCRIBE_CONFIGS = 3, 4, 5, 10
LITERAL, PREFIXED, ALLOW = 3, 4, 3


def login(broker, mechanism="SCRAM-SHA-512", **changes):
    security = {"ca_file": broker.folder / "ca.pem", "mechanism": mechanism}
    return security | {"username": USER, "password": PASSWORD} | changes


def certificate(broker, **changes):
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
    paths = {key: broker.folder / name for key, name in files.items()}
    return paths | {"key_password": KEY_PASSWORD} | changes


async def connect(brokers, security):
    cluster = Cluster(load_settings(brokers=brokers, security=security))
    async with cluster.session() as clients:
        return await (await cluster.admin(clients)).describe_cluster()


async def test_scram_over_tls_from_the_environment_logs_no_secret(new_desk, broker, ticks, models):
    env = {f"INTERTICK_SECURITY__{key.upper()}": str(one) for key, one in login(broker).items()}
    env["INTERTICK_MONITORING__LOG_LEVEL"] = "debug"
    async with new_desk(1) as desk:
        worker = Process(desk, env=env, brokers=broker.sasl_address)
        await desk.feed(ticks)
        await desk.assert_published(replay(models, ticks))
        shown = worker.get("/metrics")[1]
        await worker.stop()
    assert worker.events("restored")
    assert PASSWORD not in worker.log() + shown


async def test_mutual_tls(new_desk, broker, ticks, models):
    secure = {"brokers": broker.mutual_address, "security": certificate(broker)}
    async with new_desk(1) as desk, serving(desk, **secure):
        await desk.feed(ticks)
        await desk.assert_published(replay(models, ticks))


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
async def test_each_mechanism_takes_the_right_password_only(broker, tmp_path, mechanism):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    from_file = login(broker, mechanism, password=None, password_file=tmp_path / "password")
    assert (await connect(broker.sasl_address, from_file))["brokers"]
    with pytest.raises(ServiceError, match=f"authentication failed for user '{USER}'") as refused:
        await connect(broker.sasl_address, login(broker, mechanism, password="mistyped"))
    assert "mistyped" not in str(refused.value)


async def grant(desk, kind, name, operation, pattern=LITERAL):
    acl = CreateAclsRequest(kind, name, pattern, f"User:{CLERK}", "*", operation, ALLOW)
    assert (await desk.admin._send_request(acl)).creation_responses[0][0] == 0


async def test_the_documented_acls_suffice_and_a_missing_one_is_named(
    new_desk, broker, ticks, models
):
    secure = {"brokers": broker.sasl_address, "security": login(broker, username=CLERK)}

    async def refusal():
        try:
            async with serving(desk, **secure):
                return ""
        except ServiceError as error:
            return str(error)

    async def refused_for(cause):
        return cause in await refusal()

    async def accepted():
        return not await refusal()

    async with new_desk(1) as desk:
        await prepare_route(desk.cluster, desk.settings())
        assert await refused_for(f"cannot see or create topic {desk.input}")
        for name in (desk.output, desk.dead_letters, desk.state):
            await grant(desk, TOPIC, name, WRITE)
        for name in (desk.input, desk.state):
            await grant(desk, TOPIC, name, READ)
        await grant(desk, TOPIC, desk.state, DESCRIBE_CONFIGS)
        # A broker learns of a new ACL a moment after it is made.
        await until(lambda: refused_for("Kafka denied access: [Error 30]"))
        await grant(desk, GROUP, desk.group, READ)
        await until(lambda: refused_for("Kafka denied access: [Error 53]"))
        await grant(desk, TRANSACTION, f"{desk.group}-", WRITE, PREFIXED)
        await until(accepted)
        async with serving(desk, **secure):
            await desk.feed(ticks)
            await desk.send([(b"A", b"junk")])
            await desk.assert_published(replay(models, ticks))


async def export(desk, **settings):
    """The exported state, or the words of the refusal."""
    try:
        return await asyncio.to_thread(export_state, desk.settings(**settings))
    except ServiceError as error:
        return str(error)


@pytest.mark.parametrize("guarantee", ["exactly_once", "at_least_once"])
async def test_the_acls_of_release_0_1_0_suffice_to_create_restore_and_export(
    new_desk, broker, ticks, models, guarantee
):
    secure = {"brokers": broker.sasl_address, "security": login(broker, username=CLERK)}
    async with new_desk(2) as desk:
        await grant(desk, GROUP, desk.group, READ)
        await grant(desk, TRANSACTION, f"{desk.group}-", WRITE, PREFIXED)
        for name, operations in [
            (desk.output, [WRITE, CREATE]),
            (desk.dead_letters, [WRITE, CREATE]),
            (desk.state, [READ, WRITE, DESCRIBE_CONFIGS, CREATE]),
            (desk.input, [READ]),
        ]:
            for operation in operations:
                await grant(desk, TOPIC, name, operation)
        clerk = await Cluster(desk.settings(**secure)).admin(desk.clients)
        await until(partial(find_topic, clerk, desk.input))  # the broker has the last ACL
        for part in split(ticks, 2):
            await desk.feed(part)
            settings = secure | {"guarantee": guarantee, "snapshot_interval": "100ms"}
            async with serving(desk, **settings) as service:
                await desk.caught_up()
                await service.until(lambda: service.metric("intertick_lag_messages") == 0)
        await desk.assert_published(replay(models, ticks))
        handover = (await export(desk, **secure)).handover
        assert handover.input_id
        assert sum(part.offset for part in handover.parts) == len(ticks)


async def test_an_export_does_not_take_a_forbidden_topic_for_a_deleted_one(new_desk, broker):
    secure = {"brokers": broker.sasl_address, "security": login(broker, username=CLERK)}

    async def is_denied(name):
        refusal = await export(desk, **secure)
        assert "Kafka denied access" in refusal
        return f": {name}. Grant" in refusal

    async with new_desk(1) as desk:
        async with serving(desk):
            pass
        assert await is_denied(desk.state)
        await grant(desk, TOPIC, desk.state, READ)
        await until(partial(is_denied, desk.input))


async def test_a_mismatched_setup_names_its_cause(broker):
    for address, security, cause in [
        (broker.sasl_address, login(broker, ca_file=None, tls=True), "certificate is not trusted"),
        (broker.mutual_address, {"ca_file": broker.folder / "ca.pem"}, "a client certificate"),
        (broker.sasl_address, {"ca_file": broker.folder / "ca.pem"}, "SASL"),
        (broker.mutual_address, {}, r"\[security\] matches it"),
        (broker.address, login(broker, ca_file=None), "does not accept SCRAM-SHA-512"),
    ]:
        with pytest.raises(ServiceError, match=cause):
            await connect(address, security)
    with pytest.raises(InputError, match="key_password"):
        await connect(broker.mutual_address, certificate(broker, key_password="mistyped"))


async def test_clients_leave_a_frozen_broker_without_its_tls_goodbye(broker):
    cluster = Cluster(load_settings(brokers=broker.sasl_address, security=login(broker)))

    async def leave(freezer):
        async with client_scope() as clients:
            await (await cluster.admin(clients)).describe_cluster()
            freezer.enter_context(broker.frozen())

    with ExitStack() as freezer:
        leaving = asyncio.create_task(leave(freezer))
        await asyncio.wait([leaving], timeout=25)  # asyncio would wait 30 s for the goodbye
        leaving.result()
