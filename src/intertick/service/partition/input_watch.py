"""Notice that the input was deleted, recreated or given more partitions."""

import asyncio
import time
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import UnknownTopicOrPartitionError

from intertick.errors import ServiceError
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES
from intertick.service.kafka.aiokafka_patches.side_requests import identify, stable_end
from intertick.service.kafka.topics import Route, check_partition_count, export_advice
from intertick.service.partition.context import Context

_CHECK_SECONDS = 1.0
_GLANCE_SECONDS = 1.0


def is_same_topic(known_id: str | None, found_id: str | None) -> bool:
    """State from release 0.1.0 has no id, and neither has a broker before Kafka 2.8."""
    return not (known_id and found_id) or known_id == found_id


def check_same_topic(route: Route, known_id: str | None, found_id: str | None) -> None:
    if not is_same_topic(known_id, found_id):
        raise ServiceError(
            f"{route.input.name} is not the topic that the state in {route.state.name} was made "
            f"from: it was deleted and created again. {export_advice(route.group)}."
        )


class InputWatch:
    def __init__(
        self, context: Context, consumer: AIOKafkaConsumer, source: TopicPartition
    ) -> None:
        self._context, self._consumer, self._source = context, consumer, source
        self._checked = -_CHECK_SECONDS

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._checked >= _CHECK_SECONDS

    async def topic_id(self, patience: float | None = None) -> str | None:
        """Stops the service if the topic is gone, or has been given more partitions."""
        route, asked = self._context.route, time.monotonic()
        for is_last_try in (False, True):
            try:
                async with asyncio.timeout(patience or self._context.cluster.timeout):
                    topic = await identify(self._consumer, self._source)
                break
            except UnknownTopicOrPartitionError:
                if is_last_try:
                    raise ServiceError(
                        f"the input topic {route.input.name} has been deleted. Create it again. "
                        f"{export_advice(route.group)}."
                    ) from None
                await asyncio.sleep(_GLANCE_SECONDS)  # one broker may be behind
        known = route.input.partitions
        check_partition_count(route, max(topic.partitions, known), known)
        self._checked = asked
        return topic.id

    async def check(self, known_id: str | None) -> None:
        check_same_topic(self._context.route, known_id, await self.topic_id())

    async def glance(self, known_id: str | None) -> None:
        """`check`, where nothing depends on getting an answer."""
        try:
            check_same_topic(self._context.route, known_id, await self.topic_id(_GLANCE_SECONDS))
        except KAFKA_FAILURES:
            self._checked = time.monotonic()

    async def end_offset(self) -> int | None:
        """None if the leader does not answer soon: the consumer may have found another."""
        with suppress(*KAFKA_FAILURES):
            async with asyncio.timeout(_GLANCE_SECONDS):
                return await stable_end(self._consumer, self._source)
        return None
