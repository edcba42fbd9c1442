"""Whole-file reads with a size limit, and atomic writes."""

import os
import secrets
import shutil
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from intertick.errors import InputError

PathLike = str | os.PathLike[str]


def read_limited(path: PathLike, what: str, limit: int) -> bytes:
    """Read a whole file, refusing one of more than `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so the read is bounded too.
            data = b"" if size > limit else file.read((size or limit) + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the {what}: {error.strerror}. Check the path."
        ) from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: larger than {limit >> 20} MiB, the limit for a {what}.")
    return data


def check_not_input(output: PathLike | None, inputs: Iterable[PathLike]) -> None:
    for path in inputs if output is not None else ():
        with suppress(OSError):
            if Path(path).samefile(output or ""):
                raise InputError(f"{output}: writing this would replace an input. Name another.")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path`, or what it links to, if the block succeeds."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.tmp"
    made: list[Path] = []
    try:
        # Check now, before the work is done and before the caller replaces any related file.
        if str(path) == "-" or (target.exists() and not target.is_file()):
            raise InputError(f"{path}: cannot write: it is not a regular file. Name a file.")
        made = [folder for folder in target.parents if not folder.exists()]
        if not target.parents[len(made)].is_dir():
            raise InputError(f"{path}: cannot write: a file stands where a folder must be.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        _sync(temporary)
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()
        with suppress(OSError):
            for folder in made:  # remove new folders, which are empty only after a failure
                folder.rmdir()


def write_atomically(path: PathLike, data: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


@contextmanager
def syncing(path: Path, every: float = 0.2) -> Iterator[None]:
    """Keep flushing a growing file to disk in a thread, so that the final fsync is short."""
    done = threading.Event()

    def keep_syncing() -> None:
        while not done.wait(every):
            with suppress(FileNotFoundError):
                _sync(path)

    with ThreadPoolExecutor(1) as thread:
        syncs = thread.submit(keep_syncing)
        try:
            yield
        finally:
            done.set()
    # Raise the thread's error: the system reports a failed write only once, so a later fsync would
    # succeed.
    syncs.result()


def _sync(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
