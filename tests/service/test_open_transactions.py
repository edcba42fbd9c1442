"""A producer's transaction that stays open on the input."""

import asyncio
import time

import polars as pl
import pytest

from intertick.service.open_transactions import Ends, OpenTransactions
from tests.service.desk import as_records, replay, split
from tests.service.workers import serving

HELD = "an open transaction holds back the input"


@pytest.mark.kafka
async def test_ticks_behind_it_are_lag_but_no_stall(new_desk, ticks, models, logged):
    early, held, late = split(ticks, 3)
    timeouts = {"session": "2s", "request": "3s", "stall": "1s"}
    async with new_desk(1) as desk:
        await desk.feed(early)
        producer = await desk.cluster.producer(desk.clients, f"feed-{desk.input}")
        await producer.begin_transaction()
        await desk.send(as_records(held), producer=producer)
        await desk.feed(late)
        async with serving(desk, timeouts=timeouts) as service:
            behind = len(held) + len(late)
            await service.until(lambda: service.metric("intertick_lag_messages") == behind)
            failures = service.metric("intertick_failures_total")
            await service.until(lambda: logged(HELD))
            await asyncio.sleep(1.5)  # by now a worker that expected these ticks has given up
            assert service.metric("intertick_failures_total") == failures
            assert "no progress" not in (service.service.health.why_not_alive() or "")

            await producer.abort_transaction()
            await desk.assert_published(replay(models, pl.concat([early, late])))
            await service.until(lambda: service.metric("intertick_lag_messages") == 0)
            await service.until(lambda: logged("the open transaction has ended"))
    (warning,) = logged(HELD)
    assert (warning["partition"], warning["offset"], warning["waiting"]) == (0, len(early), behind)


def test_a_feed_whose_transactions_follow_one_another_gets_no_warning(logged):
    transactions = OpenTransactions(patience=0.001)
    for offset in range(3):
        transactions.observe({0: Ends(offset, offset + 5), 1: Ends(7, 7), 2: Ends(7, 9)})
        time.sleep(0.002)
    assert [warning["partition"] for warning in logged(HELD)] == [2]
