"""Addresses in --brokers that are frozen, or that a broker moves to."""

import asyncio
from contextlib import ExitStack

import pytest

from intertick.errors import ServiceError
from intertick.service import watching
from intertick.service.kafka.connection import Cluster
from tests.service.broker import Broker, free_ports
from tests.service.desk import open_desk, replay, split
from tests.service.silence import NO_TIMEOUT_SECONDS, feed_serve_and_watch, silent_address
from tests.service.workers import serving

pytestmark = pytest.mark.kafka


async def test_clients_start_from_the_address_that_answers(new_desk, broker, ticks, models):
    with silent_address() as one, silent_address() as other:
        async with new_desk() as desk:
            await feed_serve_and_watch(desk, f"{one},{broker.address},{other}", ticks, models)


async def test_watch_gives_up_on_a_history_that_never_comes(new_desk, broker, monkeypatch):
    open_topic = watching._open

    async def open_and_freeze(*arguments):
        opened = await open_topic(*arguments)
        freezer.enter_context(broker.frozen())
        arguments[0].timeout = 0.5
        return opened

    monkeypatch.setattr(watching, "_open", open_and_freeze)
    async with new_desk(1) as desk:
        await desk.send([(b"A", b"{}")])
        cluster = Cluster(desk.settings())
        with ExitStack() as freezer, pytest.raises(ServiceError, match="stopped answering"):
            async with asyncio.timeout(60):
                await watching._watch(cluster, desk.input, print, watching.Latest(), once=True)


@pytest.fixture
def mover(tmp_path, broker_tools):
    with Broker(tmp_path) as running:
        yield running


async def test_a_worker_follows_a_broker_to_its_other_address(mover, tmp_path, ticks, models):
    models.save(tmp_path / "models.json")
    (early, late), (port,) = split(ticks, 2), free_ports(1)
    both = f"{mover.address},127.0.0.1:{port}"
    async with (
        open_desk(both, tmp_path, 1) as desk,
        serving(desk, timeouts={"session": "2s", "request": "4s"}) as service,
    ):
        await desk.feed(early)
        await desk.caught_up()
        await asyncio.to_thread(mover.stop)
        mover.port, mover.address = port, f"127.0.0.1:{port}"
        await asyncio.to_thread(mover.start)
        async with asyncio.timeout(NO_TIMEOUT_SECONDS):
            await desk.create(1)  # new clients, so that only the worker has stale addresses
            await desk.feed(late)
            await desk.assert_published(replay(models, ticks))
            await service.until(lambda: service.service.health.why_not_ready() is None)
