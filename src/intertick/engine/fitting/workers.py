"""Running a task for each symbol, with only a few symbols' ticks in memory at once."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that does not wait for its tasks at the end, so that Ctrl-C is prompt."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def gather(
    submit: Callable[[str], Future[Result]],
    sizes: Mapping[str, int],
    on_result: Callable[[Result], None],
    *,
    most_tasks: Callable[[], int],
    most_ticks: float = math.inf,
) -> dict[str, Result]:
    """The result of each symbol's task, in the order of `sizes`, which counts their ticks."""
    # The largest go first, so that none of them is left running alone at the end.
    waiting = sorted(sizes, key=sizes.__getitem__)
    running: dict[Future[Result], str] = {}
    results, ticks = {}, 0
    try:
        while waiting or running:
            room = most_tasks()
            while waiting and len(running) < room:
                if running and ticks + sizes[waiting[-1]] > most_ticks:
                    break
                symbol = waiting.pop()
                running[submit(symbol)] = symbol
                ticks += sizes[symbol]
            # polars makes a wait with no timeout ignore Ctrl-C.
            wait(running, 0.1, FIRST_COMPLETED)
            # `wait` does not report those that a shutdown cancelled.
            for future in [each for each in running if each.done()]:
                symbol = running.pop(future)
                ticks -= sizes[symbol]
                results[symbol] = future.result()
                on_result(results[symbol])
    finally:
        for future in running:
            future.cancel()
    return {symbol: results[symbol] for symbol in sizes}
