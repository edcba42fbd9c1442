"""Follow a topic of forecasts, keeping the latest of each symbol and forecaster."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from intertick.errors import ServiceError
from intertick.service.formats.forecast_reading import ForecastReader
from intertick.service.kafka.aiokafka_patches.faults import Clients
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import find_topic
from intertick.service.logs import silence_libraries
from intertick.service.settings import Settings, checked_topic

# Reading starts this many offsets before each partition's end, so that the table starts full.
_HISTORY = 5_000
_MOST_ROWS = 100_000
_REFRESH_SECONDS = 0.25


@dataclass
class Latest:
    symbols: Collection[str] = ()
    forecasts: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    records: int = 0
    unreadable: int = 0
    login_failure: str | None = None
    reader: ForecastReader = field(default_factory=ForecastReader)

    def take(self, records: Iterable[ConsumerRecord]) -> None:
        for record in records:
            self.records += 1
            forecast = self.reader.read(record.value or b"")
            if forecast is None or not forecast.keys() >= {"symbol", "forecaster"}:
                self.unreadable += 1
                continue
            key = str(forecast["symbol"]), str(forecast["forecaster"])
            if not self.symbols or key[0] in self.symbols:
                self.forecasts.pop(key, None)  # keeps them in order of arrival
                self.forecasts[key] = forecast
                if len(self.forecasts) > _MOST_ROWS:
                    del self.forecasts[next(iter(self.forecasts))]


def watch(
    settings: Settings,
    topic: str,
    show: Callable[[Latest], None],
    symbols: Collection[str] = (),
    once: bool = False,
) -> None:
    """Call `show` a few times a second until interrupted, or once on reaching the topic's end."""
    silence_libraries()
    latest = Latest(symbols, reader=ForecastReader(settings.registry))
    asyncio.run(_watch(Cluster(settings), checked_topic(topic), show, latest, once))


async def _watch(
    cluster: Cluster, topic: str, show: Callable[[Latest], None], latest: Latest, once: bool
) -> None:
    async with cluster.session() as clients:
        consumer, ends = await _open(cluster, clients, topic)
        clients.tasks.add(asyncio.create_task(cluster.retry_login()))  # ends with the session
        shown, heard = 0.0, time.monotonic()
        while True:
            async with cluster.deadline():
                fetched = await consumer.getmany(timeout_ms=100)
                ends = {tp: end for tp, end in ends.items() if await consumer.position(tp) < end}
            for records in fetched.values():
                await latest.reader.prepare(record.value or b"" for record in records)
                latest.take(records)
                heard = time.monotonic()
            # Nothing is shown until the history is read, so waiting for it would be a silent hang.
            if ends and time.monotonic() - heard > cluster.timeout:
                raise TimeoutError
            if not ends and time.monotonic() - shown >= _REFRESH_SECONDS:
                if latest.reader.problem and latest.unreadable == latest.records:
                    raise ServiceError(latest.reader.problem)
                latest.login_failure = cluster.login_failure
                show(latest)
                shown = time.monotonic()
                if once:
                    return


async def _open(
    cluster: Cluster, clients: Clients, name: str
) -> tuple[AIOKafkaConsumer, dict[TopicPartition, int]]:
    admin = await cluster.admin(clients)
    consumer = await cluster.consumer(clients, auto_offset_reset="latest")
    async with cluster.deadline():
        topic = await find_topic(admin, name)
        if topic is None:
            raise ServiceError(
                f"there is no topic {name} at {cluster.brokers}. Check --topic, or start "
                "`intertick serve`, which creates its output."
            )
        partitions = topic.all_partitions()
        firsts = await consumer.beginning_offsets(partitions)
        ends = await consumer.end_offsets(partitions)
    consumer.assign(partitions)
    for partition in partitions:
        consumer.seek(partition, max(firsts[partition], ends[partition] - _HISTORY))
    return consumer, ends
