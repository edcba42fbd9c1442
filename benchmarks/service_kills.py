"""Kill a worker 50 times at random moments, with every model running, and compare with replay."""

import asyncio
import random
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.common import print_table
from tests.markets import market
from tests.service.broker import Broker
from tests.service.desk import assert_same_records, open_desk, replay
from tests.service.scenarios import fit_every_model, kill_repeatedly

# The default timeouts, and snapshots often enough for some kills to fall on one.
ENV = {"INTERTICK_SNAPSHOT_INTERVAL": "500ms"}


async def run(broker, folder, kills):
    ticks = market(seed=7, symbols=("A", "B", "C"))
    models = fit_every_model(ticks)
    async with open_desk(broker.address, folder) as desk:
        models.save(desk.model_path)
        delays = await kill_repeatedly(desk, ticks, kills, random.Random(0), ENV)
        await desk.caught_up()
        published = await desk.read(desk.output)
    assert_same_records(published, replay(models, ticks))
    print(f"After {kills} kills, all {len(published):,} committed records equal replay.\n")
    seconds = [f"{summary(delays):.1f}" for summary in (min, statistics.median, max)]
    header = ["Restarts timed", "Seconds to the first forecast: least", "median", "most"]
    print_table(header, [[len(delays), *seconds]])


def main(kills=50):
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        asyncio.run(run(broker, Path(folder), kills))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
