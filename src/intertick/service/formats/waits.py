"""Waiting for the schema registry: the pauses, and what the log and /readyz say meanwhile."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from intertick.service.formats.registry import RegistryTrouble
from intertick.service.logs import log
from intertick.service.outages import Outages

_OUTAGE = "registry"
_FIRST_PAUSE, LONGEST_PAUSE = 0.1, 2.0

_Result = TypeVar("_Result")


class Waits:
    """Partitions that wait for the same reason are reported once.

    Without `outages` nothing waits: a command ends with the error.
    """

    def __init__(self, outages: Outages | None) -> None:
        self._outages = outages
        self._reasons: dict[asyncio.Task[Any] | None, str | None] = {}

    def holds(self, task: asyncio.Task[Any]) -> bool:
        return task in self._reasons

    async def outlast(self, attempt: Callable[[], Awaitable[_Result]]) -> _Result:
        """Repeat `attempt` for as long as it raises RegistryTrouble."""
        if not (outages := self._outages):
            return await attempt()
        task, pause = asyncio.current_task(), _FIRST_PAUSE
        self._reasons[task] = None
        try:
            while True:
                try:
                    result = await attempt()
                    break
                except RegistryTrouble as trouble:
                    if str(trouble) not in self._reasons.values():
                        log("waiting for the schema registry", logging.ERROR, error=str(trouble))
                    self._reasons[task] = str(trouble)
                    self._report(outages)
                await asyncio.sleep(pause)
                pause = min(2 * pause, LONGEST_PAUSE)
        finally:
            reason = self._reasons.pop(task)
            self._report(outages)
        if reason and not any(self._reasons.values()):
            log("stopped waiting for the schema registry")
        return result

    def _report(self, outages: Outages) -> None:
        if reasons := dict.fromkeys(filter(None, self._reasons.values())):
            outages.begin(_OUTAGE, " ".join(reasons))
        else:
            outages.end(_OUTAGE)
