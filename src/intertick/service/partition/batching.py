"""How many input records to process in one batch."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

_FEWEST, _FIRST, _MOST = 10, 500, 20_000


class Stopwatch:
    """Adds up the CPU time of its `with` blocks. Do not await in one: other tasks would count."""

    seconds = 0.0

    def __enter__(self) -> Self:
        self._started = time.thread_time()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds += time.thread_time() - self._started


class BatchLimit:
    """Sizes batches so that each one's CPU time stays in a budget, however costly the models.

    Partitions share one event loop. If one with a backlog could hold it for long, the consumer
    group's heartbeats and the other partitions' commits would keep missing their deadlines.
    """

    def __init__(self, partitions: int) -> None:
        self.records = _FIRST
        self._seconds = min(0.1, 1 / partitions)

    @contextmanager
    def timing(self, count: int) -> Iterator[None]:
        with Stopwatch() as cost:
            yield
        self.adapt(count, cost.seconds)

    def adapt(self, count: int, seconds: float) -> None:
        # A small batch is mostly overhead, and says little about a full one.
        if count >= self.records or seconds > self._seconds:
            fitting = int(count * self._seconds / max(seconds, 1e-6))
            self.records = max(_FEWEST, min(fitting, 4 * self.records, _MOST))
