"""Where compiled kernels are kept on disk, under names that cannot go stale.

numba's own cache watches only the file that defines a kernel, so an edit to a helper elsewhere
would leave old code running. Here the folder's name is a digest of the kernel's module and of every
twinbook module that it imports, directly or not. The folder is outside the install, which may be
read-only.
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
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import platformdirs

_SOURCE_ROOTS = Path(__file__).parents[2]
_STARTED = time.time()
_KEPT_SECONDS = 14 * 24 * 3600
_NUMBA_SETTINGS = "BOUNDSCHECK", "OPT", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"
USED_MARK = "twinbook.used"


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
def _platform() -> str:
    """All but the source that machine code depends on. It spares the slow import of numba."""
    from importlib.metadata import version

    from llvmlite import binding

    # A cache that CI restores may come from another kind of processor.
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    settings = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SETTINGS]
    return repr((sys.version, version("numba"), version("numpy"), processor, settings))


@functools.cache
def _digest(source: Path) -> str:
    digest = hashlib.sha256(_platform().encode())
    for path in sorted(_sources(source)):
        digest.update(_read(path)[0])
    return digest.hexdigest()[:20]


def folder_of(function: Callable[..., Any]) -> Path:
    source = Path(function.__code__.co_filename)
    return cache_root() / f"{source.stem}-{_digest(source)}"


def seal_of(function: Callable[..., Any]) -> Path:
    """The checksum of a kernel's files. It exists once the kernel is compiled, for any types."""
    return folder_of(function) / f"{function.__name__}.sha256"


@functools.cache
def drop_unused_folders() -> None:
    for mark in cache_root().glob(f"*/{USED_MARK}"):
        with contextlib.suppress(OSError):
            if mark.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(mark.parent)
