"""Locks between the processes that share a cases folder.

They are kept in the cache, so that the folder holds nothing but what should be committed. So that
their number is bounded, the hash of a path picks one of 256 files. Two paths may then share a
lock, so never hold two of one kind.
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from twinbook.engines.compiled.cache import cache_root


def folder_lock(folder: Path) -> BaseFileLock:
    return FileLock(_locks() / f"folder-{_bucket(folder)}.lock")


def conventions_lock(file: Path) -> BaseFileLock:
    return FileLock(_locks() / f"conventions-{_bucket(file)}.lock")


class Claims:
    """The drafts of a folder that are being shrunk.

    That takes long, so each has a lock file of its own, for as long as it is held. Removing a lock
    file is safe only if nobody is about to take it, so these are used under the folder's lock.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: dict[Path, BaseFileLock] = {}

    def _file(self, name: str) -> Path:
        return _locks() / f"draft-{_bucket(self._folder)}-{name}.lock"

    def take(self, draft: Path) -> bool:
        """False if it is taken already. To wait for it under the folder's lock would deadlock."""
        _remove_unheld(_locks().glob(self._file("*").name))  # those of killed processes
        lock = FileLock(self._file(_digest(draft)))
        try:
            lock.acquire(blocking=False)
        except Timeout:
            return False
        self._held[draft] = lock
        return True

    def release(self, draft: Path) -> None:
        lock = self._held.pop(draft)
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)

    def is_taken(self, draft: Path) -> bool:
        file = self._file(_digest(draft))
        if file.exists():
            _remove_unheld([file])
        return file.exists()


def _digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:20]


def _bucket(path: Path) -> str:
    return _digest(path)[:2]


def _remove_unheld(files: Iterable[Path]) -> None:
    for file in files:
        with contextlib.suppress(Timeout, OSError), FileLock(file).acquire(blocking=False):
            file.unlink()


@functools.cache
def _locks() -> Path:
    folder = cache_root() / "locks"
    # Earlier releases left a file for each case.
    _remove_unheld(folder.glob("[0-9a-f]" * 20 + ".lock"))
    return folder
