"""Tells whether any process of a run is compiling, since that time does not count against --time.

A process that compiles holds a shared lock on a file named in the environment. So child processes
are seen too, and the lock is released if one is killed.
"""

import atexit
import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_LOCK_FILE = "TWINBOOK_COMPILE_LOCK"


def track_compiling() -> None:
    """From now on, `is_compiling` sees this process and those that it starts."""
    if sys.platform != "win32" and not os.path.exists(os.environ.get(_LOCK_FILE, "")):
        with contextlib.suppress(OSError):
            descriptor, name = tempfile.mkstemp(".lock", "compiling-")
            os.close(descriptor)
            atexit.register(Path(name).unlink, missing_ok=True)
            os.environ[_LOCK_FILE] = name


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    with contextlib.ExitStack() as held:
        with contextlib.suppress(KeyError, OSError):
            file = held.enter_context(open(os.environ[_LOCK_FILE], "rb"))
            fcntl.flock(file, fcntl.LOCK_SH)
        yield


def is_compiling() -> bool:
    try:
        with open(os.environ[_LOCK_FILE], "rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (KeyError, OSError) as error:
        return isinstance(error, BlockingIOError)
    return False
