"""The procedures of docs/recovering.md, on the real broker."""

import asyncio
import json
import logging
import zlib
from collections import defaultdict
from itertools import pairwise

import polars as pl
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

import intertick as it
from intertick.errors import ServiceError
from intertick.service.export.exporting import export_state
from intertick.service.feeding import partition_of
from intertick.service.kafka.topics import ensure_topic, find_topic
from intertick.service.membership import Membership
from intertick.service.partition import input_watch
from tests.markets import config, market
from tests.service.broker import Broker
from tests.service.desk import as_records, assert_same_records, open_desk, replay, split, until
from tests.service.test_refusals import refused
from tests.service.workers import run_command, serving, without_last_snapshot

pytestmark = pytest.mark.kafka
ADVICE = "intertick state export --group intertick-"


@pytest.fixture(scope="module")
def tied():
    """Every trade has a second fill at the same time, so a cut can fall between the two."""
    ticks = market(seed=5, symbols=tuple("ABCDEFGH"), days=1, pace=120.0)
    return pl.concat([ticks, ticks]).sort("time", maintain_order=True)


@pytest.fixture(scope="module")
def models(tied):
    """A volume bar counts both fills, so its forecasts show a lost or repeated one."""
    bars = config({"kind": "volume", "threshold": 3 * tied["size"].mean()})["forecaster"][0]
    settings = config()
    settings["forecaster"].append(bars | {"name": "bars"})
    return it.fit(tied, settings)


def thirds(ticks):
    first, second = len(ticks) // 3 | 1, 2 * len(ticks) // 3 | 1
    return ticks[:first], ticks[first:second], ticks[second:]


async def export(desk, partitioner=None):
    exported = await asyncio.to_thread(export_state, desk.settings(group=desk.group), partitioner)
    (path := desk.folder / "group.state").write_bytes(exported.to_bytes())
    return path


def as_new_group(desk, state, **settings):
    desk.group += "-2"
    return serving(desk, state, group=desk.group, **settings)


async def add_partitions(desk, count):
    await desk.admin.create_partitions({desk.input: NewPartitions(count)})

    async def known():
        await desk.producer.client.force_metadata_update()
        return len(await desk.producer.partitions_for(desk.input)) == count

    await until(known)
    desk.partitions = count


async def recreate(desk, count):
    await desk.admin.delete_topics([desk.input])

    async def is_new():
        topic = await find_topic(desk.admin, desk.input)
        return topic is None or not any((await desk.log_ends(desk.input)).values())

    await until(is_new)
    await ensure_topic(desk.admin, desk.input, count, 1)
    desk.producer, desk.partitions = await desk.cluster.producer(desk.clients), count


async def published(desk):
    """In the order of publishing, also where a symbol has changed its output partition."""
    await desk.caught_up()
    return sorted(await desk.read(desk.output), key=lambda record: record.timestamp)


def seqs_of(records):
    seqs = defaultdict(list)
    for record in map(json.loads, (each.value for each in records)):
        seqs[record["symbol"], record["forecaster"]].append(record["seq"])
    return seqs


async def test_two_partitions_become_four_under_a_running_feed(new_desk, tied, models):
    first, second, third = thirds(tied)
    async with new_desk(2) as desk:
        with pytest.raises(ServiceError, match=f"has 4 partitions.*{ADVICE}"):
            async with serving(desk) as service:
                await desk.feed(first)
                await desk.caught_up()
                await add_partitions(desk, 4)
                await desk.trickle(second, 1.5)
                await service.until(lambda: False)
        state, where = desk.folder / "exported", ["--brokers", desk.address, "--group", desk.group]
        done = await asyncio.to_thread(run_command, "state", "export", *where, "-o", state)
        assert done.returncode == 0, done.stderr
        assert done.stderr.startswith("Wrote the state of 8 symbols")
        async with as_new_group(desk, state):
            await desk.feed(third)
            await desk.assert_published(replay(models, tied))


def crc32(key, count):
    return zlib.crc32(key) % count


