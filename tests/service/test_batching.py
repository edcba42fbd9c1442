"""Behind a backlog, no partition holds the event loop for long."""

import time

import pytest

from intertick.service.partition import publisher
from intertick.service.partition.batching import BatchLimit
from tests.service.workers import serving


@pytest.mark.parametrize(("seconds_each", "settled"), [(1e-6, 20_000), (1e-3, 50), (1.0, 10)])
def test_batches_settle_at_their_share_of_a_second(seconds_each, settled):
    limit = BatchLimit(partitions=20)
    for _ in range(5):
        limit.adapt(limit.records, limit.records * seconds_each)
    limit.adapt(1, 0.01)
    assert limit.records == pytest.approx(settled, abs=1)


@pytest.mark.kafka
async def test_the_cost_of_encoding_makes_batches_smaller(new_desk, ticks, monkeypatch):
    encode, sizes = publisher.encode_block, []

    def a_millisecond_each(block, part):
        records = encode(block, part)
        sizes.append(len(records))
        done = time.thread_time() + len(records) / 1000
        while time.thread_time() < done:
            pass
        return records

    monkeypatch.setattr(publisher, "encode_block", a_millisecond_each)
    async with new_desk() as desk:
        await desk.feed(ticks[:1500], partition=0)
        async with serving(desk) as service:
            await service.until(lambda: service.metric("intertick_messages_total") == 1500)
    # A tenth of a second holds 100, or a few more after a batch with skipped ticks.
    assert max(sizes[1:]) < 150 < sizes[0]
