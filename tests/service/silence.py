"""What the tests of frozen brokers share."""

import asyncio
import socket
from contextlib import contextmanager

from intertick.service.feeding import Feeder
from intertick.service.watching import watch
from tests.service.desk import replay, split
from tests.service.workers import serving

# A wait for a frozen broker takes this whole timeout, and so cannot pass for a slow machine.
PATIENT = {"request": "5m"}
NO_TIMEOUT_SECONDS = 100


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