@pytest.mark.parametrize(
    ("count", "choose", "reorder"), [(4, partition_of, None), (3, crc32, None), (4, crc32, "1m")]
)
async def test_unread_ticks_follow_their_symbols_to_new_partitions(
    new_desk, tied, models, monkeypatch, count, choose, reorder
):
    monkeypatch.setattr("tests.service.desk.partition_of", choose)
    first, unread, rest = thirds(tied)
    # Before the export, only some of the symbols that move are seen on their new partitions.
    second, third = rest[:3], rest[3:]
    async with new_desk(2) as desk:
        with monkeypatch.context() as patch:
            without_last_snapshot(patch)
            async with serving(desk, snapshot_interval="1h", reorder=reorder) as service:
                await desk.feed(first)
                await service.until(
                    lambda: service.metric("intertick_messages_total") == len(first)
                )
                assert bool(service.metric("intertick_held_ticks")) == bool(reorder)
        await desk.feed(unread)
        await add_partitions(desk, count)
        await desk.feed(second)
        await refused(desk, f"has {count} partitions")
        state = await export(desk)
        await desk.feed(third)
        async with as_new_group(desk, state, reorder=reorder and "1ms"):
            assert_same_records(await published(desk), replay(models, tied))


async def test_an_export_does_not_guess_the_partitioner(new_desk, tied, models, monkeypatch):
    monkeypatch.setattr("tests.service.desk.partition_of", crc32)
    first, unread, rest = thirds(tied)
    async with new_desk(1) as desk:
        async with serving(desk):
            await desk.feed(first)
            await desk.caught_up()
        await desk.feed(unread)
        await add_partitions(desk, 4)
        with pytest.raises(ServiceError, match=r"cannot tell yet where .* --partitioner"):
            await export(desk)
        state = await export(desk, "librdkafka")
        await desk.feed(rest)
        with pytest.raises(ServiceError, match="not where --partitioner java puts them"):
            await export(desk, "java")
        async with as_new_group(desk, state):
            assert_same_records(await published(desk), replay(models, tied))


async def test_an_export_waits_for_ticks_in_an_open_transaction(new_desk, tied, models, caplog):
    first, pending, rest = thirds(tied)
    async with new_desk(2) as desk:
        async with serving(desk):
            await desk.feed(first)
            await desk.caught_up()
        feed = await desk.cluster.producer(desk.clients, f"feed-{desk.input}")
        await feed.begin_transaction()
        await desk.send(as_records(pending), producer=feed)
        await add_partitions(desk, 4)
        await desk.feed(rest)
        exporting = asyncio.create_task(export(desk))
        await until(lambda: exporting.done() or f"transaction on {desk.input}" in caplog.text)
        await feed.commit_transaction()
        async with as_new_group(desk, await exporting):
            assert_same_records(await published(desk), replay(models, tied))


async def test_a_key_can_return_to_its_partition_in_a_second_export(new_desk):
    def places(name):
        return [partition_of(name.encode(), count) == 0 for count in (2, 3, 4)]

    names = [f"S{number}" for number in range(200)]
    returns = next(name for name in names if places(name) == [True, False, True])
    leaves = next(name for name in names if places(name)[1:] == [True, False])
    ticks = market(seed=5, symbols=(returns, leaves), days=1, pace=120.0)
    models, parts = it.fit(ticks, config()), split(ticks, 5)
    async with new_desk(2) as desk:
        models.save(desk.model_path)
        async with serving(desk):
            await desk.feed(parts[0])
            await desk.caught_up()
        await desk.feed(parts[1])
        await add_partitions(desk, 3)
        async with as_new_group(desk, await export(desk, "java")):
            await desk.feed(parts[2])
            await desk.caught_up()
        await add_partitions(desk, 4)
        await desk.feed(parts[3].filter(symbol=returns))
        # This symbol's producer has yet to learn of the fourth partition.
        await desk.feed(parts[3].filter(symbol=leaves), partition=0)
        await desk.feed(parts[4])
        async with as_new_group(desk, await export(desk)):
            assert_same_records(await published(desk), replay(models, ticks))


async def test_a_symbol_that_moves_between_old_partitions_is_not_started_afresh(
    new_desk, tied, models, monkeypatch
):
    monkeypatch.setattr(input_watch, "_CHECK_SECONDS", 10**9)
    first, second, _ = thirds(tied)
    async with new_desk(2) as desk:
        with pytest.raises(ServiceError, match="has 3 partitions"):
            async with serving(desk) as service:
                await desk.feed(first)
                await desk.caught_up()
                await add_partitions(desk, 3)
                await desk.feed(second)
                await service.until(lambda: False)
        async with as_new_group(desk, await export(desk)):
            assert_same_records(await published(desk), replay(models, pl.concat([first, second])))


@pytest.mark.parametrize("overlap", [0, 4, 200])
async def test_a_recreated_input_is_noticed_and_taken_up(new_desk, tied, models, overlap):
    # With an overlap, the cut must not fall between fills of one time: any might be a repeat.
    cut = tied["time"].search_sorted(tied["time"][301]) if overlap else 301
    async with new_desk(1) as desk:
        async with serving(desk):
            await desk.feed(tied[:cut])
            await desk.caught_up()
        await recreate(desk, 1)
        await desk.feed(tied[cut - overlap :])
        await refused(desk, f"deleted and created again.*{ADVICE}")
        async with as_new_group(desk, await export(desk)):
            await desk.assert_published(replay(models, tied))


