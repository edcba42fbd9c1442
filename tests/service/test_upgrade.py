"""Release 0.1.0 itself, taken from the git history, hands its group over to this code."""

import asyncio
import json
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack

import pytest

import intertick as it
from benchmarks.release_speed import released_source
from intertick.service.partition import state
from tests.markets import config
from tests.released.test_forecasts import differences
from tests.service.desk import replay, split, until
from tests.service.workers import QUICK, Process

pytestmark = pytest.mark.kafka
SETTINGS = config(model={"kind": "acd", "innovation": "weibull"}, horizons=["10s", "1m"])
FIT = """
import json, sys, intertick as it, polars as pl
it.fit(pl.read_parquet(sys.argv[1]), json.loads(sys.argv[2])).save(sys.argv[3])
"""


@pytest.fixture(scope="module")
def release():
    """The variables that make a process run the release."""
    with ExitStack() as stack:
        if not (source := shutil.which("git") and released_source(stack)):
            pytest.skip("this checkout lacks the history of release 0.1.0")
        yield QUICK | {"PYTHONPATH": str(source), "INTERTICK_SNAPSHOT_INTERVAL": "1h"}


@pytest.fixture(scope="module")
def released_file(release, ticks, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    ticks.write_parquet(folder / "ticks.parquet")
    arguments = [folder / "ticks.parquet", json.dumps(SETTINGS), folder / "models.json"]
    subprocess.run([sys.executable, "-c", FIT, *arguments], env=os.environ | release, check=True)
    assert json.loads((folder / "models.json").read_text())["version"] == 1
    return folder / "models.json"


async def assert_like_replay(desk, ticks):
    """Nothing lost or repeated, and every number as close as the release's arithmetic allows."""
    await desk.caught_up()
    expected, published = defaultdict(list), defaultdict(list)
    for table in replay(it.load_models(desk.model_path), ticks).values():
        stamp = table["time"].dt.strftime("%Y-%m-%dT%H:%M:%S%.9fZ")
        for row in table.with_columns(stamp).iter_rows(named=True):
            expected[row["symbol"], row["forecaster"]].append(row)
    for message in await desk.read(desk.output):
        record = json.loads(message.value)
        published[record["symbol"], record["forecaster"]].append(record)
    assert expected and published.keys() == expected.keys()
    for key, rows in expected.items():
        for record, row in zip(published[key], rows, strict=True):
            assert record.keys() == row.keys()
            assert list(differences(record, row, key)) == []


async def test_a_killed_release_is_followed_by_this_code(new_desk, ticks, release, released_file):
    saved, unsaved, during, after = split(ticks, 4)
    async with new_desk() as desk:
        shutil.copy(released_file, desk.model_path)
        await desk.feed(saved)
        old = Process(desk, env=release)
        await desk.caught_up()
        await old.stop()
        old = await Process(desk, env=release).ready()
        await desk.feed(unsaved)
        await desk.caught_up()
        feeding = asyncio.create_task(desk.trickle(during, 2))
        await old.until(lambda: old.metric("intertick_messages_total") > len(unsaved))
        old.kill()
        await feeding

        new = Process(desk)
        await new.logged("restored", 3)
        await desk.feed(after)
        await assert_like_replay(desk, ticks)
        # The release's filters were taken over, and only what followed them was recomputed.
        restores = new.events("restored")
        assert sum(each["offset"] - each["recomputed"] for each in restores) == len(saved)
        assert sum(each["recomputed"] for each in restores) > len(unsaved)
        assert {record.value[0] for record in await desk.read(desk.state)} == {1, state.VERSION}


async def test_a_rolling_upgrade_loses_nothing(new_desk, ticks, release, released_file):
    parts = split(ticks, 3)
    async with new_desk() as desk:
        shutil.copy(released_file, desk.model_path)
        old = await Process(desk, env=release).ready()
        new = Process(desk)
        await asyncio.gather(desk.trickle(parts[0], 3), new.logged("restored"))
        await desk.feed(parts[1])
        await desk.caught_up()
        assert old.partitions() and new.metric("intertick_forecasts_total")

        # The release is given a partition that the new code has written.
        await new.stop()
        assert await until(old.popen.poll, old.log) == 2
        assert "Upgrade intertick" in old.log()
        desk.processes.remove(old)

        await desk.feed(parts[2])
        Process(desk)
        await assert_like_replay(desk, ticks)
