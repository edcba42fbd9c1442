"""The `kernel` decorator: numba with one set of options and a cache that is never stale."""

import hashlib
import logging
import types
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = False, **options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = False, **options: Any) -> Any:
    """Compile on first use, without the GIL, and cache on disk where that is possible.

    By default a kernel cannot allocate. That bounds its memory and spares the reference counting
    that would otherwise dominate a short step. A kernel may close over other kernels; each such
    specialisation is cached by itself.
    """

    def decorate(function: Any) -> Any:
        if function.__closure__:
            names = repr([_name(cell.cell_contents) for cell in function.__closure__])
            function.__qualname__ += "_" + hashlib.sha256(names.encode()).hexdigest()[:10]
        if numba.config.DISABLE_JIT:
            return function
        common = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return _Kernel(function, {**common, "_nrt": allocates, **options})

    return decorate if function is None else decorate(function)


def entry_point(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel without numba's dispatch, for arguments of exactly these types. Nothing checks."""
    if not isinstance(compiled, Dispatcher):
        return compiled
    return compiled.compile(tuple(map(numba.typeof, arguments)))


class _Kernel(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options)
        self._cache = _LazyCache(function)

    @cached_property
    def _callee(self) -> "_Kernel":
        """What other kernels call. Without a wrapper for Python it compiles a third faster."""
        own = self.py_func
        twin = types.FunctionType(
            own.__code__, own.__globals__, None, own.__defaults__, own.__closure__
        )
        twin.__qualname__ = own.__qualname__ + "_callee"
        return _Kernel(twin, {**self.targetoptions, "no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        is_callee = "no_cpython_wrapper" in self.targetoptions
        return numba.types.Dispatcher(self if is_callee else self._callee)


class _FingerprintCache(FunctionCache):
    """The cache of one signature of one kernel.

    numba watches only a kernel's own file; the fingerprint covers all that the kernel uses. It is
    in the files' names, so that processes that compile at once cannot mix up each other's code.
    """

    def __init__(self, function: Any, signature: Any, context: Any) -> None:
        super().__init__(function)
        identity = repr((signature, context.codegen().magic_tuple(), _fingerprint(function)))
        self._key = hashlib.sha256(identity.encode()).hexdigest()[:16]
        name = f"{self._impl.filename_base}.{self._key}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, self._key)

    def _index_key(self, signature: Any, codegen: Any) -> str:
        return self._key


class _LazyCache:
    """Touches the disk only for kernels in use, and does without when nothing is writable."""

    cache_path = None

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Whatever is wrong with a cached file, compiling again mends it.
        with suppress(Exception):
            stored = _FingerprintCache(self._function, signature, context)
            if compiled := stored.load_overload(signature, context):
                return compiled
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(RuntimeError, OSError):
            stored = _FingerprintCache(self._function, signature, compiled.target_context)
            stored.flush()
            stored.save_overload(signature, compiled)

    def flush(self) -> None:
        """Nothing to do: changed code has another fingerprint."""


@cache
def _announce_compiling() -> None:
    logging.getLogger("intertick").info("Compiling the kernels in use; later runs will skip this.")


def _name(value: Any) -> str:
    if isinstance(value, Dispatcher):
        return f"{value.py_func.__module__}.{value.py_func.__qualname__}"
    return repr(value)


def _fingerprint(function: Any) -> str:
    digest = hashlib.sha256(_file_hash(__file__) + numba.__version__.encode())
    pending, seen = [function], {function}
    while pending:
        current = pending.pop()
        digest.update(_file_hash(current.__code__.co_filename))
        for value in _values_used(current):
            # Kernels have `py_func`, intrinsics have `_defn`.
            callee = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if callee is not None and callee not in seen:
                seen.add(callee)
                pending.append(callee)
            elif isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif isinstance(value, int | float | tuple):
                digest.update(repr(value).encode())
    return digest.hexdigest()


def _values_used(function: Any) -> Iterator[Any]:
    names = function.__code__.co_names
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    for name in names:
        value = function.__globals__.get(name)
        if not isinstance(value, types.ModuleType):
            yield value
        elif value.__name__.startswith("intertick"):
            yield from (vars(value).get(attribute) for attribute in names)


@cache
def _file_hash(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
