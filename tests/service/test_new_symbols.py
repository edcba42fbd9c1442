"""Symbols that come and go under shared forecasters, on a real broker."""

import asyncio
import json
import random

import jsonschema
import polars as pl
import pytest

import intertick as it
from intertick.engine.live.live_models import LiveModels
from intertick.engine.model_file import unwrap
from tests.service.desk import joined, replay, split
from tests.service.scenarios import kill_repeatedly
from tests.service.workers import Process, serving
from tests.shared_markets import changing_market, shared_models

pytestmark = pytest.mark.kafka
TICKS = changing_market(listings=40)


async def test_symbols_that_first_appear_during_kills_and_rebalances_equal_replay(new_desk):
    # So short a memory has symbols forgotten, and coming back, all the while.
    models, (killing, joining, leaving) = shared_models(forget_after="15m"), split(TICKS, 3)
    LiveModels(unwrap(models)).warm_up()  # into the cache on disk
    expected = replay(models, TICKS)
    assert len(expected["next"].filter(seq=1)) > 2 * TICKS["symbol"].n_unique()
    async with new_desk() as desk:
        models.save(desk.model_path)
        await kill_repeatedly(desk, killing, kills=2, random=random.Random(2))
        first, second = desk.processes[-1], Process(desk)
        await second.logged("serving")
        await asyncio.gather(desk.trickle(joining, 4), second.logged("restored"))
        await asyncio.gather(desk.trickle(leaving, 1), first.stop())
        await desk.assert_published(expected)


async def test_a_forgotten_symbol_leaves_the_state_topic_and_may_come_back(new_desk):
    models, ticks = shared_models(forget_after="1h"), TICKS.filter(pl.col("symbol") < "N2")
    early, middle, late = split(ticks.filter(pl.col("time").dt.day() == 8), 3)
    middle = middle.filter(pl.col("symbol") != "N0")
    async with new_desk(1) as desk:
        models.save(desk.model_path)
        async with serving(desk, snapshot_interval="50ms") as service:
            await desk.feed(early)
            await service.until(lambda: service.metric("intertick_symbols"))
            await desk.feed(middle)
            await desk.caught_up()
        assert service.metric("intertick_forgotten_symbols_total") == 1
        stored = {record.key: record.value for record in await desk.read(desk.state)}
        assert stored[b"symbol/N0#0"] is None
        assert stored[b"symbol/N1#0"]
        async with serving(desk):
            await desk.feed(late)
            await desk.assert_published(replay(models, pl.concat([early, middle, late])))


async def test_the_limit_holds_through_a_restart_and_is_counted(new_desk):
    models, engine = shared_models(max_unseen=5), it.Engine(shared_models(max_unseen=5))
    expected, skipped = engine.process(TICKS), 0
    async with new_desk(1) as desk:
        models.save(desk.model_path)
        for part in split(TICKS, 2):
            async with serving(desk) as service:
                await desk.feed(part)
                await desk.caught_up()
            skipped += service.metric("intertick_skipped_total", reason="symbol_limit")
        await desk.assert_published(expected)
    assert skipped == engine.skipped["symbol_limit"] > 0


async def test_unseen_symbols_go_on_from_a_replay_and_through_a_refit(new_desk, tmp_path):
    old, new, (replayed, early, late) = shared_models(), shared_models(True), split(TICKS, 3)
    before, after = it.Engine(old), it.Engine(new)
    before.process(replayed)
    (tmp_path / "state").write_bytes(before.snapshot())
    first = before.process(early)
    after.restore(before.snapshot())
    async with new_desk() as desk:
        old.save(desk.model_path)
        async with serving(desk, tmp_path / "state") as service:
            await desk.feed(early)
            await desk.caught_up()
            new.save(desk.model_path)
            await service.until(
                lambda: service.metric("intertick_model_info", model_id=new.id) == 3
            )
            await desk.feed(late)
            await desk.assert_published(joined(first, after.process(late)))


async def test_an_unseen_symbols_records_and_heartbeats_fit_the_schema(new_desk, run):
    async with new_desk(1) as desk:
        shared_models().save(desk.model_path)
        async with serving(desk, heartbeat="50ms") as service:
            await desk.feed(TICKS.filter(symbol="N0").head(20))
            await service.until(lambda: service.metric("intertick_heartbeats_total") >= 3)
        records = [json.loads(message.value) for message in await desk.read(desk.output)]
        schema = json.loads(run("schema forecast -m", desk.model_path).out)
    assert {each["forecaster"] for each in records if "heartbeat" in each} == {
        "next",
        "risk",
        "move",
    }
    validator = jsonschema.Draft202012Validator(schema)
    for record in records:
        assert validator.is_valid(record)
        assert type(record["history"]) is int
