"""Writing a model file to the state topic, which is by far the largest commit."""

import asyncio
import time

_LONGEST_PAUSE = 3600.0


class Uploads:
    """Makes a process's partitions write the model file in turn, so each has all the bandwidth.

    After a failed write, all partitions keep their old model for a pause that doubles each time.
    Otherwise a file that is too large would be retried without end, and no tick would be processed.
    """

    def __init__(self, first_pause: float) -> None:
        self.turn = asyncio.Lock()
        self._first_pause = self._pause = first_pause
        self._failed_id: str | None = None
        self._paused_until = 0.0

    def may_try(self, model_id: str) -> bool:
        return model_id != self._failed_id or time.monotonic() >= self._paused_until

    def postpone(self, model_id: str) -> float:
        """Returns the seconds until the next try."""
        again = model_id == self._failed_id
        self._pause = min(2 * self._pause, _LONGEST_PAUSE) if again else self._first_pause
        self._failed_id, self._paused_until = model_id, time.monotonic() + self._pause
        return self._pause
