"""Heartbeats: forecasts for symbols that have gone silent. They change no model state.

These are output records, unrelated to the consumer group's heartbeats.
"""

import time
from collections.abc import Sequence
from operator import attrgetter

from intertick.engine.live.messages import encode_forecast
from intertick.service.kafka.sending import Record
from intertick.service.partition.partition import PartitionState
from intertick.ticks.tick import Tick

# Each interval's pass over the symbols is spread over several commits, so that ticks do not wait
# for it.
_SYMBOLS_PER_COMMIT = 100


def market_time(clock: tuple[int, int], wall_ns: int) -> int:
    """The newest tick's time plus the time since it reached Kafka.

    For a live feed this is the wall clock less the feed's delay; for recorded ticks it is the
    time in the recording.
    """
    tick_ns, record_ms = clock
    return min(wall_ns, tick_ns + max(0, wall_ns - record_ms * 1_000_000))


class Heartbeats:
    def __init__(self, partition: PartitionState, interval_ns: int) -> None:
        self._partition = partition
        self._interval = interval_ns
        self._next_round = time.monotonic_ns() + interval_ns
        self._pending: list[str] = []

    def follow(self, ticks: Sequence[Tick], record_ms: int | None) -> None:
        """Advance the partition's market time to its newest tick.

        Ticks that the engine rejects do not move it, but those outside the session do.
        """
        times = map(self._partition.live.last_time, set(map(attrgetter("symbol"), ticks)))
        newest, clock = max(filter(None, times), default=None), self._partition.clock
        if newest is not None and (clock is None or newest > clock[0]):
            self._partition.clock = newest, max(record_ms or 0, 0) or int(time.time() * 1000)

    def seconds_until_due(self) -> float:
        return 0.0 if self._pending else max(0, self._next_round - time.monotonic_ns()) / 1e9

    def due(self, caught_up: bool) -> list[Record]:
        """The heartbeats to publish now. With a backlog, none: unread ticks may end a silence."""
        live, clock = self._partition.live, self._partition.clock
        if not self._pending and time.monotonic_ns() >= self._next_round:
            self._next_round = time.monotonic_ns() + self._interval
            self._pending = live.roster.seen()
        if not caught_up or clock is None:
            self._pending = []
            return []
        now = market_time(clock, time.time_ns())
        symbols = self._pending[-_SYMBOLS_PER_COMMIT:]
        del self._pending[-_SYMBOLS_PER_COMMIT:]
        return [
            (symbol.encode(), encode_forecast({**forecast, "heartbeat": True}))
            for symbol in symbols
            if symbol not in self._partition.reorder.symbols  # a held tick has ended its silence
            and (last := live.last_time(symbol)) is not None
            and now - last >= self._interval
            for forecast in live.waiting(symbol, now)
        ]
