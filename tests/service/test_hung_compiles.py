"""/healthz tells a compile that hangs from one that is slow."""

import asyncio
import shutil
import time
from pathlib import Path

import pytest

import intertick as it
from tests.markets import config
from tests.service.desk import replay, split
from tests.service.workers import QUICK, Process, serving

pytestmark = pytest.mark.kafka
STALL = 5
HANG = "compiling the models has made no progress"
EXAMPLE = Path(__file__).parents[2] / "examples" / "ewma_model" / "intertick_ewma.py"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder in which the package with the kind `slow` is installed."""
    folder = tmp_path_factory.mktemp("site")
    for module in (EXAMPLE, Path(__file__).with_name("slow_model.py")):
        shutil.copy(module, folder)
    (about := folder / "slow_model-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: slow-model\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[intertick.models]\nslow = slow_model:Slow\n")
    return folder


@pytest.fixture
def slow(site, ticks, monkeypatch):
    """Its model file. In this process it compiles at once."""
    monkeypatch.syspath_prepend(site)
    fixed = {"kind": "slow", "params": {"weight": 0.1, "first_mean": 60.0}}
    return it.fit(ticks, config(model=fixed))


@pytest.fixture
def env(site, tmp_path):
    return QUICK | {
        "PYTHONPATH": f"{site}:{Path(it.__file__).parents[1]}",
        "SLOW_MODEL_FOLDER": str(tmp_path),
        "INTERTICK_TIMEOUTS__STALL": f"{STALL}s",
    }


async def fails_for_the_hang(worker):
    await worker.until(lambda: worker.events("serving") and HANG in worker.get("/healthz")[1])
    assert worker.get("/healthz")[0] == 503
    assert worker.metric("intertick_healthy") == 0


async def test_at_the_start_a_slow_compile_passes_and_a_hang_fails(new_desk, ticks, slow, env):
    async with new_desk(1) as desk:
        slow.save(desk.model_path)
        worker = Process(desk, env=env | {"SLOW_MODEL_STEPS": str(2 * STALL)})
        await worker.logged("compiling the models")
        started = time.monotonic()

        def is_blocked():
            assert worker.get("/healthz") == (200, "ok\n")
            return (desk.folder / "blocked").exists()

        await worker.until(is_blocked)
        assert time.monotonic() - started > 1.5 * STALL
        await fails_for_the_hang(worker)

        (desk.folder / "released").touch()
        await worker.ready()
        await desk.feed(ticks)
        await desk.assert_published(replay(slow, ticks))


async def test_a_hang_in_a_restore_fails_even_without_lag(new_desk, models, slow, env):
    async with new_desk(1) as desk:
        slow.save(desk.model_path)
        async with serving(desk):
            pass
        models.save(desk.model_path)
        worker = Process(desk, env=env)
        await worker.logged("assigned")
        await fails_for_the_hang(worker)
        assert worker.get("/readyz") == (503, "restoring partitions [0]\n")
        await worker.stop()


async def test_a_hang_in_a_reload_fails_once_a_restart_would_help(
    new_desk, ticks, models, slow, env
):
    early, late = split(ticks, 2)
    async with new_desk(1) as desk:
        worker = await Process(desk, env=env | {"INTERTICK_HEARTBEAT": "1h"}).ready()
        await desk.feed(early)
        slow.save(desk.model_path)
        await worker.logged("refused the model file")
        assert HANG in worker.events("refused the model file")[0]["error"]
        assert worker.metric("intertick_model_file_refused") == 1

        # The old model goes on, also through a restore, which this fencing causes.
        await desk.cluster.producer(desk.clients, f"{desk.group}-0")
        await desk.feed(late)
        await desk.assert_published(replay(models, ticks))
        assert len(worker.events("restored")) == 2
        assert worker.get("/healthz")[0] == 200

        models.save(desk.model_path)
        await fails_for_the_hang(worker)
        await worker.stop()


async def test_a_restore_that_waits_behind_a_hung_reload_fails(new_desk, ticks, slow, env):
    other = it.fit(ticks, config(horizons=["7s"]))
    async with new_desk(2) as desk:
        worker = await Process(desk, env=env).ready()
        slow.save(desk.model_path)
        await worker.logged("refused the model file")
        assert worker.get("/healthz")[0] == 200

        # A second worker leaves one partition with a model that the first has never compiled.
        desk.model_path = desk.folder / "other.json"
        other.save(desk.model_path)
        second = Process(desk)
        await second.logged("model in force")
        await asyncio.gather(second.stop(), fails_for_the_hang(worker))
