"""Whether numba's compiler is advancing, so that a slow compile can be told from one that hangs."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

# numba announces each of its passes, each call into LLVM, and each look into the kernel cache.
_SIGNS = ("numba:run_pass", "numba:llvm_lock", "numba:compiler_lock")


class CompilerProgress(event.Listener):
    """Listens to the threads that are inside `watching`. Any thread may read it.

    They share one clock, since they share the compiler's lock: one may wait while another works.
    """

    def __init__(self) -> None:
        self.last_step = 0.0  # in time.monotonic()
        self._threads: set[int] = set()
        for kind in _SIGNS:
            event.register(kind, self)

    @contextmanager
    def watching(self) -> Iterator[None]:
        if not self._threads:  # joining the queue behind a compile that hangs is no progress
            self.last_step = time.monotonic()
        self._threads.add(threading.get_ident())
        try:
            yield
        finally:
            self.step()
            self._threads.discard(threading.get_ident())

    @property
    def compiles(self) -> int:
        return len(self._threads)

    def silent_seconds(self) -> float:
        """Since the last step, or 0 if nothing is being compiled."""
        return time.monotonic() - self.last_step if self._threads else 0.0

    def step(self) -> None:
        if threading.get_ident() in self._threads:
            self.last_step = time.monotonic()

    def on_start(self, _: event.Event) -> None:
        """Not a step: a thread also announces that it starts to wait for a lock."""

    def on_end(self, _: event.Event) -> None:
        self.step()


COMPILER = CompilerProgress()
