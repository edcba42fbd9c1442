"""Whether the service is alive, and whether it is doing its work."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum

from intertick.numerics.compiler_progress import COMPILER
from intertick.service.outages import Outages

# Kafka is asked for end offsets every second, and counts as unreachable after this long silent.
_UNREACHABLE_SECONDS = 5.0


class Stage(IntEnum):
    READING_STATE = 0
    COMPILING = 1
    RECOMPUTING = 2


class RestoreProgress:
    """The furthest point that any attempt to restore a partition has reached.

    A restore that keeps failing and starting again therefore shows no progress.
    """

    def __init__(self) -> None:
        self._furthest = Stage.READING_STATE, 0

    def reach(self, stage: Stage, offset: int = 0) -> None:
        self._furthest = max(self._furthest, (stage, offset))

    def mark(self) -> object:
        """A value that changes while a restore advances."""
        return COMPILER.last_step if self._furthest[0] is Stage.COMPILING else self._furthest


@dataclass
class _Progress:
    mark: object
    at: float


class Health:
    """Written by the event loop and read by the HTTP thread."""

    def __init__(
        self,
        stall_seconds: float,
        outages: Outages | None = None,
        why_compiler_stuck: Callable[[], str | None] = lambda: None,
    ) -> None:
        self._why_compiler_stuck = why_compiler_stuck
        self._outages = outages or Outages()
        self._stall_seconds = stall_seconds
        self._pulse: float | None = None
        self._answered = -_UNREACHABLE_SECONDS
        self._not_ready: str | None = "starting"
        self._stalled: str | None = None
        self._progress: dict[int, _Progress] = {}

    def pulse(self, not_ready: str | None) -> None:
        self._pulse, self._not_ready = time.monotonic(), not_ready

    def observe(self, offsets: Iterable[tuple[int, int | None, int, object]] | None) -> None:
        """Look for a stalled partition: one that has lag and makes no progress.

        `offsets` has each partition's (number, published offset, end offset, restore mark), or is
        None if Kafka did not answer. An outage is not a stall, since a restart cannot mend it.
        """
        now, before = time.monotonic(), self._progress
        self._progress, stalled = {}, None
        if offsets is not None:
            self._answered = now
        for number, published, end, restored in offsets or ():
            last, mark = before.get(number), (published, restored)
            if not last or last.mark != mark or (published or 0) >= end or self._outages.reason():
                last = _Progress(mark, now)
            self._progress[number] = last
            if now - last.at > self._stall_seconds:
                stalled = f"partition {number} has lag and no progress for {now - last.at:.0f}s"
        self._stalled = stalled

    def why_not_alive(self) -> str | None:
        if stuck := self._why_compiler_stuck():
            return stuck
        if self._pulse is not None and time.monotonic() - self._pulse > self._stall_seconds:
            return "the event loop is stuck"
        return self._stalled

    def why_not_ready(self) -> str | None:
        if outage := self._outages.reason():
            return outage
        if self._pulse is not None and time.monotonic() - self._answered > _UNREACHABLE_SECONDS:
            return "Kafka does not answer"
        return self._not_ready or self.why_not_alive()
