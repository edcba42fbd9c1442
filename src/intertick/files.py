"""Whole-file reads with a size limit, and atomic writes."""

import os
import secrets
from collections.abc import Iterator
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


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    target = Path(path)
    temporary = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.tmp"
    # Found out now, before the work is done and before any other file of the set is replaced.
    if target.is_dir():
        raise InputError(f"{target}: cannot write: it is a folder. Name a file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{target}: cannot write: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: PathLike, data: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)
