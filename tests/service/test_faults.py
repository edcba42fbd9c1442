"""After each fault, committed output equals replay: nothing lost, nothing repeated."""

import asyncio
import json
import random
import signal
from collections import Counter

import polars as pl
import pytest

import intertick as it
from intertick.service.feeding import partition_of
from intertick.service.kafka.topics import STATE_CONFIG, ensure_topic
from tests.markets import config, market
from tests.service.breaches import breach_counters, breaches_in_state
from tests.service.desk import assert_same_records, joined, replay, split, until
from tests.service.scenarios import fit_every_model, kill_repeatedly
from tests.service.workers import QUICK, Process, serving

pytestmark = pytest.mark.kafka
NO_SNAPSHOTS = QUICK | {"INTERTICK_SNAPSHOT_INTERVAL": "1h"}
REFITTED = config(model={"kind": "acd", "params": {"omega": 0.3, "alpha": [0.2], "beta": [0.5]}})


async def test_kills_at_random_moments_with_every_model_running(new_desk):
    ticks = market(seed=7)
    models = fit_every_model(ticks)
    async with new_desk() as desk:
        models.save(desk.model_path)
        await kill_repeatedly(desk, ticks, kills=3, random=random.Random(1))
        await desk.assert_published(replay(models, ticks))


async def test_workers_join_leave_and_freeze(new_desk, ticks, models):
    parts = split(ticks, 4)
    async with new_desk() as desk:
        first = await Process(desk).ready()
        feeding = asyncio.create_task(desk.trickle(parts[0], 5))
        second, third = Process(desk), Process(desk)
        for worker in (second, third, first):
            await worker.owns(1)
        await feeding
        await asyncio.gather(desk.trickle(parts[1], 1), third.stop())
        await until(lambda: len(first.partitions() + second.partitions()) == 3)

        feeding = asyncio.create_task(desk.trickle(parts[2], 1))
        before = second.metric("intertick_messages_total")
        await second.until(
            lambda: feeding.done() or second.metric("intertick_messages_total") > before
        )
        second.popen.send_signal(signal.SIGSTOP)
        await first.owns(3)
        await feeding
        await desk.caught_up()

        # It wakes with old state, unread ticks, and the belief that it still owns them.
        assignments = len(second.events("assigned"))
        second.popen.send_signal(signal.SIGCONT)
        await asyncio.gather(desk.trickle(parts[3], 2), second.logged("assigned", assignments + 1))
        await second.ready()
        await desk.assert_published(replay(models, ticks))


async def test_workers_join_and_leave_during_a_restore(new_desk, ticks, models_with_risk):
    models, (early, late) = models_with_risk, split(ticks, 2)
    async with new_desk() as desk:
        models.save(desk.model_path)
        await desk.feed(early)
        killed = Process(desk, env=NO_SNAPSHOTS)
        await desk.caught_up()
        killed.kill()

        # An open transaction in the state topic keeps every restore from reaching its barrier.
        blocker = await desk.cluster.producer(desk.clients, f"blocker-{desk.input}")
        await blocker.begin_transaction()
        for partition in range(3):
            await blocker.send_and_wait(desk.state, b"junk", b"checkpoint#0", partition)
        first, second, third = Process(desk), Process(desk), Process(desk)
        for worker in (first, second, third):
            await worker.owns(1)
            assert worker.get("/readyz")[0] == 503
            assert worker.get("/healthz")[0] == 200
        await second.stop()
        third.kill()
        await first.owns(3)
        assert not first.events("restored")

        await blocker.abort_transaction()
        await desk.feed(late)
        await desk.assert_published(replay(models, ticks))
        await first.logged("restored", 3)
        assert sum(event["recomputed"] for event in first.events("restored")) == len(early)

        # The killed worker has counted the early breaches, so recomputing them must not.
        await first.until(lambda: first.metric("intertick_messages_total") == len(late))
        before, after = breaches_in_state(models, early), breaches_in_state(models, ticks)
        for field, counted in after.items():
            assert 0 < before[field][1] < counted[1]
            assert breach_counters(first, field) == (counted - before[field]).tolist()


