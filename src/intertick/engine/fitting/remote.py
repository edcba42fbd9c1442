"""Fitting symbols on a caller's executor, whose workers may be other processes or machines."""

import logging
import math
import pickle
import time
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from typing import Any

import numpy as np

from intertick.engine.config import Config, as_config
from intertick.engine.fitting.one_symbol import OwnFits, fit_symbol
from intertick.engine.fitting.tick_store import TickStore
from intertick.engine.fitting.workers import gather
from intertick.errors import FitError, InputError, quoted
from intertick.events.calendar import build_calendar
from intertick.numerics.jit import Ints
from intertick.version import __version__

log = logging.getLogger("intertick")

_WORKERS_IF_UNKNOWN = 32
_SECONDS_BETWEEN_COUNTS = 2.0
_LONGEST_WITHOUT_WORKERS = 60.0
_INSTALL = f"Install intertick {__version__} on every worker."
_OF_DEATH = "It may have run out of memory; give it more, or fit fewer symbols at once with jobs."


def fit_on(
    executor: Executor,
    store: TickStore,
    config: Config,
    jobs: int | None,
    on_result: Callable[[OwnFits], None],
) -> dict[str, OwnFits]:
    settings, workers = config.model_dump(), _WorkerCount(executor)
    # A worker must not build its own: that takes polars, which hangs in a forked process.
    calendar = _compressed(build_calendar(config.session))

    def submit(symbol: str) -> Future[OwnFits]:
        task = pickle.dumps((symbol, store.read(symbol), settings, calendar))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return executor.submit(pickle.loads, pickle.dumps(_Call(task)))

    def most_tasks() -> int:
        count = workers.now()
        return jobs or 2 * count  # a task waits for each worker, so that none is idle

    try:
        return gather(submit, store.counts, on_result, most_tasks=most_tasks)
    except Exception as error:
        if (problem := _explained(error)) is None:
            raise
        raise FitError(problem) from error


@dataclass(frozen=True)
class _Call:
    """Unpickling it runs the task.

    The executor thus carries only bytes and a standard function. A scheduler needs no intertick,
    and a worker without it fails the task, where it would otherwise crash on receiving it.
    """

    task: bytes

    def __reduce__(self) -> tuple[object, ...]:
        return run_task, (__version__, self.task)


def run_task(version: str, task: bytes) -> OwnFits:
    """What a worker runs. Keep its name and arguments, so that any release can tell its version."""
    if version != __version__:
        raise FitError(
            f"a worker has intertick {__version__}, not {version}. Install the same version "
            "everywhere."
        )
    symbol, ticks, settings, calendar = pickle.loads(task)
    try:
        config = as_config(settings, "a worker cannot use the config")
    except InputError as error:
        raise FitError(
            f"{error}. Each worker needs the model's package, or a call of models.register."
        ) from None
    return fit_symbol(symbol, ticks, config, _expanded(calendar))


def _compressed(calendar: Ints) -> bytes:
    """Its steps from row to row repeat, so that megabytes shrink to kilobytes."""
    return zlib.compress(pickle.dumps(np.diff(calendar, axis=0, prepend=0)))


def _expanded(calendar: bytes) -> Ints:
    return np.cumsum(pickle.loads(zlib.decompress(calendar)), axis=0)


def _explained(error: Exception) -> str | None:
    """The message for a failure of the executor or of a worker's installation."""
    if isinstance(error, ModuleNotFoundError):
        missing = error.name or ""
        if missing.startswith("intertick."):
            return f"a worker has another version of intertick. {_INSTALL}"
        return f"a worker lacks the module {quoted(missing)}. {_INSTALL}"
    name = type(error).__name__  # Dask may not be installed
    if isinstance(error, BrokenExecutor) or name == "KilledWorker":
        return f"a worker died during the fit. {_OF_DEATH}"
    is_refusal = isinstance(error, RuntimeError) and "after shutdown" in str(error)
    if is_refusal or isinstance(error, CancelledError) or name == "ClosedClientError":
        return "the executor dropped its tasks: it was shut down, or it lost its scheduler"
    return None


class _WorkerCount:
    """How many tasks an executor can run at once. A Dask cluster's may change."""

    def __init__(self, executor: Executor) -> None:
        # No executor has a public way to tell.
        self._client: Any = getattr(executor, "_client", None)
        self._count: int = getattr(executor, "_max_workers", _WORKERS_IF_UNKNOWN)
        self._counted_at, self._staffed_at = -math.inf, math.inf

    def now(self) -> int:
        is_due = time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS
        if is_due and hasattr(self._client, "nthreads"):
            self._ask_scheduler()
        # A cluster that grows on demand needs to see the demand.
        return self._count or _WORKERS_IF_UNKNOWN

    def _ask_scheduler(self) -> None:
        try:
            count = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:  # the last from a closed client
            raise FitError("the connection to the Dask scheduler was lost") from error
        self._counted_at = time.monotonic()
        if count:
            self._staffed_at = self._counted_at
        elif self._counted_at - self._staffed_at > _LONGEST_WITHOUT_WORKERS:
            raise FitError(f"the last Dask worker died during the fit. {_OF_DEATH}")
        elif self._count:
            log.warning("The Dask cluster has no workers; waiting for one.")
        self._count = count
