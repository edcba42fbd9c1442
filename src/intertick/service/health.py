"""Whether the service is alive, and whether it is doing its work."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

# Kafka is asked for end offsets every second; this long without an answer, it is unreachable.
_UNREACHABLE_SECONDS = 5.0


@dataclass
class _Progress:
    published: int | None
    at: float


class Health:
    """Written by the event loop and read by the HTTP thread."""

    def __init__(self, stall_seconds: float) -> None:
        self._stall_seconds = stall_seconds
        self._pulse: float | None = None
        self._answered = -_UNREACHABLE_SECONDS
        self._not_ready: str | None = "starting"
        self._stalled: str | None = None
        self._progress: dict[int, _Progress] = {}

    def pulse(self, not_ready: str | None) -> None:
        self._pulse, self._not_ready = time.monotonic(), not_ready

    def observe(self, offsets: Iterable[tuple[int, int | None, int]] | None) -> None:
        """Take each partition's (number, published, end), or None if Kafka did not answer.

        Only time for which Kafka answers counts as a stall: a restart cannot mend an outage.
        """
        now, before = time.monotonic(), self._progress
        self._progress, stalled = {}, None
        if offsets is not None:
            self._answered = now
        for number, published, end in offsets or ():
            last = before.get(number)
            if not last or last.published != published or (published or 0) >= end:
                last = _Progress(published, now)
            self._progress[number] = last
            if now - last.at > self._stall_seconds:
                stalled = f"partition {number} has lag and no progress for {now - last.at:.0f}s"
        self._stalled = stalled

    def why_not_alive(self) -> str | None:
        if self._pulse is not None and time.monotonic() - self._pulse > self._stall_seconds:
            return "the event loop is stuck"
        return self._stalled

    def why_not_ready(self) -> str | None:
        if self._pulse is not None and time.monotonic() - self._answered > _UNREACHABLE_SECONDS:
            return "Kafka does not answer"
        return self._not_ready or self.why_not_alive()
