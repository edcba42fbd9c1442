"""Each trap of aiokafka, sprung on the real broker."""

import asyncio
import runpy
import struct

import pytest
from aiokafka import TopicPartition, errors
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.consumer import fetcher
from aiokafka.record.memory_records import MemoryRecords

from intertick.errors import ServiceError
from intertick.service.kafka.aiokafka_patches import faults
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import ensure_topic, prepare_route
from intertick.service.partition.intake import Intake
from intertick.service.partition.publisher import Output, Publisher, Snapshot
from intertick.service.partition.state import Checkpoint
from intertick.service.settings import load_settings
from tests.service.desk import as_records, replay, split
from tests.service.workers import serving

pytestmark = pytest.mark.kafka


@pytest.fixture
def clients_made(monkeypatch):
    """Every client that starts from here on."""
    made, start = [], faults.Clients.start

    def recording(self, client, seconds):
        made.append(client)
        return start(self, client, seconds)

    monkeypatch.setattr(faults.Clients, "start", recording)
    return made


async def test_a_leaked_cancellation_stops_the_service_and_not_one_partition(
    new_desk, ticks, monkeypatch
):
    async def leaking(*_, **__):
        shared = asyncio.Future()
        shared.cancel()
        await shared

    async with new_desk(1) as desk:
        with pytest.raises(ServiceError, match="broke off"):
            async with serving(desk) as service:
                monkeypatch.setattr(Intake, "prepare", leaking)
                await desk.feed(ticks[:10])
                await service.until(lambda: False)


async def test_nothing_is_committed_after_a_send_has_failed(new_desk, ticks, models):
    async with new_desk(1) as desk:
        await ensure_topic(desk.admin, desk.output, 1, 1, {"max.message.bytes": "1000"})
        with pytest.raises(ServiceError, match=r"too large.*max\.message\.bytes"):
            async with serving(desk) as service:
                await desk.feed(ticks)
                await service.until(lambda: False)
        roomy = ConfigResource(ConfigResourceType.TOPIC, desk.output, {})
        await desk.admin.alter_configs([roomy])
        async with serving(desk):
            await desk.assert_published(replay(models, ticks))


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_an_empty_control_batch_is_skipped():
    transactional_control = 0x30
    body = struct.pack(">ibIhiqqqhii", 0, 2, 0, transactional_control, 0, 0, 0, 7, 0, -1, 0)
    batch = struct.pack(">qi", 41, len(body)) + body

    def records(reader):
        source = TopicPartition("state", 0)
        return reader(source, MemoryRecords(batch), [], 41, None, None, False, 1)

    unguarded = runpy.run_module(fetcher.__name__)["PartitionRecords"]
    with pytest.raises(errors.KafkaError, match="Control batch did not contain any records"):
        list(records(unguarded))
    faults.patch_library()
    guarded = records(fetcher.PartitionRecords)
    assert list(guarded) == []
    assert guarded.next_fetch_offset == 42


async def test_the_producer_is_renewed_before_its_sequence_wraps(
    new_desk, ticks, models, monkeypatch, clients_made
):
    monkeypatch.setattr(faults, "PRODUCER_RECORD_LIMIT", 1000)
    async with new_desk(1) as desk:
        async with serving(desk) as service:
            for part in split(ticks, 8):
                await desk.feed(part)
                await desk.caught_up()
            await desk.assert_published(replay(models, ticks))
        output = TopicPartition(desk.output, 0)
        sequences = [one._txn_manager.sequence_number(output) for one in producers(clients_made)]
        assert 0 < max(sequences) < 1000 + len(ticks) / 8 < len(ticks) / 2
        assert service.metric("intertick_failures_total") == 0


def producers(clients):
    return [one for one in clients if getattr(one, "_txn_manager", None)]


async def test_a_silent_broker_hangs_neither_a_commit_nor_a_stop(new_desk, broker):
    async with new_desk(1) as desk:
        route = await prepare_route(desk.cluster, desk.settings())
        cluster = Cluster(desk.settings())
        async with faults.client_scope() as clients:
            publisher = await Publisher.take_over(cluster, clients, route, 0, exactly_once=True)
            cluster.timeout = 0.5
            assert not all(task.done() for task in clients.tasks)
            with broker.frozen():
                with pytest.raises(TimeoutError):
                    await publisher.commit(
                        Output(heartbeats=[(b"A", b"lost")]), checkpoint(desk, 1), Snapshot()
                    )
                await asyncio.wait_for(asyncio.Task(clients._close()), 60)
                assert all(task.done() for task in clients.tasks)


