"""The model file on disk, reloaded when it changes, and the older models that recovery needs."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from intertick.engine.live.live_models import LiveModels
from intertick.engine.model_file import ModelFile, load_models, parse_models, unwrap
from intertick.errors import IntertickError
from intertick.numerics.compiler_progress import COMPILER
from intertick.service.logs import log
from intertick.service.monitoring.metrics import Metrics
from intertick.service.partition.state import SavedState, pack_model

_POLL_SECONDS = 1.0
_THREAD_NAME = "intertick-compiler"


@dataclass(frozen=True)
class Deployed:
    """A model file whose kernels are compiled. `packed` is its copy for the state topic."""

    models: ModelFile
    id: str
    packed: bytes

    @classmethod
    def compile(cls, models: ModelFile) -> "Deployed":
        LiveModels(unwrap(models)).warm_up()
        return cls(models, models.id, pack_model(models.to_bytes()))


def _compile_watched(load: Callable[[], ModelFile]) -> Deployed:
    with COMPILER.watching():
        models = load()
        COMPILER.step()
        return Deployed.compile(models)


def _compile_aside(load: Callable[[], ModelFile]) -> asyncio.Future[Deployed]:
    """Load and compile in a daemon thread, so that an exit need not wait for the compiler.

    The compiler cannot be interrupted.
    """
    result: Future[Deployed] = Future()
    result.set_running_or_notify_cancel()

    def work() -> None:
        try:
            result.set_result(_compile_watched(load))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, name=_THREAD_NAME, daemon=True).start()
    return asyncio.wrap_future(result)


def is_compiling() -> bool:
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


class ModelSource:
    """Watches the model file. `current` is the model that every partition should move to."""

    current: Deployed

    def __init__(self, path: Path, metrics: Metrics, stall_seconds: float) -> None:
        self._path = path
        self._stall_seconds = stall_seconds
        self._metrics = metrics
        self._seen = self._signature()
        self._first = load_models(path)
        self._previous: Deployed | None = None
        self._compiling = asyncio.Lock()
        self._asked = asyncio.Event()
        self._waiting_restores = 0
        self._is_reloading_newest = False  # the file being compiled is still the one on disk

    def compile(self) -> None:
        log("compiling the models", symbols=len(self._first.symbols))
        self._adopt(_compile_watched(lambda: self._first))
        del self._first

    def why_stuck(self) -> str | None:
        """What is wrong if a compile hangs and calls for a restart. Any thread may ask.

        A reload that hangs does not, while nothing waits behind it: the old model still runs, and
        every restarted worker would hang on the same file with no model at all.
        """
        is_alone = COMPILER.compiles == 1 and not self._waiting_restores
        return None if self._is_reloading_newest and is_alone else self._hang()

    def _hang(self) -> str | None:
        if (seconds := COMPILER.silent_seconds()) > self._stall_seconds:
            return f"compiling the models has made no progress for {seconds:.0f}s"
        return None

    def ask_reload(self) -> None:
        self._asked.set()

    async def watch(self) -> None:
        """Reload when asked to, or when the file has changed and then stayed the same."""
        before = self._seen
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._asked.wait(), _POLL_SECONDS)
            now = self._signature()
            if self._asked.is_set() or self._seen != now == before:
                self._asked.clear()
                self._seen = now
                await self._reload()
            before = now

    async def in_force(self, saved: SavedState, source: str) -> Deployed:
        """The model that a checkpoint was written with, whatever the file holds now."""
        wanted = saved.checkpoint.model_id
        for ready in (self.current, self._previous):
            if ready and ready.id == wanted:
                return ready
        self._waiting_restores += 1
        try:
            async with self._compiling:
                if self.current.id == wanted:  # the reload that this waited for
                    return self.current
                if not self._previous or self._previous.id != wanted:
                    self._previous = await _compile_aside(
                        lambda: parse_models(saved.model_bytes(), source)
                    )
                return self._previous
        finally:
            self._waiting_restores -= 1

    async def _reload(self) -> None:
        try:
            async with self._compiling:
                self._previous = None  # or memory would have to hold three files
                loaded = await self._compile_file()
        except Exception as error:  # whatever is wrong with the new file, the old one still works
            self._refuse(str(error) if isinstance(error, IntertickError) else repr(error))
            return
        self._metrics.model_refused.set(0)
        if loaded.id == self.current.id:
            log("the model file is unchanged", model_id=loaded.id)
            return
        self._adopt(loaded)
        self._metrics.reloads.labels("loaded").inc()
        log("loaded a new model file", model_id=loaded.id)

    async def _compile_file(self) -> Deployed:
        """The file counts as refused while its compile hangs, and is used if that ever ends."""
        loading, is_refused = _compile_aside(lambda: load_models(self._path)), False
        try:
            while not loading.done():
                self._is_reloading_newest = self._signature() in (self._seen, None)
                if not is_refused and (hang := self._hang()):
                    is_refused = True
                    self._refuse(hang)
                await asyncio.wait([loading], timeout=_POLL_SECONDS)
            return loading.result()
        finally:
            self._is_reloading_newest = False
            loading.cancel()

    def _refuse(self, problem: str) -> None:
        log("refused the model file", logging.ERROR, error=problem, model_id=self.current.id)
        self._metrics.reloads.labels("refused").inc()
        self._metrics.model_refused.set(1)

    def _adopt(self, deployed: Deployed) -> None:
        self.current = deployed
        self._metrics.start_forecasters(unwrap(deployed.models).forecasters)

    def _signature(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
