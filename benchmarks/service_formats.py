"""The throughput of `serve` in each wire format, against JSON's in the same run.

One partition, 100 symbols, one Weibull ACD, exactly once. The formats take turns, and each one's
best round counts. Give a number of rounds to change it from 3.
"""

import asyncio
import sys
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np
import psutil
from aiokafka import TopicPartition

from benchmarks.common import print_table
from benchmarks.service_load import make_models, make_ticks
from intertick.service.formats.tick_writing import TickWriter
from intertick.service.kafka.aiokafka_patches.faults import client_scope
from intertick.service.kafka.topics import ensure_topic
from tests.service.broker import Broker
from tests.service.desk import open_desk, until
from tests.service.registry import Registry
from tests.service.workers import Process

SYMBOLS, BACKLOG = 100, 600_000
# The format of the ticks, and that of the forecasts.
CONTENDERS = [("json", "json"), ("avro", "avro"), ("avro", "json"), ("protobuf", "json")]


async def fill_topic(desk, registry, ticks, wire_format):
    topic = f"ticks-{wire_format}"
    await ensure_topic(desk.admin, topic, 1, 1)
    settings = desk.settings(messages={"format": wire_format}, registry={"url": registry.url})
    encode = await TickWriter(settings).encoder(topic)
    for chunk in ticks.iter_slices(50_000):
        keys = map(str.encode, chunk["symbol"])
        await desk.send(zip(keys, encode(chunk), strict=True), partition=0, topic=topic)


async def throughput(desk, registry, tick_format, forecast_format):
    """Committed records a second, the worker's processor µs for each, and its MiB at the end."""
    desk.input, desk.output = f"ticks-{tick_format}", f"forecasts-{uuid.uuid4().hex[:8]}"
    await ensure_topic(desk.admin, desk.output, 1, 1)
    output = TopicPartition(desk.output, 0)
    env = {
        "INTERTICK_MESSAGES__FORMAT": tick_format,
        "INTERTICK_OUTPUT_FORMAT": forecast_format,
        "INTERTICK_REGISTRY__URL": registry.url,
    }
    worker = Process(desk, env=env)
    process = psutil.Process(worker.popen.pid)
    try:
        async with client_scope() as clients:
            reader = await desk.cluster.consumer(clients)

            async def passing(mark):
                async def reached():
                    worker.check_not_failed()
                    end = (await reader.end_offsets([output]))[output]
                    return end >= mark and (end, time.perf_counter(), sum(process.cpu_times()[:2]))

                return np.array(await until(reached, worker.log, pause=0.01))

            start = await passing(BACKLOG // 10)
            records, seconds, processor = await passing(BACKLOG) - start
            return records / seconds, 1e6 * processor / records, process.memory_info().rss / 2**20
    finally:
        worker.kill()


async def run(broker, registry, folder, rounds):
    async with open_desk(broker.address, folder, partitions=1) as desk:
        make_models(SYMBOLS).save(desk.model_path)
        ticks = make_ticks(BACKLOG, SYMBOLS, rate=SYMBOLS, start=1_710_000_000 * 10**9)
        for wire_format in dict(CONTENDERS):
            await fill_topic(desk, registry, ticks, wire_format)
        await throughput(desk, registry, "json", "json")  # warms the broker
        runs = {formats: [] for formats in CONTENDERS}
        for _ in range(rounds):
            for formats, results in runs.items():
                results.append(await throughput(desk, registry, *formats))
    rates = {formats: max(rate for rate, _, _ in results) for formats, results in runs.items()}
    rows = []
    for formats, results in runs.items():
        _, cost, memory = np.min(results, axis=0)
        rate, ratio = rates[formats], rates[formats] / rates["json", "json"]
        rows.append([*formats, f"{rate:,.0f}", f"{ratio:.2f}", f"{cost:.1f}", f"{memory:.0f}"])
    header = ["Ticks", "Forecasts", "Ticks a second", "Over JSON's", "Processor µs a tick", "MiB"]
    print_table(header, rows)


def main(rounds=3):
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(folder, java_options="") as broker,
        Registry(Path(folder)) as registry,
    ):
        asyncio.run(run(broker, registry, Path(folder), int(rounds)))


if __name__ == "__main__":
    main(*sys.argv[1:])