async def test_a_running_service_notices_a_recreated_input(new_desk, tied, models):
    async with new_desk(1) as desk:
        with pytest.raises(ServiceError, match=r"(has been deleted|and created again)"):
            async with serving(desk, snapshot_interval="1h") as service:
                await desk.feed(tied[:301])
                await desk.caught_up()
                await recreate(desk, 1)
                await desk.feed(tied[301:])
                await service.until(lambda: False)
        async with as_new_group(desk, await export(desk)):
            await desk.assert_published(replay(models, tied))


@pytest.fixture(scope="module")
def strict(tmp_path_factory, broker_tools):
    folder = tmp_path_factory.mktemp("strict")
    with Broker(folder, "--set=auto.create.topics.enable=false") as running:
        yield running


@pytest.mark.parametrize("check_seconds", [0.0, 3600.0], ids=["check first", "rebalance first"])
async def test_workers_save_their_state_and_stop_when_the_input_is_deleted(
    strict, tmp_path, tied, models, caplog, monkeypatch, check_seconds
):
    first, rest = tied[:301], tied[301:]
    monkeypatch.setattr(input_watch, "_CHECK_SECONDS", check_seconds)
    async with open_desk(strict.address, tmp_path, 2) as desk:
        models.save(desk.model_path)
        with pytest.raises(ServiceError, match=f"has been deleted.*{ADVICE}"):
            async with serving(desk, snapshot_interval="1h") as service:
                await desk.feed(first)
                await desk.caught_up()
                await desk.admin.delete_topics([desk.input])
                await service.until(lambda: False)
        state = await export(desk)
        assert "seq jumps" not in caplog.text
        await ensure_topic(desk.admin, desk.input, 2, 1)
        desk.producer = await desk.cluster.producer(desk.clients)
        await desk.feed(rest)
        async with as_new_group(desk, state):
            await desk.assert_published(replay(models, tied))


async def test_a_process_without_partitions_stops_when_the_input_is_deleted(
    strict, tmp_path, models, monkeypatch
):
    assign = Membership.on_partitions_assigned
    monkeypatch.setattr(Membership, "on_partitions_assigned", lambda self, _: assign(self, []))
    models.save(tmp_path / "models.json")
    async with open_desk(strict.address, tmp_path, 1) as desk:
        with pytest.raises(ServiceError, match=f"has been deleted.*{ADVICE}"):
            async with serving(desk, timeouts={"session": "2s", "request": "3s"}) as service:
                await desk.admin.delete_topics([desk.input])
                await asyncio.wait([service.task], timeout=60)


async def test_after_expiry_the_filters_go_on_from_the_first_tick_that_is_left(
    new_desk, tied, models, caplog
):
    first, expired, third = thirds(tied)
    async with new_desk(1) as desk:
        async with serving(desk):
            await desk.feed(first)
            await desk.caught_up()
        await desk.feed(pl.concat([expired, third]))
        gone = RecordsToDelete(len(first) + len(expired))
        await desk.admin.delete_records({TopicPartition(desk.input, 0): gone})
        await refused(desk, f"Kafka has deleted.*{ADVICE}")
        state = await export(desk)
        assert f"{len(expired):,} messages expired unread" in caplog.text
        async with as_new_group(desk, state):
            await desk.assert_published(replay(models, pl.concat([first, third])))


@pytest.mark.parametrize("guarantee", ["exactly_once", "at_least_once"])
async def test_seq_never_goes_back_though_ticks_since_the_snapshot_are_gone(
    new_desk, tied, monkeypatch, caplog, guarantee
):
    first, second, third = thirds(tied)
    first = first.filter(pl.col("symbol") != "A")  # so A is in no snapshot
    settings = {"snapshot_interval": "1h", "guarantee": guarantee}
    async with new_desk(1) as desk:
        for part in (first, second):
            async with serving(desk, **settings) as service:
                await desk.feed(part)
                await service.until(
                    lambda p=part, s=service: s.metric("intertick_messages_total") == len(p)
                )
            without_last_snapshot(monkeypatch)
        gone = RecordsToDelete(len(first) + len(second))
        await desk.admin.delete_records({TopicPartition(desk.input, 0): gone})
        await desk.feed(third)
        state, before = await export(desk), seqs_of(await desk.read(desk.output))
        assert "seq jumps by" in caplog.text
        async with as_new_group(desk, state):
            after = seqs_of(await published(desk))
    assert len(after) == 16
    for key, seqs in after.items():
        assert len(seqs) > len(before[key]) > 0
        assert all(a < b for a, b in pairwise(seqs)), key


