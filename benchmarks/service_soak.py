"""A worker's memory over ten minutes of 2,000 symbols, with heartbeats and bad messages."""

import asyncio
import sys
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from benchmarks.service_load import make_models, make_ticks
from tests.service.broker import Broker
from tests.service.desk import as_records, open_desk
from tests.service.workers import Process

SYMBOLS, RATE, PARTITIONS = 2_000, 1_000, 4
STEP_SECONDS = 0.25
# A backlog makes batches larger, and so takes memory for a while.
SAMPLED = ("process_resident_memory_bytes", "intertick_lag_messages")


def strays():
    """A message that is not JSON, and a tick of a symbol never seen before."""
    name = uuid.uuid4().hex.encode()
    return [(name, name), (name, b'{"symbol":"%b","time":%d,"price":1}' % (name, time.time_ns()))]


async def load(desk, seconds):
    started, first_ns = time.monotonic(), time.time_ns()
    ticks = make_ticks(int(seconds * RATE), SYMBOLS, RATE, first_ns)
    for step, piece in enumerate(ticks.iter_slices(int(RATE * STEP_SECONDS)), 1):
        await asyncio.sleep(started + step * STEP_SECONDS - time.monotonic())
        await desk.send([*as_records(piece), *strays(), *strays()])
    return len(ticks)


async def run(broker, folder, minutes):
    async with open_desk(broker.address, folder, PARTITIONS) as desk:
        make_models(SYMBOLS).save(desk.model_path)
        worker = await Process(desk, env={"INTERTICK_HEARTBEAT": "5s"}).ready()
        feeding, started = asyncio.create_task(load(desk, 60 * minutes)), time.monotonic()
        samples = []
        while not feeding.done():
            await asyncio.wait([feeding], timeout=3)
            resident, lag = [await asyncio.to_thread(worker.metric, name) for name in SAMPLED]
            samples.append(((time.monotonic() - started) / 60, resident / 2**20, lag))
        sent = feeding.result()
        await worker.until(lambda: worker.metric("intertick_forecasts_total") >= sent)
        names = ("forecasts_total", "heartbeats_total", "dead_letters_total", "failures_total")
        counts = [f"{worker.metric(f'intertick_{name}'):,.0f}" for name in names]
        await worker.stop()

    print_table(["Ticks", *names], [[f"{sent:,}", *counts]])
    at, mebibytes, lags = np.array(samples).T
    marks = np.linspace(0, minutes, 11)[1:]
    resident = (f"{value:.1f}" for value in np.interp(marks, at, mebibytes))
    peaks = (f"{lags[(mark - marks[0] < at) & (at <= mark)].max(initial=0):.0f}" for mark in marks)
    rows = [["Resident MiB", *resident], ["Largest lag", *peaks]]
    print_table(["Minute", *(f"{mark:g}" for mark in marks)], rows)
    late = at > minutes / 2
    print(
        f"Trend in the second half: {np.polyfit(at[late], mebibytes[late], 1)[0]:+.2f} MiB/minute"
    )


def main(minutes=10):
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        asyncio.run(run(broker, Path(folder), minutes))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
