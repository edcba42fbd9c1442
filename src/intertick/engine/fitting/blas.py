"""Keeping linear algebra to one thread.

The order of its sums depends on the number of threads, so a fit's last bits would depend on the
machine. The cores are busy with other symbols anyway.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 (it loads a library of its own, which must be found too)
from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)
_lock = threading.Lock()
_restore = ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Some libraries have a limit for each thread, so each thread that fits must set it.

    Others have one for the process, so only the last to leave puts it back.
    """
    global _users
    with _lock:
        limit = _libraries().limit(limits=1, user_api="blas")
        if not _users:
            _restore.enter_context(limit)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _restore.close()
