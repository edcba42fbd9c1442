"""Routine snapshots that are saved beside the forecasts."""

import asyncio

import pytest

from intertick.service.kafka.aiokafka_patches import faults
from tests.service.desk import assert_same_records, replay, split
from tests.service.workers import serving

pytestmark = pytest.mark.kafka
SETTINGS = {"guarantee": "at_least_once", "snapshot_interval": "1s"}


class HeldCommit:
    """Holds up the next transaction until it is told how that ends."""

    def __init__(self, monkeypatch):
        self.reached, self.outcome = False, asyncio.Future()
        commit = faults.commit_if_delivered

        async def held(*arguments):
            if not self.reached:
                self.reached = True
                await self.outcome
            await commit(*arguments)

        monkeypatch.setattr(faults, "commit_if_delivered", held)


async def test_forecasts_go_out_while_a_snapshot_is_saved(new_desk, ticks, models, monkeypatch):
    first, second = split(ticks, 2)
    async with new_desk(1) as desk:
        async with serving(desk, **SETTINGS) as service:
            held, before = HeldCommit(monkeypatch), service.metric("intertick_snapshots_total")
            await desk.feed(first)
            await service.until(lambda: held.reached)
            await desk.feed(second)
            await service.until(lambda: service.metric("intertick_messages_total") == len(ticks))
            assert service.metric("intertick_snapshots_total") == before
            held.outcome.set_result(None)
            await desk.assert_published(replay(models, ticks))
        assert service.metric("intertick_failures_total") == 0


async def test_a_failed_snapshot_is_noticed_without_another_tick(
    new_desk, ticks, models, monkeypatch
):
    async with new_desk(1) as desk, serving(desk, **SETTINGS) as service:
        held = HeldCommit(monkeypatch)
        await desk.feed(ticks)
        await service.until(lambda: held.reached)
        await service.until(lambda: service.metric("intertick_messages_total") == len(ticks))
        held.outcome.set_exception(TimeoutError())
        await desk.caught_up()
        assert service.metric("intertick_failures_total") == 1
        messages = await desk.read(desk.output)
        distinct = list({message.value: message for message in messages}.values())
        assert len(distinct) < len(messages)
        assert_same_records(distinct, replay(models, ticks))
