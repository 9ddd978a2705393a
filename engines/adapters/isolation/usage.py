"""What processes are using. One that has ended, or that we may not look at, uses nothing."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterable

import psutil

from twinbook.engines.adapters.isolation import linux, macos

CPU_RESOLUTION_SECONDS = 0.02
"""Linux gives user time and system time in whole hundredths of a second."""

_UNREADABLE = (psutil.Error, OSError)
_AWAKE = (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)


def megabytes(pids: Iterable[int]) -> float:
    """Memory in use. Address space is not counted: runtimes reserve terabytes."""
    total = 0
    for pid in pids:
        with contextlib.suppress(*_UNREADABLE):
            if sys.platform == "linux":
                total += linux.written_bytes(pid)
            else:
                total += psutil.Process(pid).memory_info().rss
    return total / 2**20


@functools.cache
def machine_megabytes() -> float:
    return psutil.virtual_memory().total / 2**20


def cpu_seconds(pids: Iterable[int]) -> dict[int, float]:
    """Each one's own. macOS does not give the time of children that have ended."""
    used = {}
    for pid in pids:
        with contextlib.suppress(*_UNREADABLE):
            times = psutil.Process(pid).cpu_times()
            used[pid] = times.user + times.system
    return used


_own_process = functools.lru_cache(1)(psutil.Process)  # by pid, since a fork inherits the cache


def own_threads() -> int:
    return _own_process(os.getpid()).num_threads()


def all_asleep(pids: Iterable[int]) -> bool:
    """No thread is running or waiting for a core or, on Linux, for a disk."""
    is_awake = macos.has_runnable_thread if sys.platform == "darwin" else _has_awake_thread
    return not any(map(is_awake, pids))


def _has_awake_thread(pid: int) -> bool:
    with contextlib.suppress(*_UNREADABLE):
        for thread in psutil.Process(pid).threads():
            with contextlib.suppress(*_UNREADABLE):
                if psutil.Process(thread.id).status() in _AWAKE:
                    return True
    return False
