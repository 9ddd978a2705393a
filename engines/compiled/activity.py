"""Tells whether any process of a run is compiling, since that time does not count against --time.

A process that compiles holds a shared lock on a file named in the environment. So child processes
are seen too, and the lock is released if one is killed.
"""

import atexit
import contextlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_LOCK_FILE = "TWINBOOK_COMPILE_LOCK"
_QUIET = "TWINBOOK_COMPILE_ANNOUNCED"

_progress: list[Callable[[], str]] = []


def announce() -> None:
    # An environment variable, so that worker processes do not say it again.
    if _QUIET not in os.environ:
        os.environ[_QUIET] = "1"
        print("twinbook: compiling its own code, which it does once", file=sys.stderr, flush=True)


def track_compiling() -> None:
    """From now on, `is_compiling` sees this process and those that it starts."""
    if sys.platform != "win32" and not os.path.exists(os.environ.get(_LOCK_FILE, "")):
        with contextlib.suppress(OSError):
            descriptor, name = tempfile.mkstemp(".lock", "compiling-")
            os.close(descriptor)
            atexit.register(Path(name).unlink, missing_ok=True)
            os.environ[_LOCK_FILE] = name


@contextlib.contextmanager
def compiling(progress: Callable[[], str] | None = None) -> Iterator[None]:
    with contextlib.ExitStack() as held:
        if progress:
            _progress.append(progress)
            held.callback(_progress.remove, progress)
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


def compiling_words() -> str:
    return ", ".join(("compiling", *(progress() for progress in _progress)))