async def test_the_broker_restarts(new_desk, broker, ticks, models):
    early, late = split(ticks, 2)
    async with new_desk() as desk:
        worker = await Process(desk, env=QUICK | {"INTERTICK_TIMEOUTS__REQUEST": "4s"}).ready()
        feeding = asyncio.create_task(desk.trickle(early, 3))
        await worker.until(lambda: worker.metric("intertick_messages_total"))
        try:
            await asyncio.to_thread(broker.stop)
            await worker.until(lambda: worker.get("/readyz") == (503, "Kafka does not answer\n"))
            assert worker.get("/healthz")[0] == 200
        finally:
            await asyncio.to_thread(broker.start)
        await feeding
        await worker.ready()
        await desk.feed(late)
        await desk.assert_published(replay(models, ticks))
        await worker.stop()


async def test_restore_after_the_state_topic_was_compacted(new_desk, ticks, models):
    *parts, last = split(ticks, 12)
    async with new_desk(1) as desk:
        eager = {"segment.ms": "100", "delete.retention.ms": "100"}
        await ensure_topic(desk.admin, desk.state, 1, 1, STATE_CONFIG | eager)
        async with serving(desk, snapshot_interval="20ms") as service:
            for part in parts:
                await desk.trickle(part, 0.2)
            await desk.caught_up()
        commits = service.metric("intertick_commit_seconds_count")

        async def compacted():
            keys = Counter(record.key for record in await desk.read(desk.state))
            return keys[b"checkpoint#0"] < commits / 4 and keys[b"model#0"] == 1

        await until(compacted)
        async with serving(desk):
            await desk.feed(last)
            await desk.assert_published(replay(models, ticks))


async def test_a_kill_during_a_model_change_while_ticks_flow(new_desk, ticks, models):
    parts, refitted = split(ticks, 3), it.fit(ticks, REFITTED)
    async with new_desk() as desk:
        worker = await Process(desk, env=NO_SNAPSHOTS).ready()
        feeding = asyncio.create_task(desk.trickle(parts[0], 2))
        await worker.publishes()
        refitted.save(desk.model_path)
        worker.popen.send_signal(signal.SIGHUP)
        await until(lambda: worker.events("model in force"), worker.log, pause=0.002)
        worker.kill()

        # The partitions that had not switched yet do so under their next owner.
        worker = Process(desk, env=NO_SNAPSHOTS)
        await feeding
        await desk.feed(parts[1])
        await desk.caught_up()
        worker.kill()

        # These ticks are in no snapshot, and the model that saw them is no longer on disk.
        models.save(desk.model_path)
        await desk.feed(parts[2])
        worker = await Process(desk).ready()
        assert sum(event["recomputed"] for event in worker.events("restored")) >= len(parts[1])
        await desk.caught_up()

        switches = {
            record.partition: checkpoint["model_since"]
            for record in await desk.read(desk.state)
            if record.key == b"checkpoint#0"
            and (checkpoint := json.loads(record.value[5:]))["model_id"] == refitted.id
        }
        assert sum(switches.values()) > 0
        early, places = pl.concat(parts[:2]), {s: partition_of(s.encode(), 3) for s in "ABCDEF"}
        place = pl.col("symbol").cast(pl.String).replace_strict(places)
        is_old = pl.int_range(pl.len()).over(place) < place.replace_strict(switches)
        stretches = early.filter(is_old), early.filter(~is_old), parts[2]
        runs, state = [], None
        for in_force, stretch in zip((models, refitted, models), stretches, strict=True):
            engine = it.Engine(in_force)
            if state:
                engine.restore(state)
            runs.append(engine.process(stretch))
            state = engine.snapshot()
        await desk.assert_published(joined(*runs))


async def test_at_least_once_repeats_are_identical_even_if_the_model_file_changed(
    new_desk, ticks, models
):
    env = NO_SNAPSHOTS | {"INTERTICK_GUARANTEE": "at_least_once"}
    async with new_desk() as desk:
        await desk.feed(ticks)
        worker = await Process(desk, env=env).ready()
        await worker.until(lambda: worker.metric("intertick_messages_total") == len(ticks))
        worker.kill()
        it.fit(ticks, REFITTED).save(desk.model_path)
        worker = Process(desk, env=env)
        await worker.logged("model in force", 3)
        await worker.stop()
        await desk.caught_up()

        published = await desk.read(desk.output)
        assert set(Counter(record.value for record in published).values()) == {2}
        distinct = {record.value: record for record in published}
        assert_same_records(distinct.values(), replay(models, ticks))
