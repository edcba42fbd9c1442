"""Notice that the input was recreated or given more partitions, before wrong forecasts go out."""

import asyncio
import time
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition

from intertick.errors import ServiceError
from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES
from intertick.service.kafka.aiokafka_patches.side_requests import identify, stable_end
from intertick.service.kafka.topics import Route, check_partition_count, export_advice
from intertick.service.partition.context import Context

_CHECK_SECONDS = 1.0
_END_SECONDS = 1.0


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

    async def topic_id(self) -> str | None:
        """Also stops the service if partitions have been added."""
        known, asked = self._context.route.input.partitions, time.monotonic()
        async with self._context.cluster.deadline():
            topic = await identify(self._consumer, self._source)
        # A broker that is behind may know of fewer.
        check_partition_count(self._context.route, max(topic.partitions, known), known)
        self._checked = asked
        return topic.id

    async def check(self, known_id: str | None) -> None:
        check_same_topic(self._context.route, known_id, await self.topic_id())

    async def end_offset(self) -> int | None:
        """None if the leader does not answer soon: the consumer may have found another."""
        with suppress(*KAFKA_FAILURES):
            async with asyncio.timeout(_END_SECONDS):
                return await stable_end(self._consumer, self._source)
        return None
