"""deploy/local-kafka as a cluster, and the service through the loss of one of its brokers."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.needs import lacking
from tests.service.broker import LOCAL_KAFKA, ThreeBrokers, free_ports_in_a_row, missing_tools
from tests.service.desk import replay, split, until
from tests.service.scenarios import replicated_desk
from tests.service.workers import QUICK, Process

pytestmark = pytest.mark.kafka


@pytest.fixture(autouse=True)
def _need_java():
    if missing_tools():
        lacking("install Java 17 and Maven, as in: apt install default-jre maven")


def refusal(*arguments):
    command = [sys.executable, LOCAL_KAFKA, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2, done.stderr
    return done.stderr


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


async def test_a_leader_is_killed_and_comes_back(tmp_path, ticks, models, monkeypatch):
    monkeypatch.setenv("CLASSPATH", str(tmp_path / "plugins"))
    before, during, after = split(ticks, 3)
    with ThreeBrokers(tmp_path) as cluster:
        async with replicated_desk(cluster.address, tmp_path) as desk:
            models.save(desk.model_path)
            worker = await Process(desk, env=QUICK | {"INTERTICK_TIMEOUTS__REQUEST": "4s"}).ready()

            async def state_partitions():
                return (await desk.admin.describe_topics([desk.state]))[0]["partitions"]

            assert [len(each["replicas"]) for each in await state_partitions()] == [3, 3, 3]
            feeding = asyncio.create_task(desk.trickle(before, 2))
            await worker.publishes()
            leader = (await state_partitions())[0]["leader"]
            await asyncio.to_thread(cluster.end_one, leader)
            assert not is_listening(cluster.port + leader - 1)
            await feeding
            await desk.feed(during)
            await desk.caught_up()
            assert all(leader not in each["isr"] for each in await state_partitions())

            feeding = asyncio.create_task(desk.trickle(after, 5))
            await asyncio.to_thread(cluster.start_ended)
            assert all(leader in each["isr"] for each in await state_partitions())
            await feeding
            await desk.assert_published(replay(models, ticks))

        elsewhere = ["--port", free_ports_in_a_row(3), "--data", tmp_path / "kafka"]
        assert "another local-kafka is using" in refusal(*elsewhere, "--brokers", 3)
        if sys.platform == "linux":
            command = Path(f"/proc/{cluster.pid(leader)}/cmdline").read_text()
            assert f"/*:{tmp_path / 'plugins'}\0" in command
            cluster._process.kill()  # the script alone
            await until(lambda: not any(is_listening(cluster.port + n) for n in range(3)))
    assert "was made with --brokers 3" in refusal(*elsewhere)


def test_it_stops_though_a_broker_is_frozen_and_starts_again_from_its_data(tmp_path):
    with ThreeBrokers(tmp_path) as cluster:
        meta = tmp_path / "kafka" / "broker-2" / "topics" / "meta.properties"
        identity = meta.read_text()
        os.kill(cluster.pid(2), signal.SIGSTOP)
        cluster.stop()
        assert not any(is_listening(cluster.port + n) for n in range(3))
        cluster.start()
        assert all(is_listening(cluster.port + n) for n in range(3))
        assert sorted(meta.read_text().split("\n")[2:]) == sorted(identity.split("\n")[2:])


def test_what_cannot_work_is_refused_before_anything_starts(tmp_path):
    port = free_ports_in_a_row(5)
    three = ["--port", port, "--brokers", 3]
    assert "invalid choice" in refusal("--port", port, "--brokers", 2)
    assert f"port {port + 2} is wanted twice" in refusal(*three, "--listener", f"SSL:{port + 2}")
    assert "write PROTOCOL:PORT" in refusal(*three, "--listener", "SSL")
    assert "each needs its own" in refusal(*three, "--set", "node.id=7")
    with socket.create_server(("127.0.0.1", port + 2)):
        assert f"cannot listen on 127.0.0.1:{port + 2}" in refusal(*three)
    (tmp_path / "controller-port").write_text(str(port + 4))
    assert "was made with --brokers 1" in refusal(*three, "--data", tmp_path)
    assert "cannot write to" in refusal(*three, "--data", tmp_path / "controller-port")
