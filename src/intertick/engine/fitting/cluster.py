"""Connecting to a Dask cluster by its scheduler's address."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from intertick.errors import InputError, quoted

_SECONDS_TO_CONNECT = 10


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """Without an address there is no executor, and the fits stay in this process."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--dask needs the "dask" extra: pip install "intertick[dask]"') from None
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {quoted(address)} ({error}). Check that it is "
            "running, and give its address as in tcp://HOST:8786."
        ) from None
    # It would print a long traceback for a lost scheduler, which the fit reports itself.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield client.get_executor()
    finally:
        client.close()
        log.setLevel(level)
