"""Writing files so that they survive a power cut.

A file's name is kept in its folder, so a file that is new or renamed needs both to be synced.
"""

import contextlib
import errno
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from twinbook.engines.errors import InputError

_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY)


@contextlib.contextmanager
def _ignoring(*numbers: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in numbers:
            raise


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl

        # fsync leaves the data in the drive's cache there. Some file systems have nothing better.
        with _ignoring(*_UNSUPPORTED):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_file(file: IO[Any]) -> None:
    """Force what has been written to the disk. A pipe or a device is only flushed."""
    file.flush()
    if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        _sync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Some file systems cannot sync a folder, and none can if it may not be read."""
    with _ignoring(*_UNSUPPORTED, errno.EBADF, errno.EACCES):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def sync_new_file(file: IO[Any]) -> None:
    """Sync a file that was opened by name, and its folder."""
    sync_file(file)
    if os.path.isfile(file.name):
        sync_folder(Path(file.name).resolve().parent)


def make_folder(folder: Path) -> None:
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for each in missing:
        sync_folder(each.parent)


def write_whole(path: Path, content: str | bytes | memoryview) -> None:
    """Write atomically, so that nobody ever sees a partly written file. Text is UTF-8."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        make_folder(path.parent)
        with draft.open("wb") as file:
            with contextlib.suppress(OSError):  # it is new, or the file system keeps no modes
                shutil.copymode(path, draft)
            file.write(content.encode() if isinstance(content, str) else content)
            sync_file(file)
        draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if draft.is_file():
            draft.unlink()
