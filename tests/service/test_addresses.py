"""Brokers that are frozen, or that move, while others answer."""

import asyncio
import socket
from contextlib import contextmanager

import pytest
from aiokafka.admin import NewTopic

from intertick.service.feeding import Feeder
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import STATE_CONFIG, ensure_topic, find_topic
from intertick.service.watching import watch
from tests.service.broker import Broker, free_ports
from tests.service.desk import open_desk, replay, split, until
from tests.service.workers import serving

pytestmark = pytest.mark.kafka

# A wait for a frozen broker takes this whole timeout, and so cannot pass for a slow machine.
PATIENT = {"request": "5m"}
NO_TIMEOUT_SECONDS = 100
QUICK_FENCING = ["--set=broker.session.timeout.ms=5000", "--set=broker.heartbeat.interval.ms=500"]
PROTOCOLS = (
    "--set=listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SIDE:PLAINTEXT"
)


@contextmanager
def silent_address():
    """Like a frozen broker, it accepts connections and never answers."""
    with socket.create_server(("127.0.0.1", 0), backlog=1024) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


async def feed_serve_and_watch(desk, brokers, ticks, models):
    """Each of two starts and their restores makes new clients, which choose a broker afresh."""
    settings, shown = desk.settings(brokers=brokers, timeouts=PATIENT), []
    async with asyncio.timeout(NO_TIMEOUT_SECONDS):
        for part in split(ticks, 2):
            async with serving(desk, brokers=brokers, timeouts=PATIENT) as service:
                await asyncio.to_thread(Feeder(settings, desk.input).feed, part)
                await desk.caught_up()
                assert service.metric("intertick_failures_total") == 0
        await asyncio.to_thread(watch, settings, desk.output, shown.append, once=True)
    assert {symbol for symbol, _ in shown[0].forecasts} == set(ticks["symbol"])
    await desk.assert_published(replay(models, ticks))


async def test_clients_start_from_the_address_that_answers(new_desk, broker, ticks, models):
    with silent_address() as one, silent_address() as other:
        async with new_desk() as desk:
            await feed_serve_and_watch(desk, f"{one},{broker.address},{other}", ticks, models)


@pytest.fixture(scope="module")
def first(tmp_path_factory, broker_tools):
    """A cluster's controller and first broker. `side_address` is a second listener."""
    port, side = free_ports(2)
    options = [f"--listener=SIDE:{side}", *QUICK_FENCING, PROTOCOLS]
    with Broker(tmp_path_factory.mktemp("first"), *options, port=port) as running:
        running.side_address = f"127.0.0.1:{side}"
        yield running


@pytest.fixture
def own_desk(first, tmp_path, models):
    models.save(tmp_path / "models.json")
    return lambda: open_desk(first.address, tmp_path, 1)


async def test_a_worker_follows_a_broker_to_its_other_address(first, tmp_path, ticks, models):
    models.save(tmp_path / "models.json")
    (early, late), (port,) = split(ticks, 2), free_ports(1)
    both = f"{first.address},127.0.0.1:{port}"
    async with (
        open_desk(both, tmp_path, 1) as desk,
        serving(desk, timeouts={"session": "2s", "request": "4s"}) as service,
    ):
        await desk.feed(early)
        await desk.caught_up()
        await asyncio.to_thread(first.stop)
        first.port, first.address = port, f"127.0.0.1:{port}"
        await asyncio.to_thread(first.start)
        async with asyncio.timeout(NO_TIMEOUT_SECONDS):
            await desk.create(1)  # new clients, so that only the worker has stale addresses
            await desk.feed(late)
            await desk.assert_published(replay(models, ticks))
            await service.until(lambda: service.service.health.why_not_ready() is None)


@pytest.fixture(scope="class")
def second(first, tmp_path_factory):
    """Broker 2 of that cluster. On the side listener it advertises an address that is silent."""

    async def place_coordinators_on_first():
        async with open_desk(first.address, first.folder, 1) as desk:
            await desk.cluster.producer(desk.clients, "any")
            await (await desk.cluster.consumer(desk.clients, group_id="any")).committed(
                next(iter(await desk.log_ends(desk.input)))
            )
            return (await desk.admin.describe_cluster())["cluster_id"]

    folder, (port, side) = tmp_path_factory.mktemp("second"), free_ports(2)
    cluster_id = asyncio.run(place_coordinators_on_first())
    (folder / "kafka/topics").mkdir(parents=True)
    (folder / "kafka/topics/meta.properties").write_text(
        f"version=1\nnode.id=2\ncluster.id={cluster_id}\n"
    )
    controller = (first.folder / "kafka/controller-port").read_text()
    with silent_address() as silent:
        properties = {
            "process.roles": "broker",
            "node.id": 2,
            "controller.quorum.bootstrap.servers": f"127.0.0.1:{controller}",
            "listeners": f"PLAINTEXT://127.0.0.1:{port},SIDE://127.0.0.1:{side}",
            "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port},SIDE://{silent}",
        }
        options = [f"--set={key}={value}" for key, value in properties.items()]
        with Broker(folder, *options, *QUICK_FENCING, PROTOCOLS, port=port) as running:
            yield running
            running.stop()


async def place_topics(desk, replicas):
    """Give the desk new topics whose one partition has these replicas, the leader first."""

    async def both_are_listed():
        return len((await desk.admin.describe_cluster())["brokers"]) == 2

    await until(both_are_listed)
    desk.input += "-placed"
    desk.group = f"intertick-{desk.input}-{desk.output}"
    desk.state = f"{desk.group}-state"
    for name in (desk.input, desk.output, desk.dead_letters, desk.state):
        config = STATE_CONFIG if name == desk.state else None
        await desk.admin.create_topics([NewTopic(name, -1, -1, {0: replicas}, config)])
        await until(lambda name=name: find_topic(desk.admin, name))


class TestTwoBrokers:
    async def test_a_listed_broker_that_is_silent_holds_up_no_client(
        self, own_desk, first, second, ticks, models
    ):
        async with own_desk() as desk:
            await place_topics(desk, [1])
            await feed_serve_and_watch(desk, first.side_address, ticks, models)
            # Each answer names a random broker as the controller, to which topics are to be sent.
            cluster = Cluster(desk.settings(brokers=first.side_address, timeouts=PATIENT))
            async with asyncio.timeout(NO_TIMEOUT_SECONDS):
                for number in range(8):
                    admin = await cluster.admin(desk.clients)
                    await ensure_topic(admin, f"{desk.input}-{number}", 1, 1)

    async def test_work_leaves_a_frozen_leader_once_the_cluster_drops_it(
        self, own_desk, second, ticks, models
    ):
        early, late = split(ticks, 2)
        async with own_desk() as desk:
            await place_topics(desk, [2, 1])
            async with serving(desk, timeouts=PATIENT):
                await desk.feed(early)
                await desk.caught_up()
                with second.frozen():
                    async with asyncio.timeout(NO_TIMEOUT_SECONDS):
                        await desk.feed(late)
                        await desk.assert_published(replay(models, ticks))
