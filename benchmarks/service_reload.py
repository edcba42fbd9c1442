"""A worker's peak memory when its model file is replaced, with own and with shared fits.

One worker has all the partitions, every symbol trades, and the kernel cache starts empty. The file
is replaced twice. The worker is then killed, the file is replaced again, and a new worker must hold
both that file and the one in force, before a last change.
"""

import asyncio
import json
import sys
import tempfile
from pathlib import Path

import intertick as it
from benchmarks.common import print_table
from benchmarks.model_file_sizes import configs
from benchmarks.service_load import make_ticks
from benchmarks.service_symbols import PARTITIONS, feed, peak_megabytes
from tests.markets import market, ns
from tests.service.broker import Broker
from tests.service.desk import open_desk, split
from tests.service.workers import Process

PHASES, TICKS_A_SYMBOL, SESSION_SECONDS = 5, 10, 23_400


def config(shared):
    own = configs()["One `hazard`"]
    return own | {"forecaster": [each | {"shared": shared} for each in own["forecaster"]]}


def a_day(count, symbols, day, seed=0):
    return make_ticks(count, symbols, 1.02 * count / SESSION_SECONDS, ns(f"{day} 09:30"), seed)


def own_fits(seed, symbols):
    """One fit under every name: thousands of fits take hours, and are no larger in memory."""
    models = it.fit(market(seed, ["A"], days=2, pace=5.0), config(shared=False))
    document = json.loads(models.to_bytes())
    (fit,) = document["symbols"].values()
    document["symbols"] = {f"S{number:04}": fit for number in range(symbols)}
    return json.dumps(document, separators=(",", ":")).encode()


def shared_fit(seed, symbols):
    ticks = a_day(60 * symbols, symbols, "2024-03-08", seed)
    return it.fit(ticks, config(shared=True)).to_bytes()


async def peaks(broker, folder, files, symbols, env):
    """In MiB: after the start, after each reload, and of the new worker before and after one."""
    ticks = a_day(PHASES * TICKS_A_SYMBOL * symbols, symbols, "2024-03-11")
    phases = iter(split(ticks, PHASES))
    async with open_desk(broker.address, folder, PARTITIONS) as desk:

        def deploy(data):
            (folder / "next.json").write_bytes(data)
            (folder / "next.json").replace(desk.model_path)

        async def peak_after(switches):
            await feed(desk, next(phases))
            await worker.logged("model in force", switches)
            await desk.caught_up()
            return peak_megabytes(worker) * 1e6 / 2**20

        deploy(files[0])
        worker = await Process(desk, env=env).ready()
        found = [await peak_after(0)]
        for reloads in (1, 2):
            deploy(files[reloads % 2])
            found.append(await peak_after(reloads * PARTITIONS))
        worker.kill()
        deploy(files[1])
        worker = Process(desk, env=env)
        found.append(await peak_after(PARTITIONS))
        deploy(files[2])
        found.append(await peak_after(2 * PARTITIONS))
        assert worker.metric("intertick_symbols") == symbols
        return found


def main(symbols=2_000):
    rows = []
    with tempfile.TemporaryDirectory() as top, Broker(top) as broker:
        for name, make in {"Own fits": own_fits, "Shared fit": shared_fit}.items():
            files = [make(seed, symbols) for seed in (1, 2, 3)]
            folder = Path(tempfile.mkdtemp(dir=top))
            env = {"NUMBA_CACHE_DIR": str(folder / "kernels")}
            found = asyncio.run(peaks(broker, folder, files, symbols, env))
            rows.append([name, f"{len(files[0]) / 2**20:.1f}", *(f"{each:,.0f}" for each in found)])
    stages = ["Peak at the start", "One reload", "Two", "A new worker, another file", "Its reload"]
    print_table([f"`hazard`, {symbols:,} symbols, MiB", "File", *stages], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
