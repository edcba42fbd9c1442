"""What takes a second broker to show: one that is listed but frozen, and replicas in sync."""

import asyncio
import itertools

import pytest
from aiokafka.admin import NewTopic
from aiokafka.protocol.admin import CreateAclsRequest

from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topic_configs import read_config
from intertick.service.kafka.topics import ensure_topic, find_topic, prepare_route
from tests.service.desk import open_desk, replay, split, until
from tests.service.hosted import JoiningBroker
from tests.service.silence import NO_TIMEOUT_SECONDS, PATIENT, feed_serve_and_watch, silent_address
from tests.service.workers import serving

pytestmark = pytest.mark.kafka

IN_SYNC = "min.insync.replicas"


@pytest.fixture(scope="module")
def second(hosted, tmp_path_factory):
    """Broker 2 of the hosted cluster. Its side listener advertises a silent address."""

    async def place_coordinators_on_first():
        async with open_desk(hosted.address, hosted.folder, 1) as desk:
            await desk.cluster.producer(desk.clients, "any")
            await (await desk.cluster.consumer(desk.clients, group_id="any")).committed(
                next(iter(await desk.log_ends(desk.input)))
            )
            return (await desk.admin.describe_cluster())["cluster_id"]

    folder, cluster_id = (
        tmp_path_factory.mktemp("second"),
        asyncio.run(place_coordinators_on_first()),
    )
    with silent_address() as silent, JoiningBroker(folder, hosted, cluster_id, silent) as running:
        yield running
        running.stop()  # or the cluster would go on placing topics on it


async def both_are_listed(desk):
    return len((await desk.admin.describe_cluster())["brokers"]) == 2


async def place_topics(desk, replicas):
    """Give the desk new topics whose one partition has these replicas, the leader first."""
    await until(lambda: both_are_listed(desk))
    desk.input += "-placed"
    desk.group = f"intertick-{desk.input}-{desk.output}"
    desk.state = f"{desk.group}-state"
    for name in (desk.input, desk.output, desk.dead_letters, desk.state):
        config = {"cleanup.policy": "compact"} if name == desk.state else None
        await desk.admin.create_topics([NewTopic(name, -1, -1, {0: replicas}, config)])
        await until(lambda name=name: find_topic(desk.admin, name))


async def test_a_listed_broker_that_is_silent_holds_up_no_client(
    hosted_desk, hosted, second, ticks, models
):
    async with hosted_desk() as desk:
        await place_topics(desk, [1])
        await feed_serve_and_watch(desk, hosted.side_address, ticks, models)
        # Each answer names a random broker as the controller, to which topics are to be sent.
        cluster = Cluster(desk.settings(brokers=hosted.side_address, timeouts=PATIENT))
        async with asyncio.timeout(NO_TIMEOUT_SECONDS):
            for number in range(8):
                admin = await cluster.admin(desk.clients)
                await ensure_topic(admin, f"{desk.input}-{number}", 1, 1)


async def test_work_leaves_a_frozen_leader_once_the_cluster_drops_it(
    hosted_desk, second, ticks, models
):
    early, late = split(ticks, 2)
    async with hosted_desk() as desk:
        await place_topics(desk, [2, 1])
        async with serving(desk, timeouts=PATIENT):
            await desk.feed(early)
            await desk.caught_up()
            with second.frozen():
                async with asyncio.timeout(NO_TIMEOUT_SECONDS):
                    await desk.feed(late)
                    await desk.assert_published(replay(models, ticks))


async def replicated_input(desk, config):
    await until(lambda: both_are_listed(desk))
    desk.input += "-replicated"
    await ensure_topic(desk.admin, desk.input, 1, 2, config)


async def in_sync_of_new_topics(desk, output):
    """The output's, the dead letters' and the state's, with None for the brokers' default."""
    route = await prepare_route(desk.cluster, desk.settings(output=output))
    topics = route.output, route.dead_letters, route.state
    settings = [(await read_config(desk.admin, one.name, IN_SYNC))[IN_SYNC] for one in topics]
    return [None if setting.is_inherited else setting.value for setting in settings]


@pytest.mark.parametrize(("of_input", "expected"), [("2", "2"), ("3", "2"), (None, None)])
async def test_new_topics_need_as_many_replicas_in_sync_as_the_input(
    hosted_desk, second, of_input, expected
):
    async with hosted_desk() as desk:
        await replicated_input(desk, {IN_SYNC: of_input} if of_input else None)
        assert await in_sync_of_new_topics(desk, desk.output) == [expected] * 3


async def test_a_policy_against_replicas_in_sync_gets_a_warning(hosted_desk, second, logged):
    async with hosted_desk() as desk:
        await replicated_input(desk, {IN_SYNC: "2"})
        assert await in_sync_of_new_topics(desk, f"{desk.output}-fixed-isr") == [None] * 3
    warnings = logged("created a topic without settings that the cluster refused")
    assert [IN_SYNC in warning["without"] for warning in warnings] == [True] * 3


async def test_an_input_that_may_only_be_read_gets_a_warning(hosted_desk, second, logged):
    topic, literal, read, allow = 2, 3, 3, 3
    async with hosted_desk() as desk:
        await replicated_input(desk, {IN_SYNC: "2"})
        # Here a topic's first ACL takes away every other right to it.
        acl = CreateAclsRequest(topic, desk.input, literal, "User:ANONYMOUS", "*", read, allow)
        assert (await desk.admin._send_request(acl)).creation_responses[0][0] == 0
        outputs = (f"{desk.output}-{number}" for number in itertools.count())

        async def has_defaults():  # a broker learns of a new ACL a moment after it is made
            return await in_sync_of_new_topics(desk, next(outputs)) == [None] * 3

        await until(has_defaults)
    warnings = logged(
        f"cannot read the input's {IN_SYNC}, so a new topic gets the brokers' default"
    )
    assert f"grant DescribeConfigs on {desk.input}" in warnings[-1]["cure"]
