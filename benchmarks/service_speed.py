"""`serve` against a bare aiokafka copy loop and a Quix Streams app: throughput, then latency.

One partition, 100 symbols, one Weibull ACD. The contenders take turns, and each one's best round
counts. Give `throughput` or `latency` to run only that half.
"""

import asyncio
import json
import math
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
from aiokafka import TopicPartition

from benchmarks.common import ROOT, print_table
from benchmarks.service_load import PARAMS, make_models, make_ticks
from intertick.engine.live.live_models import LiveModels
from intertick.engine.live.messages import encode_block
from intertick.engine.model_file import unwrap
from intertick.service.kafka.aiokafka_patches.faults import client_scope
from intertick.service.kafka.aiokafka_patches.speed import unwrapped
from intertick.service.kafka.topics import ensure_topic
from tests.service.broker import Broker
from tests.service.desk import as_records, open_desk, until
from tests.service.workers import Process

SYMBOLS, BACKLOG, ROUNDS = 100, 600_000, 4
# The timed seconds are enough to hold a snapshot.
RATE, TICKS_PER_SEND, WARM_SECONDS, TIMED_SECONDS = 5_000, 10, 1, 6


class Race:
    def __init__(self, desk):
        self.desk = desk
        models = make_models(SYMBOLS)
        models.save(desk.model_path)
        ticks = make_ticks(BACKLOG, SYMBOLS, rate=SYMBOLS, start=1_710_000_000 * 10**9)
        self.records = as_records(ticks)
        forecasts = encode_block(LiveModels(unwrap(models)).run_frame(ticks[:20_000])[0])
        self.message_bytes = round(np.mean([len(value) for _, value in forecasts]))
        self.last_forecast = len(forecasts) - 1, json.loads(forecasts[-1][1])

    async def new_input(self):
        self.desk.input = f"ticks-{uuid.uuid4().hex[:8]}"
        await ensure_topic(self.desk.admin, self.desk.input, 1, 1)

    @asynccontextmanager
    async def running(self, contender, guarantee):
        """Yields the contender's process and a consumer of its output."""
        desk = self.desk
        desk.output = desk.group = f"{contender}-{uuid.uuid4().hex[:8]}"
        await ensure_topic(desk.admin, desk.output, 1, 1)
        if contender == "serve":
            env = {"INTERTICK_GUARANTEE": guarantee}
            process = Process(desk, "--group", desk.group, env=env).popen
        else:
            settings = {"brokers": desk.address, "input": desk.input, "output": desk.output}
            settings |= {"group": desk.group, "guarantee": guarantee, "folder": str(desk.folder)}
            settings |= {"message_bytes": self.message_bytes, "params": PARAMS}
            peer = ["-m", "benchmarks.service_peers", contender, json.dumps(settings)]
            process = subprocess.Popen([sys.executable, *peer], cwd=ROOT)
        try:
            async with client_scope() as clients:
                options = {"auto_offset_reset": "earliest", "value_deserializer": unwrapped}
                yield process, await desk.cluster.consumer(clients, **options)
        finally:
            process.kill()
            process.wait()

    async def throughput(self, contender, count):
        """Committed records a second behind a backlog, and processor microseconds for each."""
        async with self.running(contender, "exactly_once") as (process, reader):
            output = TopicPartition(self.desk.output, 0)

            async def passing(mark):
                async def reached():
                    assert process.poll() is None, f"{contender} has stopped"
                    end = (await reader.end_offsets([output]))[output]
                    return end >= mark and (end, time.perf_counter(), processor_seconds(process))

                return np.array(await until(reached, pause=0.01))

            start = await passing(count // 10)
            records, seconds, processor = await passing(count) - start
            if contender != "copy_loop":
                await self.check_forecast(reader, output)
        return records / seconds, 1e6 * processor / records

    async def check_forecast(self, reader, output):
        """A contender must do the same sums as the engine."""
        index, expected = self.last_forecast
        reader.assign([output])
        records = []
        while len(records) <= index:
            records += (await reader.getmany(timeout_ms=100)).get(output, [])
        published = json.loads(records[index].value) | {"model_id": expected["model_id"]}
        assert published.keys() == expected.keys()
        for name, value in published.items():
            assert value == expected[name] or math.isclose(value, expected[name], rel_tol=1e-6), (
                name
            )

    async def latency(self, contender, guarantee):
        """The median and the 99th percentile, in ms, from sending a tick to reading its result."""
        desk, count = self.desk, RATE * (WARM_SECONDS + TIMED_SECONDS)
        await self.new_input()
        sent, read = np.empty(count), np.empty(count)

        async def send():
            started, done = time.perf_counter(), 1
            while done < count:
                await asyncio.sleep(started + (done + TICKS_PER_SEND) / RATE - time.perf_counter())
                due = min(count, int((time.perf_counter() - started) * RATE))
                sent[done:due] = time.perf_counter()
                await desk.send(self.records[done:due], partition=0)
                done = due

        async def receive(reader, done, wanted):
            while done < wanted:
                for records in (await reader.getmany(timeout_ms=1000)).values():
                    read[done : done + len(records)] = time.perf_counter()
                    done += len(records)

        async with self.running(contender, guarantee) as (_, reader), asyncio.timeout(240):
            reader.assign([TopicPartition(desk.output, 0)])
            await desk.send(self.records[:1], partition=0)
            await receive(reader, 0, 1)
            await asyncio.gather(send(), receive(reader, 1, count))
        return 1000 * np.percentile((read - sent)[RATE * WARM_SECONDS :], [50, 99])


def processor_seconds(process):
    stat = Path(f"/proc/{process.pid}/stat")
    if not stat.exists():
        return np.nan
    user, system = stat.read_text().split()[13:15]
    return (int(user) + int(system)) / 100


async def compare_throughput(race):
    await race.new_input()
    await race.desk.send(race.records, partition=0)
    runs = {"serve": [], "copy_loop": []}
    await race.throughput("copy_loop", BACKLOG)  # warms the broker
    for _ in range(ROUNDS):
        for contender, results in runs.items():
            results.append(await race.throughput(contender, BACKLOG))
    runs["quix_streams"] = [await race.throughput("quix_streams", BACKLOG // 5)]
    best = {contender: max(results) for contender, results in runs.items()}
    print_table(
        ["Exactly once", "Ticks a second", "Processor µs a tick", "serve's rate over it"],
        [
            [contender, f"{rate:,.0f}", f"{cost:.1f}", f"{best['serve'][0] / rate:.2f}"]
            for contender, (rate, cost) in best.items()
        ],
    )


async def compare_latency(race):
    rows = []
    for guarantee in ("exactly_once", "at_least_once"):
        runs = {"serve": [], "copy_loop": []}
        await race.latency("copy_loop", guarantee)  # warms the broker
        for _ in range(ROUNDS):
            for contender, results in runs.items():
                results.append(await race.latency(contender, guarantee))
        ours, theirs = (np.min(results, axis=0) for results in runs.values())
        figures = (*ours, *theirs, ours[1] / theirs[1])
        rows.append([guarantee, *(f"{figure:.2f}" for figure in figures)])
    header = ["serve p50", "serve p99", "copy loop p50", "copy loop p99", "p99 ratio"]
    print_table([f"Milliseconds at {RATE:,} ticks a second", *header], rows)


async def run(broker, folder, halves):
    async with open_desk(broker.address, folder, partitions=1) as desk:
        race = Race(desk)
        for half in halves:
            await {"throughput": compare_throughput, "latency": compare_latency}[half](race)


def main(*halves):
    with tempfile.TemporaryDirectory() as folder, Broker(folder, java_options="") as broker:
        asyncio.run(run(broker, Path(folder), halves or ("throughput", "latency")))


if __name__ == "__main__":
    main(*sys.argv[1:])
