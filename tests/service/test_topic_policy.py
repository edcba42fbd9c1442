"""A cluster whose policy forbids some of a topic's settings."""

import pytest

from intertick.errors import ServiceError
from intertick.service.kafka.topics import prepare_route
from tests.service.desk import replay
from tests.service.workers import serving

pytestmark = pytest.mark.kafka


async def test_the_state_topic_falls_back_to_compaction_alone(hosted_desk, ticks, models, logged):
    async with hosted_desk() as desk, serving(desk):
        await desk.feed(ticks)
        await desk.assert_published(replay(models, ticks))
    (warning,) = logged("created a topic without settings that the cluster refused")
    assert warning["topic"] == desk.state
    assert "segment.bytes must be at least" in warning["error"]
    assert "min.cleanable.dirty.ratio" in warning["without"]


async def test_a_policy_against_compaction_stops_the_start(hosted_desk):
    async with hosted_desk() as desk:
        settings = desk.settings(topics={"state": f"{desk.state}-uncompacted"})
        with pytest.raises(ServiceError, match=r"cleanup\.policy cannot be set\. Create it"):
            await prepare_route(desk.cluster, settings)