async def test_a_deadline_allows_for_the_size_up_to_the_transaction_timeout():
    cluster, now = Cluster(load_settings(brokers="127.0.0.1:9092")), asyncio.get_running_loop().time
    allowed = [cluster.deadline(size).when() - now() for size in (0, 5 * 10**6, 10**9)]
    assert allowed == pytest.approx([15, 20, 30], abs=1)


def checkpoint(desk, offset):
    return Checkpoint(
        group=desk.group,
        input=desk.input,
        partitions=1,
        snapshot=0,
        published=offset,
        exact=True,
        model_id="",
        model_since=0,
        messages={},
        clock=None,
    )


async def test_a_new_owner_fences_the_last_and_ignores_its_open_transaction(
    new_desk, ticks, models
):
    async with new_desk(1) as desk:
        await desk.feed(ticks)
        route = await prepare_route(desk.cluster, desk.settings())
        zombie = await desk.cluster.producer(desk.clients, f"{route.group}-0")
        await zombie.begin_transaction()
        await zombie.send_and_wait(desk.output, b"{}", b"A", 0)
        await zombie.send_and_wait(desk.state, b"junk", b"checkpoint#0", 0)
        await zombie.send_offsets_to_transaction({TopicPartition(desk.input, 0): 99}, desk.group)
        async with serving(desk):
            with pytest.raises(errors.KafkaError):
                await zombie.commit_transaction()
            await desk.assert_published(replay(models, ticks))


async def test_markers_and_aborted_ticks_in_the_input_are_passed_over(new_desk, ticks, models):
    early, aborted, late = split(ticks, 3)
    async with new_desk(1) as desk:
        upstream = await desk.cluster.producer(desk.clients, f"upstream-{desk.input}")

        async def send(part, finish):
            await upstream.begin_transaction()
            await desk.send(as_records(part), producer=upstream)
            await finish()

        await send(early, upstream.commit_transaction)
        await send(aborted, upstream.abort_transaction)
        async with serving(desk):
            await desk.caught_up()
        async with serving(desk) as service:
            await send(late, upstream.commit_transaction)
            await service.until(lambda: service.metric("intertick_messages_total") == len(late))
            await desk.assert_published(replay(models, early.vstack(late)))
            await service.until(lambda: service.metric("intertick_lag_messages") == 0)


async def test_a_rebalance_does_not_interrupt_a_partition_that_stays(new_desk, ticks, models):
    early, late = split(ticks, 2)
    async with new_desk(2) as desk, serving(desk, snapshot_interval="1h") as first:
        await desk.feed(early)
        await desk.caught_up()
        async with serving(desk) as second:
            await first.until(lambda: first.metric("intertick_partitions") == 1)
            await desk.feed(late)
            await desk.assert_published(replay(models, ticks))
            assert second.metric("intertick_messages_total") > 0
            assert first.metric("intertick_restore_seconds_count") == 2


async def test_an_out_of_order_sequence_is_mended(new_desk, ticks, models, clients_made):
    early, late = split(ticks, 2)
    async with new_desk(1) as desk, serving(desk) as service:
        await desk.feed(early)
        await desk.caught_up()
        manager = producers(clients_made)[-1]._txn_manager
        manager.increment_sequence_number(TopicPartition(desk.output, 0), 1000)
        await desk.feed(late)
        await desk.assert_published(replay(models, ticks))
        assert service.metric("intertick_failures_total") >= 1


async def test_a_stalled_consumer_is_replaced(new_desk, ticks, models, clients_made):
    timeouts = {"session": "3s", "request": "4s"}
    async with new_desk(1) as desk, serving(desk, timeouts=timeouts) as service:
        source = TopicPartition(desk.input, 0)
        for client in clients_made:
            if hasattr(client, "pause") and source in client.assignment():
                client.pause(source)
        await desk.feed(ticks)
        await desk.assert_published(replay(models, ticks))
        assert service.metric("intertick_failures_total") >= 1


async def test_a_tick_is_served_on_the_partition_that_it_came_on(new_desk, ticks, models):
    early, late = split(ticks, 2)
    async with new_desk() as desk:
        for part in (early, late):
            async with serving(desk):
                await desk.feed(part, partition=2)  # as another client's partitioner might
                await desk.caught_up()
        await desk.assert_published(replay(models, ticks))
        assert {record.partition for record in await desk.read(desk.output)} == {2}
