"""Ask several brokers the same question, so that a frozen one costs a moment, not a timeout."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from aiokafka.errors import KafkaError

Answer = TypeVar("Answer")

# Long enough for most logins, so that the next broker is seldom troubled.
_HEAD_START_SECONDS = 0.5


async def first_answer(attempts: Iterable[Callable[[], Awaitable[Answer]]]) -> Answer:
    """Start the attempts in turn, each when an earlier one fails or has had its head start.

    If all of them fail, raise an ExceptionGroup of their errors, the earliest first.
    """
    waiting, failures = list(attempts), []
    running: set[asyncio.Future[Answer]] = set()
    try:
        while waiting or running:
            if waiting:
                running.add(asyncio.ensure_future(waiting.pop(0)()))
            done, _ = await asyncio.wait(
                running,
                timeout=_HEAD_START_SECONDS if waiting else None,
                return_when=asyncio.FIRST_COMPLETED,
            )
            for attempt in done:
                running.remove(attempt)
                try:
                    return attempt.result()
                except KafkaError as error:
                    failures.append(error)
    finally:
        for attempt in running:
            if not attempt.cancel() and not attempt.cancelled():
                attempt.exception()  # or asyncio would log it as never retrieved
    raise ExceptionGroup("no broker answered", failures)
