"""Models and faults that the tests run briefly and the benchmarks at length."""

import asyncio
import time
from contextlib import asynccontextmanager

import polars as pl

import intertick as it
from intertick.engine.live.live_models import LiveModels
from intertick.engine.model_file import unwrap
from intertick.models.registry import BUILT_IN, model_class
from intertick.service.kafka.aiokafka_patches.faults import client_scope
from intertick.service.kafka.topics import ensure_topic
from tests.markets import NEW_YORK
from tests.service.desk import Desk, split
from tests.service.workers import QUICK, Process


def fit_every_model(ticks):
    forecasters = [
        {
            "name": kind,
            "clock": {"kind": "trade"},
            "model": {"kind": kind, **model_class(kind).examples[0]},
            "allow_unconverged": True,
        }
        for kind in BUILT_IN
    ]
    models = it.fit(ticks, {"session": NEW_YORK, "forecaster": forecasters})
    assert models.failures == ()
    LiveModels(unwrap(models)).warm_up()  # into the cache on disk, before any worker is waited for
    return models


async def kill_repeatedly(desk, ticks, kills, random, env=QUICK):
    """Feed all the ticks while killing the worker in mid-stream, or every third time during its
    restore. Returns the seconds from each start after a kill until that worker first published."""
    worker, delays = await Process(desk, env=env).ready(), []
    for number, part in enumerate(split(ticks, kills)):
        *during, after = split(part, 4)
        feeding = asyncio.create_task(desk.trickle(pl.concat(during), 1.0))
        await asyncio.sleep(random.uniform(0, 0.2 if number % 3 == 2 else 1.0))
        worker.kill()
        started, worker = time.monotonic(), Process(desk, env=env)
        await feeding
        await desk.feed(after)
        await worker.logged("assigned")
        if number % 3 != 1:
            await worker.publishes()
            delays.append(time.monotonic() - started)
    return delays


@asynccontextmanager
async def replicated_desk(address, folder, partitions=3):
    """`open_desk` for a cluster: the input has the brokers' default number of replicas."""
    async with client_scope() as clients:
        desk = Desk(address, folder, clients)
        await ensure_topic(await desk.cluster.admin(clients), desk.input, partitions)
        try:
            yield await desk.create(partitions)
        finally:
            for process in desk.processes:
                process.kill()
