"""TLS, mutual TLS and SASL against the broker's secure listeners."""

import pytest
from aiokafka.protocol.admin import CreateAclsRequest

from intertick.errors import InputError, ServiceError
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import prepare_route
from intertick.service.settings import load_settings
from tests.service.certificates import CLERK, KEY_PASSWORD, PASSWORD, USER
from tests.service.desk import replay, until
from tests.service.workers import Process, serving

pytestmark = pytest.mark.kafka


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


async def test_the_documented_acls_suffice_and_a_missing_one_is_named(
    new_desk, broker, ticks, models
):
    topic, group, transaction = 2, 3, 5
    read, write, describe_configs = 3, 4, 10
    literal, prefixed, allow = 3, 4, 3
    secure = {"brokers": broker.sasl_address, "security": login(broker, username=CLERK)}

    async def grant(kind, name, operation, pattern=literal):
        acl = CreateAclsRequest(kind, name, pattern, f"User:{CLERK}", "*", operation, allow)
        assert (await desk.admin._send_request(acl)).creation_responses[0][0] == 0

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
            await grant(topic, name, write)
        for name in (desk.input, desk.state):
            await grant(topic, name, read)
        await grant(topic, desk.state, describe_configs)
        # A broker learns of a new ACL a moment after it is made.
        await until(lambda: refused_for("Kafka denied access: [Error 30]"))
        await grant(group, desk.group, read)
        await until(lambda: refused_for("Kafka denied access: [Error 53]"))
        await grant(transaction, f"{desk.group}-", write, prefixed)
        await until(accepted)
        async with serving(desk, **secure):
            await desk.feed(ticks)
            await desk.send([(b"A", b"junk")])
            await desk.assert_published(replay(models, ticks))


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
