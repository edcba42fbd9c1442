"""When a held tick has waited long enough, though no later tick of its symbol has come.

These decisions depend on the clock, so recovery does not make them again: it reads them from the
state topic.
"""

import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from intertick.schema import SECOND
from intertick.service.partition.partition import PartitionState

# In a backlog, the records' timestamps stand in for the clock. They are the producers', so rough.
_BACKLOG_MARGIN_MS = 5_000


class _Batch(NamedTuple):
    offset: int  # where it began
    taken: int  # ticks, by its end
    read_at: float
    newest: int  # the partition's newest tick time by its end
    stamp: int | None  # its last record's Kafka timestamp


class Releasing:
    """Lets a tick go once everything is read that reached Kafka within the window after it.

    Time in which the worker was busy, frozen or cut off from Kafka therefore does not count. If
    the partition's other symbols have not moved on either, the producer may only have paused, and
    the tick waits `quiet` seconds longer.
    """

    def __init__(
        self, state: PartitionState, quiet: float, end_offset: Callable[[], Awaitable[int | None]]
    ) -> None:
        self._state, self._quiet, self._end_offset = state, quiet, end_offset
        self._batches: deque[_Batch] = deque()  # from the first that has a held tick
        self.stamp: int | None = None  # the last record's Kafka timestamp
        self._asked_at = self._read_until = 0.0
        self._end: int | None = None  # the answer at `_asked_at`, until it is reached
        self.follow(state.settled, None)

    def follow(self, offset: int, stamp: int | None) -> None:
        """Note a batch that began at this offset, once the state has taken it."""
        state, batches = self._state, self._batches
        self.stamp = stamp if stamp and stamp > 0 else self.stamp
        if state.reorder.held and not (batches and batches[-1].taken == state.reorder.count):
            newest = state.lateness.newest or 0
            batches.append(
                _Batch(offset, state.reorder.count, time.monotonic(), newest, self.stamp)
            )
        self.settle()

    def settle(self) -> None:
        batches, oldest = self._batches, self._state.reorder.oldest
        while batches and batches[0].taken <= oldest:
            batches.popleft()
        self._state.held_from = batches[0].offset if batches else None

    def seconds_until_due(self) -> float:
        if self._state.next_release is not None:
            return 0.0
        if not self._batches or self._end is not None:
            return float("inf")
        soonest = self._asked_at + min(self._window, self._quiet) / 4
        return max(0.0, max(self._due_at(self._batches[0]), soonest) - time.monotonic())

    async def due(self) -> int | None:
        """The number below which the held ticks may go now, if any may."""
        if not self.seconds_until_due():
            self._asked_at = time.monotonic()
            self._end = await self._end_offset()
        if self._end is not None and self._state.position >= self._end:
            self._read_until, self._end = self._asked_at, None
        number = None
        for batch in self._batches:
            if self._due_at(batch) > self._read_until and not self._is_long_past(batch):
                break
            number = batch.taken
        return number

    @property
    def _window(self) -> float:
        return self._state.reorder.window / SECOND

    def _due_at(self, batch: _Batch) -> float:
        moved_on = (self._state.lateness.newest or 0) - batch.newest >= self._state.reorder.window
        return batch.read_at + self._window + (0.0 if moved_on else self._quiet)

    def _is_long_past(self, batch: _Batch) -> bool:
        """Otherwise a thin symbol's tick would wait for the end of a backlog."""
        wait = 1000 * (self._window + self._quiet) + _BACKLOG_MARGIN_MS
        return bool(self.stamp and batch.stamp and self.stamp - batch.stamp > wait)
