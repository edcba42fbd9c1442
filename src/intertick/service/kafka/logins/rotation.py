"""Files that may be replaced while the service runs: passwords, tokens and certificates."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from intertick.errors import InputError

Value = TypeVar("Value")


class Rotating(Generic[Value]):
    """What `load` makes of some files, loaded again when their contents change.

    The first load may raise. After that, files that are missing or half written leave the last
    good value in use, and `problem` says why.
    """

    def __init__(self, paths: Iterable[Path], load: Callable[[], Value]) -> None:
        self.problem: str | None = None
        self._paths, self._load = list(paths), load
        # A pipe can be read only once.
        self._can_change = bool(self._paths) and all(path.is_file() for path in self._paths)
        contents = self._read() if self._can_change else None
        self._loaded = contents, load()

    async def current(self) -> Value:
        if self._can_change:
            await asyncio.to_thread(self._refresh)
        return self._loaded[1]

    def _read(self) -> list[bytes] | None:
        with suppress(OSError):
            return [path.read_bytes() for path in self._paths]
        return None

    def _refresh(self) -> None:
        try:
            if (contents := self._read()) is None or contents != self._loaded[0]:
                self._loaded = contents, self._load()
            self.problem = None
        except InputError as error:
            self.problem = str(error)
