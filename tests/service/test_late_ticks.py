"""Feeds that are not quite in order, on the real broker."""

import asyncio
import json
from functools import partial

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick.service.partition.publisher import Publisher
from tests.markets import config, ns, table
from tests.service.desk import assert_same_records, replay
from tests.service.workers import QUICK, Process, serving, without_last_snapshot

pytestmark = pytest.mark.kafka
MS = 10**6


def as_they_arrive(data):
    """IBM's trades with each venue delayed by its own 0 to 5 ms, in bursts with gaps between."""
    path = data / "ibm-2013.csv.gz"
    ticks = it.read_ticks(path, timezone="America/New_York")
    venues = pl.read_csv(path).sort("time", maintain_order=True)["exchange"]
    names = venues.unique().sort()
    delays = np.random.default_rng(0).permutation(np.linspace(0, 5 * MS, len(names))).astype(int)
    arrival = ticks["time"].cast(int) + venues.replace_strict(names, delays)
    ticks = ticks.with_columns(arrival=arrival).sort("arrival", maintain_order=True)
    # A live feed's producer pauses only where the market does.
    burst = (pl.col("arrival").diff().fill_null(0) > 10**9).cum_sum() // 60
    return [
        each.drop("arrival")
        for each in ticks.with_columns(burst=burst).partition_by("burst", include_key=False)
    ]


async def test_delayed_venues_lose_nothing_through_kills(new_desk, data):
    bursts = as_they_arrive(data)
    arrived = pl.concat(bursts)
    in_order = arrived.sort("time", maintain_order=True)
    models = it.fit(in_order, config())
    unsorted = it.Engine(models)
    unsorted.process(arrived)
    assert unsorted.skipped["late"] > 0.05 * len(arrived)
    env = QUICK | {"INTERTICK_REORDER": "20ms", "INTERTICK_SNAPSHOT_INTERVAL": "1s"}
    async with new_desk(1) as desk:
        models.save(desk.model_path)
        worker = await Process(desk, env=env).ready()
        for number, burst in enumerate(bursts, 1):
            await desk.feed(burst)
            await asyncio.sleep(0.3 if number % 50 == 45 else 0.005)
            if number % (len(bursts) // 3 + 1) == 0:
                await worker.publishes()
                worker.kill()
                worker = await Process(desk, env=env).ready()
        await desk.assert_published(replay(models, in_order))
        assert worker.metric("intertick_skipped_total", reason="late") == 0
        mended = [
            worker.metric("intertick_lateness_seconds_bucket", le=le) for le in ("0.0", "0.005")
        ]
        assert mended[0] < mended[1] == worker.metric("intertick_lateness_seconds_count")


def at_ms(*times):
    start = ns("2024-03-08 10:00")
    return table([it.Tick("A", start + ms * MS, 100.0, 1.0) for ms in times])


async def test_without_reorder_the_metric_says_what_window_is_needed(new_desk):
    async with new_desk(1) as desk, serving(desk) as service:
        await desk.feed(at_ms(0, 50, 47))
        await desk.caught_up()
        await desk.feed(at_ms(20, 60))
        await service.until(lambda: service.metric("intertick_messages_total") == 5)
        edges = ("0.0", "0.002", "0.005", "0.02", "0.05")
        within = [service.metric("intertick_lateness_seconds_bucket", le=le) for le in edges]
        assert within == [3, 3, 4, 4, 5]
        assert service.metric("intertick_skipped_total", reason="late") == 2


@pytest.mark.parametrize("guarantee", ["exactly_once", "at_least_once"])
async def test_a_tick_that_came_too_late_stays_skipped_after_a_failure(
    new_desk, models, monkeypatch, guarantee
):
    """In a backlog the tick at 5 ms would be in time, and every later seq would be one higher."""
    settings = {"reorder": "20ms", "snapshot_interval": "1h", "guarantee": guarantee}
    commit, failures = Publisher.commit, []

    async def failing(self, *arguments):
        await commit(self, *arguments)
        if failures:
            raise failures.pop()

    monkeypatch.setattr(Publisher, "commit", failing)
    async with new_desk(1) as desk:
        async with serving(desk, **settings) as service:
            for times, published in [((10, 0), 2), ((5, 100), 3)]:
                await desk.feed(at_ms(*times))
                await service.until(
                    lambda n=published: service.metric("intertick_forecasts_total") == n
                )
            assert service.metric("intertick_skipped_total", reason="late") == 1
            assert service.metric("intertick_held_ticks") == 0
            failures.append(TimeoutError())
            await desk.feed(at_ms(210, 200))
            await service.until(lambda: service.metric("intertick_forecasts_total") >= 5)
            assert service.metric("intertick_failures_total") == 1
        records = await desk.read(desk.output)
    if guarantee == "at_least_once":
        records = list({record.value: record for record in records}.values())
    assert_same_records(records, replay(models, at_ms(0, 10, 100, 200, 210)))


async def test_at_least_once_repeats_a_release_though_an_earlier_tick_has_come_since(
    new_desk, models, monkeypatch
):
    without_last_snapshot(monkeypatch)
    settings = {"reorder": "20ms", "snapshot_interval": "1h", "guarantee": "at_least_once"}
    async with new_desk(1) as desk:
        for times, published in [((0, 10), 2), ((5, 100), 3)]:
            await desk.feed(at_ms(*times))
            async with serving(desk, **settings) as service:
                count = partial(service.metric, "intertick_forecasts_total")
                await service.until(lambda count=count, n=published: count() >= n)
        records = await desk.read(desk.output)
    assert len(records) == 5
    distinct = list({record.value: record for record in records}.values())
    assert_same_records(distinct, replay(models, at_ms(0, 10, 100)))


async def test_held_ticks_outlast_a_stop_and_the_end_of_reordering(new_desk, models):
    async with new_desk(1) as desk:
        async with serving(desk, reorder="1m") as service:
            await desk.feed(at_ms(10, 0))
            await service.until(lambda: service.metric("intertick_held_ticks") == 2)
        assert await desk.read(desk.output) == []
        offsets = await desk.admin.list_consumer_group_offsets(desk.group)
        assert [each.offset for each in offsets.values()] == [0]
        async with serving(desk):
            await desk.assert_published(replay(models, at_ms(0, 10)))
        assert [json.loads(each.value)["seq"] for each in await desk.read(desk.output)] == [1, 2]
