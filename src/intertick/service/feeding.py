"""Send recorded ticks to a topic, as a live feed would."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
from aiokafka import AIOKafkaProducer
from aiokafka.partitioner import murmur2

from intertick.service.formats.tick_writing import TickWriter
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.sending import Record, send_records
from intertick.service.kafka.topics import BROKER_DEFAULT, Topic, ensure_topic
from intertick.service.logs import silence_libraries
from intertick.service.settings import Settings, checked_topic

_CHUNK = 20_000


@dataclass(frozen=True)
class Pace:
    speed: float
    max_pause: float

    def schedule(self, times: np.ndarray) -> np.ndarray:
        """Seconds from the start at which each tick is due."""
        gaps = np.diff(times, prepend=times[:1]) / 1e9 / self.speed
        return np.cumsum(np.clip(gaps, 0, self.max_pause))


def partition_of(key: bytes, partitions: int) -> int:
    """The partition that Java's and aiokafka's producers choose."""
    return (murmur2(key) & 0x7FFFFFFF) % partitions


class Feeder:
    def __init__(self, settings: Settings, topic: str) -> None:
        self._cluster = Cluster(settings)
        self._topic = checked_topic(topic)
        self._writer = TickWriter(settings)

    def feed(
        self,
        ticks: pl.DataFrame,
        partitions: int | None = None,
        pace: Pace | None = None,
        report: Callable[[float, float | None], None] = lambda done, total: None,
    ) -> None:
        """Send the ticks, keyed by symbol.

        A record's Kafka timestamp is the time of sending. With the tick's own time, the topic's
        retention would delete old ticks.
        """

        async def run() -> None:
            async with self._cluster.session() as clients:
                encode = await self._writer.encoder(self._topic)
                admin = await self._cluster.admin(clients)
                async with self._cluster.deadline():
                    topic = await ensure_topic(admin, self._topic, partitions or BROKER_DEFAULT)
                producer = await self._cluster.producer(clients)
                keys = {symbol: symbol.encode() for symbol in ticks["symbol"].unique()}
                routes = {name: partition_of(key, topic.partitions) for name, key in keys.items()}
                async for start, stop in _slices(ticks, pace):
                    chunk = ticks[start:stop]
                    records: dict[int, list[Record]] = defaultdict(list)
                    for symbol, message in zip(chunk["symbol"], encode(chunk), strict=True):
                        records[routes[symbol]].append((keys[symbol], message))
                    await self._send(producer, topic, records)
                    report(stop, len(ticks))

        silence_libraries()
        asyncio.run(run())

    async def _send(
        self, producer: AIOKafkaProducer, topic: Topic, records: dict[int, list[Record]]
    ) -> None:
        async with self._cluster.deadline():
            sends = []
            for partition, own in records.items():
                sends += await send_records(producer, topic.name, partition, own)
            await asyncio.gather(*sends)


async def _slices(ticks: pl.DataFrame, pace: Pace | None) -> AsyncIterator[tuple[int, int]]:
    """Row ranges, each yielded when it is due."""
    due = pace.schedule(ticks["time"].to_physical().to_numpy()) if pace else None
    started, start = time.monotonic(), 0
    while start < len(ticks):
        stop = min(start + _CHUNK, len(ticks))
        if due is not None:
            await asyncio.sleep(due[start] - (time.monotonic() - started))
            ready = int(due.searchsorted(time.monotonic() - started, side="right"))
            stop = min(stop, max(ready, start + 1))
        yield start, stop
        start = stop
