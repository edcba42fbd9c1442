"""A worker's peak memory with 10,000 active symbols and shared `hazard` and `risk`.

All symbols trade alike, so each is in every snapshot. One worker has all the partitions. It starts
with an empty kernel cache and a backlog, changes its model behind another, and is then killed.
"""

import asyncio
import json
import re
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

import intertick as it
from benchmarks.common import print_table
from benchmarks.service_load import make_ticks
from tests.service.broker import Broker
from tests.service.desk import assert_same_records, joined, open_desk, split
from tests.service.workers import Process

SYMBOLS, PARTITIONS, TICKS_A_PHASE, TARGET_MB = 10_000, 4, 200_000, 700
START = 1_700_000_000 * 10**9
CONFIG = {
    "forecaster": [
        {"name": kind, "clock": {"kind": "trade"}, "model": {"kind": kind}, "shared": True}
        for kind in ("hazard", "risk")
    ]
}


def peak_megabytes(worker):
    """The most that the process has ever had resident."""
    status = Path(f"/proc/{worker.popen.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 / 1e6


def fit(seed, symbols):
    return it.fit(make_ticks(40 * symbols, symbols, symbols / 100, START, seed), CONFIG)


async def feed(desk, ticks):
    for piece in ticks.iter_slices(20_000):
        await desk.feed(piece)


async def run(broker, folder, symbols):
    # A tenth of the symbols are new to the first file.
    old, new = fit(1, symbols * 9 // 10), fit(2, symbols)
    phases = split(make_ticks(4 * TICKS_A_PHASE, symbols, symbols / 10, START + 10**14), 4)
    env, rows = {"NUMBA_CACHE_DIR": str(folder / "kernels")}, []
    async with open_desk(broker.address, folder, PARTITIONS) as desk:

        async def note(phase):
            await desk.caught_up()
            await worker.until(lambda: worker.metric("intertick_symbols") == symbols)
            now = worker.metric("process_resident_memory_bytes") / 1e6
            rows.append([phase, f"{now:.0f}", f"{peak_megabytes(worker):.0f}"])

        old.save(desk.model_path)
        await feed(desk, phases[0])
        worker = await Process(desk, env=env).ready()
        await note("Compiled, and through a backlog")

        new.save(desk.model_path)
        await feed(desk, phases[1])
        await worker.logged("model in force", PARTITIONS)
        switches = {each["partition"]: each["offset"] for each in worker.events("model in force")}
        await feed(desk, phases[2])
        await note("Through a model change")

        worker.kill()
        await feed(desk, phases[3])
        started, worker = time.monotonic(), Process(desk, env=env)
        await worker.logged("restored", PARTITIONS)
        restored = time.monotonic() - started
        await note("A new worker, restored")
        await worker.stop()

        print_table(["Phase", "Resident, MB", f"Peak so far, MB (target {TARGET_MB})"], rows)
        print(f"The new worker had restored every partition after {restored:.1f} s.")
        print(f"The model file has {len(new.to_bytes()) / 1e6:.1f} MB.")
        await compare_with_replay(desk, pl.concat(phases), old, new, switches)


async def compare_with_replay(desk, ticks, old, new, switches):
    """For every 50th symbol, since Python takes long over millions of records."""
    chosen = {name.encode() for name in ticks["symbol"].unique().sort().gather_every(50)}
    sent = await desk.read(desk.input, chosen)
    early = [
        json.loads(each.value)["time"] for each in sent if each.offset < switches[each.partition]
    ]
    ticks = ticks.filter(pl.col("symbol").is_in([name.decode() for name in chosen]))
    is_early = pl.col("time").dt.epoch("ns").is_in(early)
    before, after = it.Engine(old), it.Engine(new)
    first = before.process(ticks.filter(is_early))
    after.restore(before.snapshot())
    published = await desk.read(desk.output, chosen)
    assert_same_records(published, joined(first, after.process(ticks.filter(~is_early))))
    print(f"All {len(published):,} records of {len(chosen)} symbols equal the replay's.")


def main(symbols=SYMBOLS):
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        asyncio.run(run(broker, Path(folder), symbols))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
