"""Find symbols whose ticks arrive on more than one partition, even of different workers.

Each partition filters such a symbol on part of its ticks, so its forecasts are wrong. To be found
out, a partition adds a sample of its recent symbols, hashed, to the group offset that it commits.
Every worker reads those samples, and compares them with all of its own symbols.
"""

import asyncio
import logging
import time
from base64 import urlsafe_b64encode
from collections.abc import Iterable, Mapping
from contextlib import suppress
from hashlib import blake2b
from itertools import islice

from prometheus_client import Gauge

from intertick.service.kafka.aiokafka_patches.faults import KAFKA_FAILURES, client_scope
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import Route
from intertick.service.logs import log

# Starts the metadata of the group offsets that we commit, to tell them from an operator's.
OFFSET_MARK = "intertick"
RECENT_SECONDS = 600
_POLL_SECONDS = 2.0
_SAMPLE = 64  # 9 bytes each, well within the brokers' default offset.metadata.max.bytes of 4096
_NAMED = 5


def _hashed(symbol: str) -> str:
    return urlsafe_b64encode(blake2b(symbol.encode(), digest_size=6).digest()).decode()


class SplitSymbols:
    def __init__(self, cluster: Cluster, route: Route, gauge: Gauge) -> None:
        self._cluster, self._route, self._gauge = cluster, route, gauge
        # By partition, each recent symbol and its time by its hash, the next to be sampled first.
        self._recent: dict[int, dict[str, tuple[str, int]]] = {}
        self._split: dict[str, int] = {}  # the last time at which it was on both

    def note(self, partition: int, symbols: Iterable[str]) -> None:
        """These symbols have had ticks just now."""
        if self._route.input.partitions > 1:
            now, recent = int(time.time()), self._recent.setdefault(partition, {})
            recent.update((_hashed(symbol), (symbol, now)) for symbol in symbols)

    def forget_partition(self, partition: int) -> None:
        self._recent.pop(partition, None)

    def metadata(self, partition: int) -> str:
        """The mark, then the next sample after the oldest of its times."""
        recent, since = self._recent.get(partition, {}), time.time() - RECENT_SECONDS
        sample = {key: recent.pop(key) for key in list(islice(recent, _SAMPLE))}
        sample = {key: entry for key, entry in sample.items() if entry[1] > since}
        recent.update(sample)
        times = [str(min(at for _, at in sample.values()))] if sample else []
        return " ".join([OFFSET_MARK, *times, *sample])

    async def watch(self) -> None:
        route = self._route
        sources = route.input.all_partitions()
        while len(sources) > 1:
            await asyncio.sleep(_POLL_SECONDS)
            with suppress(*KAFKA_FAILURES):  # the partitions' workers report an outage
                async with client_scope() as clients:
                    admin = await self._cluster.admin(clients)
                    while True:
                        async with self._cluster.deadline():
                            found = await admin.list_consumer_group_offsets(
                                route.group, partitions=sources
                            )
                        self.compare({at.partition: each.metadata for at, each in found.items()})
                        await asyncio.sleep(_POLL_SECONDS)

    def compare(self, metadata: Mapping[int, str | None]) -> None:
        since, new = time.time() - RECENT_SECONDS, {}
        self._split = {symbol: at for symbol, at in self._split.items() if at > since}
        for other, text in metadata.items():
            mark, sampled_at, *sample = [*(text or "").split(), "", ""]
            if mark != OFFSET_MARK or not sampled_at.isdecimal():
                continue
            for own, recent in self._recent.items():
                for key in recent.keys() & sample if own != other else ():
                    symbol, at = recent[key]
                    if (at := min(at, int(sampled_at))) > since:
                        if symbol not in self._split:
                            new[symbol] = sorted([own, other])
                        self._split[symbol] = max(at, self._split.get(symbol, 0))
        self._gauge.set(len(self._split))
        if new:
            log(
                "symbols arrive on more than one partition, so their forecasts are wrong",
                logging.ERROR,
                count=len(new),
                partitions=dict(sorted(new.items())[:_NAMED]),
                cure="Key every message by its symbol, with the same partitioner in all producers",
            )
