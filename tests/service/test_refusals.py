"""What the service cannot mend, it stops for, with one message that names the cure."""

import socket

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from intertick.errors import ServiceError
from intertick.service import membership
from intertick.service.kafka.topics import STATE_CONFIG, ensure_topic
from tests.service.desk import replay, split, until
from tests.service.workers import run_command, serving


def test_bad_starts_exit_2_with_one_line(tmp_path, models):
    good, corrupt, settings = tmp_path / "m.json", tmp_path / "corrupt.json", tmp_path / "s.toml"
    models.save(good)
    corrupt.write_bytes(models.to_bytes()[:200])
    settings.write_text('heartbeats = "1s"')
    with socket.socket() as deaf, socket.create_server(("127.0.0.1", 0)) as taken:
        deaf.bind(("127.0.0.1", 0))
        brokers = ["--brokers", f"127.0.0.1:{deaf.getsockname()[1]}"]
        serve = ["serve", *brokers, "--input", "in", "--output", "out", "--metrics-port"]
        for arguments, cause in [
            ([*serve, 0, "-m", tmp_path / "absent.json"], "absent.json"),
            ([*serve, 0, "-m", corrupt], "corrupt.json: not a model file"),
            ([*serve, 0, "-m", good, "-c", settings], "did you mean 'heartbeat'"),
            ([*serve, taken.getsockname()[1], "-m", good], "already in use"),
            ([*serve, 0, "-m", good], "connection refused"),
            (["watch", *brokers, "--topic", "out"], "connection refused"),
        ]:
            done = run_command(*arguments)
            assert (done.returncode, done.stdout) == (2, ""), done.stderr
            (line,) = done.stderr.splitlines()
            assert line.startswith("error: ")
            assert cause in line


async def refused(desk, cause, **settings):
    with pytest.raises(ServiceError, match=cause):
        async with serving(desk, **settings) as service:
            await service.until(lambda: False)


@pytest.mark.kafka
async def test_state_that_does_not_fit_is_refused(new_desk, ticks):
    early, late = split(ticks, 2)
    async with new_desk(1) as desk:
        async with serving(desk):
            await desk.feed(early)
            await desk.caught_up()
        await refused(desk, "state belongs to the group", group="b", topics={"state": desk.state})
        await refused(desk, "state is for the input", group=desk.group, input=f"{desk.input}-b")
        await refused(desk, "there is no state, yet", topics={"state": f"{desk.state}-b"})

        await desk.feed(late)
        lost = {TopicPartition(desk.input, 0): RecordsToDelete(len(early) + 1)}
        await desk.admin.delete_records(lost)
        await refused(desk, f"from offset {len(early)}, but Kafka has deleted")

        await desk.admin.create_partitions({desk.input: NewPartitions(2)})

        async def grown():
            return await desk.partition_count(desk.input) == 2

        await until(grown)
        await refused(desk, "has 2 partitions, but the state .* is for 1")


@pytest.mark.kafka
async def test_a_running_service_stops_when_partitions_are_added(new_desk, monkeypatch):
    monkeypatch.setattr(membership, "_METADATA_AGE_MS", 500)
    async with new_desk(1) as desk:
        with pytest.raises(ServiceError, match="has 2 partitions"):
            async with serving(desk) as service:
                await desk.admin.create_partitions({desk.input: NewPartitions(2)})
                await service.until(lambda: False)


@pytest.mark.kafka
async def test_a_state_topic_that_deletes_is_refused(new_desk):
    async with new_desk(1) as desk:
        await ensure_topic(desk.admin, desk.state, 1, 1)
        await refused(desk, "cleanup.policy=delete")


@pytest.mark.kafka
async def test_state_of_a_newer_version_is_refused(new_desk):
    async with new_desk(1) as desk:
        await ensure_topic(desk.admin, desk.state, 1, 1, STATE_CONFIG)
        await desk.send([(b"checkpoint#0", b"\x63 whatever comes next")], topic=desk.state)
        await refused(desk, "format version 99.*Upgrade intertick")


@pytest.mark.kafka
async def test_a_new_group_can_start_at_the_end(new_desk, ticks, models):
    early, late = split(ticks, 2)
    async with new_desk(1) as desk:
        await desk.feed(early)
        async with serving(desk, start="latest"):
            await desk.feed(late)
            await desk.assert_published(replay(models, late))
