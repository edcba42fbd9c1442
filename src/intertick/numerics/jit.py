"""The `kernel` decorator: numba with one set of options and a cache that is never stale.

This module subclasses private parts of numba. Before upgrading numba, go through the list in
docs/life-of-a-tick.md.
"""

import hashlib
import logging
import sys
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
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Modules that are not searched for what a kernel uses.
_LIBRARIES = {*sys.stdlib_module_names, "llvmlite", "numba", "numpy", "scipy"}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = False, **options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = False, **options: Any) -> Any:
    """Decorate a function so that numba compiles it on first use and caches it on disk.

    A kernel runs without the GIL, and a division by zero gives inf or NaN as in numpy. It may call
    other kernels, and close over them. With NUMBA_DISABLE_JIT=1 it stays plain Python.

    Args:
        function: A function of numbers and arrays that numba's nopython mode accepts.
        allocates: Whether it may make arrays. A filter's kernels may not: that bounds their
            memory, and spares the reference counting that would dominate a short step.
        **options: Further options of `numba.njit`. A kernel that returns a slice needs
            `inline="always"`.

    Returns:
        The kernel, which is called as the function was.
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


def is_kernel(function: Any) -> bool:
    return callable(function) if numba.config.DISABLE_JIT else isinstance(function, Dispatcher)


def intrinsic_for(in_python: Callable[..., Any]) -> Callable[[Any], Any]:
    """numba's `intrinsic`, with a plain function that does the same when the JIT is off."""
    return (lambda _: in_python) if numba.config.DISABLE_JIT else intrinsic


def without_dispatch(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel compiled for the types of these arguments, which skips numba's dispatch.

    Nothing checks later calls: other types give garbage or a crash.
    """
    if not isinstance(compiled, Dispatcher):
        return compiled
    return compiled.compile(tuple(map(numba.typeof, arguments)))


class _Kernel(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options)
        self._cache = _LazyCache(function, options)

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

    def __init__(
        self, function: Any, options: dict[str, Any], signature: Any, context: Any
    ) -> None:
        super().__init__(function)
        target = (
            context.codegen().magic_tuple(),
            bool(numba.config.BOUNDSCHECK),
            int(numba.config.OPT),
        )
        identity = repr((signature, target, _fingerprint(function, options)))
        self._key = hashlib.sha256(identity.encode()).hexdigest()[:16]
        name = f"{self._impl.filename_base}.{self._key}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, self._key)

    def _index_key(self, signature: Any, codegen: Any) -> str:
        return self._key


class _LazyCache:
    """Touches the disk only for kernels in use, and does without when nothing is writable."""

    cache_path = None

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, dict(options)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Whatever is wrong with a cached file, compiling again mends it.
        with suppress(Exception):
            stored = _FingerprintCache(self._function, self._options, signature, context)
            if compiled := stored.load_overload(signature, context):
                return compiled
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(RuntimeError, OSError):
            stored = _FingerprintCache(
                self._function, self._options, signature, compiled.target_context
            )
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


def _fingerprint(root: Any, options: dict[str, Any]) -> str:
    """A hash of a function and of every function and constant that it uses.

    It covers the code as loaded, since a file may be edited or reloaded while the process runs.
    It covers the files too, for what cannot be reached from the function, such as how `part` is
    compiled.
    """
    facts: list[object] = [_file_hash(__file__), numba.__version__, options]
    pending, seen = [root], {root}
    while pending:
        function = pending.pop()
        codes = list(_with_nested(function.__code__))
        facts += [_file_hash(function.__code__.co_filename), function.__defaults__]
        facts += [(code.co_code, code.co_names, code.co_consts) for code in codes]
        for value in _values_used(function, [name for code in codes for name in code.co_names]):
            # Kernels have `py_func` and intrinsics `_defn`; `part` is a plain function.
            callee = getattr(value, "py_func", None) or getattr(value, "_defn", value)
            if not isinstance(callee, types.FunctionType):
                facts.append(value)
                continue
            facts.append((callee.__qualname__, getattr(value, "targetoptions", None)))
            if callee not in seen and not _is_library(callee.__module__):
                seen.add(callee)
                pending.append(callee)
    return hashlib.sha256(repr(_as_data(facts)).encode()).hexdigest()


def _with_nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_nested(constant)


def _values_used(function: Any, names: list[str]) -> Iterator[Any]:
    """What a function closes over, its globals, and what it may read from modules and layouts."""
    values, searched = [cell.cell_contents for cell in function.__closure__ or ()], set()
    values += map(function.__globals__.get, names)
    for value in values:
        if not isinstance(value, types.ModuleType):
            yield value
        elif value not in searched and not _is_library(value.__name__):
            searched.add(value)
            values += map(vars(value).get, names)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _as_data(value: Any) -> Any:
    """A constant in a form whose repr is complete and the same in every process; else None."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, list | tuple):
        return [_as_data(item) for item in value]
    if isinstance(value, set | frozenset | dict):
        items = value.items() if isinstance(value, dict) else value
        return sorted(repr(_as_data(item)) for item in items)
    return value if isinstance(value, int | float | complex | str | bytes) else None


@cache
def _file_hash(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
