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
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy
import platformdirs
from filelock import FileLock
from numba.core import caching

_SOURCE_ROOTS = Path(__file__).parents[2]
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


def _source_of(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != "twinbook" or not parts:
        return None
    path = _SOURCE_ROOTS.joinpath(*parts)
    return next((p for p in (path.with_suffix(".py"), path / "__init__.py") if p.is_file()), None)


@functools.cache
def _read(source: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's text and the twinbook files that it imports, as of its first use in this process."""
    text = source.read_bytes()
    modules = []
    for statement in ast.parse(text).body:
        if isinstance(statement, ast.Import):
            modules += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom) and statement.module:
            modules += [statement.module]
            modules += [f"{statement.module}.{alias.name}" for alias in statement.names]
    return text, frozenset(filter(None, map(_source_of, modules)))


@functools.cache
def _digest(source: Path) -> str:
    reached, waiting = {source}, [source]
    while waiting:
        found = _read(waiting.pop())[1] - reached
        reached |= found
        waiting += found
    settings = (sys.version, numba.__version__, numpy.__version__, numba.config.BOUNDSCHECK)
    digest = hashlib.sha256(repr(settings).encode())
    for text in sorted(_read(path)[0] for path in reached):
        digest.update(hashlib.sha256(text).digest())
    return digest.hexdigest()[:20]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, source: str) -> None:
        self._py_file = source
        self._folder = cache_root() / f"{Path(source).stem}-{_digest(Path(source))}"

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return "0"


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None:
            _announce()
            _drop_unused_folders()
        return loaded


def _announce() -> None:
    # An environment variable, so that worker processes do not say it again.
    if _QUIET not in os.environ:
        os.environ[_QUIET] = "1"
        print("twinbook: compiling, which takes up to a minute, once", file=sys.stderr, flush=True)


@functools.cache
def _drop_unused_folders() -> None:
    for mark in cache_root().glob("*/twinbook.used"):
        with contextlib.suppress(OSError):
            if mark.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(mark.parent)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "twinbook.lock", is_singleton=True):
        (folder / "twinbook.used").touch()
        yield


def attach_cache(dispatcher: Any) -> Any:
    """Make a numba dispatcher load from and save to this cache."""
    cache = dispatcher._cache = _Cache(dispatcher.py_func)
    load_or_compile = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with _locked(Path(cache.cache_path)):
            return load_or_compile(signature)

    dispatcher.compile = compile_alone
    return dispatcher
