"""Makes numba's dispatcher for a kernel, which loads from and saves to twinbook's cache.

A lock lets one process compile a kernel while the others wait for its result.
"""

import contextlib
import gc
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock, Timeout
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from twinbook.engines.compiled import cache
from twinbook.engines.compiled.activity import announce, compiling
from twinbook.engines.compiled.compiler.calls import LEAN, entry_point
from twinbook.engines.compiled.compiler.pipeline import KernelCompiler


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, source: str) -> None:
        self._py_file = source
        self._line = function.__code__.co_firstlineno
        self._folder = cache.folder_of(function)

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return str(self._line)


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """One kernel's files, sealed with a checksum, since damaged machine code might still run."""

    _impl_class = _CacheImpl
    held: contextlib.ExitStack  # until the kernel is loaded or compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own method first imports all that a compile needs, which takes half a second.
        rtsys.initialize(context)
        # Unpickling can raise anything, and compiling is the cure for all of it.
        try:
            if cache.seal_of(self._py_func).read_bytes() != self._checksum():
                raise ValueError("the cached files are damaged")
            loaded = self._load_overload(signature, context)
        except Exception:
            loaded = None
            self._discard()
        if loaded is None:
            self.held.enter_context(compiling())
            self.held.enter_context(_without_garbage_collection())
            announce()
            cache.drop_unused_folders()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._enabled:
            with contextlib.suppress(OSError):
                super().save_overload(signature, compiled)
                cache.seal_of(self._py_func).write_bytes(self._checksum())

    def _files(self) -> list[Path]:
        return sorted(Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"))

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in self._files())).digest()

    def _discard(self) -> None:
        try:
            for file in self._files():
                file.unlink()
        except OSError:
            self.disable()


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """numba makes millions of objects, and each collection would walk them all again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def _locked(files: _Cache) -> Iterator[None]:
    folder = Path(files.cache_path)
    # numba's lock comes first, so that two threads cannot take the two locks in opposite orders.
    with global_compiler_lock, contextlib.ExitStack() as held:
        files.held = held
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(folder / f"{files._py_func.__name__}.lock")
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                with compiling():  # another process is compiling it, and we wait for the result
                    held.enter_context(lock)
            (folder / cache.USED_MARK).touch()
        except OSError:
            files.disable()
        yield


def _cached(dispatcher: Any, function: Callable[..., Any]) -> Any:
    files = dispatcher._cache = _Cache(function)
    load_or_compile = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with _locked(files):
            return load_or_compile(signature)

    dispatcher.compile = compile_alone
    return dispatcher


def dispatcher_of(function: Callable[..., Any]) -> Any:
    """It takes the kernel's arguments as one tuple."""
    jit = numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **LEAN)
    return _cached(jit(entry_point(function)), function)


def c_function(function: Callable[..., int]) -> tuple[int, object]:
    """The address of a function of integers, for C to call, and what keeps its code alive."""
    dispatcher = _cached(numba.njit(pipeline_class=KernelCompiler, **LEAN)(function), function)
    dispatcher.compile((numba.int64,) * function.__code__.co_argcount)
    (compiled,) = dispatcher.overloads.values()
    return int(numba.types.CompileResultWAP(compiled).address), dispatcher
