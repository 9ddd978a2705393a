"""Where compiled kernels are kept on disk, under names that cannot go stale.

numba's own cache watches only the file that defines a kernel, so an edit to a helper elsewhere
would leave old code running. Here the folder's name is a digest of the kernel's module and of every
twinbook module that it imports, directly or not. The folder is outside the install, which may be
read-only.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import platformdirs

_SOURCE_ROOTS = Path(__file__).parents[2]
_STARTED = time.time()
_KEPT_SECONDS = 14 * 24 * 3600
_NUMBA_SETTINGS = "BOUNDSCHECK", "OPT", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"
_COMMENT = re.compile(r"#.*")
_IMPORT = re.compile(r"^ *(?:from (\.*)([\w.]*) )?import (\([^)]*\)|.*)", re.MULTILINE)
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


@functools.cache
def _file_of(folder: Path, name: str) -> Path | None:
    module = os.path.join(folder, *filter(None, name.split(".")))
    files = filter(os.path.isfile, (os.path.join(module, "__init__.py"), f"{module}.py"))
    return next(map(Path, files), None)


def _imported_files(source: Path, text: str) -> Iterator[Path | None]:
    """Each twinbook module that a file may import. To parse the file would slow every start."""
    for dots, package, listed in _IMPORT.findall(_COMMENT.sub("", text)):
        names = re.findall(r"[\w.]+", listed)
        if dots or package:
            names = [package, *(f"{package}.{name}" for name in names)]
        for name in names:
            if dots:
                yield _file_of(source.parents[len(dots) - 1], name)
            elif name.startswith("twinbook."):
                yield _file_of(_SOURCE_ROOTS, name.removeprefix("twinbook."))


@functools.cache
def _read(source: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's digest and the twinbook files that it imports, as of its first use here."""
    text = source.read_bytes()
    imported = set(filter(None, _imported_files(source, text.decode())))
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