async def test_an_export_carries_quotes_and_restores_into_an_engine(new_desk, models, caplog):
    def message(second, **fields):
        stamp = f"2024-03-08T15:00:{second:02}Z"
        return b"A", json.dumps({"symbol": "A", "time": stamp, **fields}).encode()

    quote = message(0, type="quote", bid=99.0, ask=101.0)
    trades = [message(1, type="trade", price=100.0), message(2, type="trade", price=150.0)]
    strict = it.fit(market(days=1, pace=60.0), config(cleaning={"outside_spreads": 1}))
    async with new_desk(1) as desk:
        strict.save(desk.model_path)
        async with serving(desk, snapshot_interval="1h"):
            await desk.send([quote, trades[0]])
            await desk.caught_up()
            state = await export(desk)
        assert "has a worker running" in caplog.text
        engine = it.Engine(strict)
        engine.restore(state.read_bytes())
        (record,) = engine.update(it.Tick("A", 1_709_910_005 * 10**9, 100.0))
        assert record["seq"] == 2
        async with as_new_group(desk, state) as service:
            await desk.send(trades[1:])
            await service.until(lambda: service.metric("intertick_messages_total") == 1)
            assert service.metric("intertick_skipped_total", reason="outside_spread") == 1


async def test_an_export_of_an_unknown_group_says_so_and_writes_nothing(new_desk, tmp_path):
    async with new_desk(1) as desk:
        where = ["--brokers", desk.address, "--group", "nobody", "-o", tmp_path / "out"]
        done = await asyncio.to_thread(run_command, "state", "export", *where)
        assert done.returncode == 2
        assert "nobody-state: there is no such topic. Check --group" in done.stderr
        assert not (tmp_path / "out").exists()
        assert await find_topic(desk.admin, "nobody-state") is None


async def test_an_offset_reset_that_is_ignored_gets_a_warning(new_desk, tied, models, caplog):
    first, second = split(tied, 2)
    async with new_desk(1) as desk:
        for part in (first[:10], first[10:]):
            async with serving(desk):
                await desk.feed(part)
                await desk.caught_up()
        assert "ignored a reset" not in caplog.text
        tool = await desk.cluster.consumer(desk.clients, group_id=desk.group)
        tool.assign([source := TopicPartition(desk.input, 0)])
        await tool.commit({source: 7})
        async with serving(desk):
            await desk.feed(second)
            await desk.assert_published(replay(models, tied))
    (warning,) = [each for each in caplog.records if "ignored a reset" in each.message]
    assert warning.levelno == logging.WARNING
    assert (warning.fields["reset_to"], warning.fields["offset"]) == (7, len(first))


async def test_a_symbol_on_two_workers_partitions_is_reported_and_an_export_mends_it(
    new_desk, tied, caplog
):
    settings = {"snapshot_interval": "100ms", "timeouts": {"session": "2s"}}
    first, second, third = thirds(tied)
    async with new_desk(2) as desk:
        async with serving(desk, **settings) as one, serving(desk, **settings) as other:
            workers = (one, other)
            await one.until(lambda: all(w.metric("intertick_partitions") == 1 for w in workers))
            await desk.feed(first)
            await desk.caught_up()
            await asyncio.sleep(4.5)  # two rounds of comparing
            assert [each.metric("intertick_split_symbols") for each in workers] == [0, 0]
            keyless = [(None, value) for _, value in as_records(second)]
            await desk.send(keyless[: len(keyless) // 2], partition=0)
            await desk.send(keyless[len(keyless) // 2 :], partition=1)
            await one.until(lambda: all(w.metric("intertick_split_symbols") == 8 for w in workers))
            await desk.caught_up()
        errors = [each for each in caplog.records if each.levelno == logging.ERROR]
        assert "more than one partition" in errors[0].message
        assert [0, 1] in errors[0].fields["partitions"].values()
        assert "Key every message by its symbol" in errors[0].fields["cure"]
        before = await published(desk)
        async with as_new_group(desk, await export(desk)):
            await desk.feed(third)
            after = seqs_of((await published(desk))[len(before) :])
    assert {key: seqs[0] for key, seqs in after.items()} == {
        key: max(seqs) + 1 for key, seqs in seqs_of(before).items()
    }
