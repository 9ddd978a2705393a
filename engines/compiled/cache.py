"""An on-disk cache of compiled kernels that cannot go stale.

numba's own cache watches only the file that defines a kernel, so an edit to a helper elsewhere
would leave old code running. Here the folder's name is a digest of the kernel's module and of every
twinbook module that it imports, directly or not. The folder is outside the install, which may be
read-only, and a lock lets one process compile while the others wait for its result.
"""

import ast
import atexit
import contextlib
import functools
import hashlib
import inspect
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy
import platformdirs
from filelock import FileLock, Timeout
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

from twinbook.engines.compiled.activity import compiling

_SOURCE_ROOTS = Path(__file__).parents[2]
_STARTED = time.time()
_KEPT_SECONDS = 14 * 24 * 3600
_QUIET = "TWINBOOK_COMPILE_ANNOUNCED"


@functools.cache
def cache_root() -> Path:
    """The first writable of TWINBOOK_CACHE, the user's cache folder and a temporary one."""
    chosen = os.environ.get("TWINBOOK_CACHE")
    for folder in ([Path(chosen)] if chosen else []) + [platformdirs.user_cache_path("twinbook")]:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    # Cached code gets executed, so it never goes in a shared folder with a guessable name.
    scratch = tempfile.mkdtemp(prefix="twinbook-")
    os.environ["TWINBOOK_CACHE"] = scratch
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return Path(scratch)


def _file_of(module: Path) -> Path | None:
    return next((p for p in (module / "__init__.py", Path(f"{module}.py")) if p.is_file()), None)


def _statements(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Statements at any depth. `ast.walk` visits expressions too, which would slow every start."""
    for node in nodes:
        yield node
        for block in ("body", "orelse", "finalbody", "handlers", "cases"):
            yield from _statements(getattr(node, block, ()))


def _imported_modules(source: Path, text: bytes) -> Iterator[Path]:
    """Where each twinbook module that a file may import would be, less its suffix."""
    for statement in _statements(ast.parse(text).body):
        if isinstance(statement, ast.Import):
            level, names = 0, [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            level, module = statement.level, statement.module or ""
            names = [module, *(f"{module}.{alias.name}" for alias in statement.names)]
        else:
            continue
        for parts in (name.split(".") for name in names):
            if level:
                yield source.parents[level - 1].joinpath(*parts)
            elif parts[0] == "twinbook":
                yield _SOURCE_ROOTS.joinpath(*parts[1:])


@functools.cache
def _read(source: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's digest and the twinbook files that it imports, as of its first use here."""
    text = source.read_bytes()
    imported = set(filter(None, map(_file_of, _imported_modules(source, text))))
    # A package that loads its names lazily lists its imports in a stub.
    if source.name == "__init__.py" and (stub := source.with_suffix(".pyi")).is_file():
        imported.add(stub)
    # Edited while we run: the loaded code may be older than this text, so no one may reuse it.
    if _STARTED < source.stat().st_mtime <= time.time():
        text += os.urandom(16)
    return hashlib.sha256(text).digest(), frozenset(imported)


def _sources(source: Path) -> set[Path]:
    reached, waiting = {source}, [source]
    while waiting:
        found = _read(waiting.pop())[1] - reached
        reached |= found
        waiting += found
    return reached


@functools.cache
def _digest(source: Path) -> str:
    settings = (sys.version, numba.__version__, numpy.__version__, numba.config.BOUNDSCHECK)
    digest = hashlib.sha256(repr(settings).encode())
    for path in sorted(_sources(source)):
        digest.update(_read(path)[0])
    return digest.hexdigest()[:20]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, source: str) -> None:
        self._py_file = source
        self._line = function.__code__.co_firstlineno
        self._folder = cache_root() / f"{Path(source).stem}-{_digest(Path(source))}"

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
        # Unpickling can raise anything, and compiling is the cure for all of it.
        try:
            if self.seal().read_bytes() != self._checksum():
                raise ValueError("the cached files are damaged")
            loaded = super().load_overload(signature, context)
        except Exception:
            loaded = None
            self._discard()
        if loaded is None:
            self.held.enter_context(compiling())
            announce()
            _drop_unused_folders()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._enabled:
            with contextlib.suppress(OSError):
                super().save_overload(signature, compiled)
                self.seal().write_bytes(self._checksum())

    def seal(self) -> Path:
        return Path(self.cache_path, f"{self._impl.filename_base}.sha256")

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


def announce() -> None:
    # An environment variable, so that worker processes do not say it again.
    if _QUIET not in os.environ:
        os.environ[_QUIET] = "1"
        print("twinbook: compiling, which takes about a minute, once", file=sys.stderr, flush=True)


@functools.cache
def _drop_unused_folders() -> None:
    for mark in cache_root().glob("*/twinbook.used"):
        with contextlib.suppress(OSError):
            if mark.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(mark.parent)


@contextlib.contextmanager
def _locked(cache: _Cache) -> Iterator[None]:
    folder = Path(cache.cache_path)
    # numba's lock comes first. Kernels call kernels, so two threads could otherwise deadlock.
    with global_compiler_lock, contextlib.ExitStack() as held:
        cache.held = held
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(folder / "twinbook.lock", is_singleton=True)
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                with compiling():  # another process is compiling it, and we wait for the result
                    held.enter_context(lock)
            (folder / "twinbook.used").touch()
        except OSError:
            cache.disable()
        yield


def attach_cache(dispatcher: Any) -> Any:
    """Make a numba dispatcher load from and save to this cache."""
    if numba.config.DISABLE_JIT:
        return dispatcher
    cache = dispatcher._cache = _Cache(dispatcher.py_func)
    load_or_compile = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with _locked(cache):
            return load_or_compile(signature)

    dispatcher.compile = compile_alone
    return dispatcher


def is_cached(kernel: Any) -> bool:
    """Whether the kernel has been compiled before, for any types, and is on disk."""
    return (
        bool(numba.config.DISABLE_JIT)
        or inspect.unwrap(kernel, stop=is_jitted)._cache.seal().exists()
    )
