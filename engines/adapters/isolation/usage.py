"""What the processes under one ancestor are using, as Linux's /proc tells it."""

import contextlib
import os
import re
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from twinbook.engines.adapters.isolation.supervisor import parent_of

MEASURABLE = sys.platform == "linux"

_OWN_MEMORY = re.compile(rb"^(?:RssAnon|RssShmem|VmSwap):\s*(\d+)", re.MULTILINE)


class ProcessTree:
    """The descendants of one process."""

    def __init__(self, ancestor: int) -> None:
        self._ancestor = ancestor
        self._unrelated: set[tuple[int, int]] = set()  # an inode tells a reused pid apart

    def members(self) -> set[int]:
        if not MEASURABLE:
            return set()
        with os.scandir("/proc") as entries:
            everyone = {(int(e.name), e.inode()) for e in entries if e.name.isdigit()}
        parents = {pid: parent_of(pid) for pid, _ in everyone - self._unrelated}
        found = {self._ancestor}
        while more := {pid for pid, parent in parents.items() if parent in found} - found:
            found |= more
        self._unrelated = {each for each in everyone if each[0] not in found}
        return found - {self._ancestor}


def _read(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError:
        return b""


def megabytes(pids: Iterable[int]) -> float:
    """Memory that has been written to. Address space is not counted: runtimes reserve terabytes."""
    sizes = (_OWN_MEMORY.findall(_read(f"/proc/{pid}/status")) for pid in pids)
    return sum(int(kilobytes) for found in sizes for kilobytes in found) / 1024


def machine_megabytes() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**20


def cpu_seconds(pids: Iterable[int]) -> dict[int, float]:
    used = {}
    for pid in pids:
        with contextlib.suppress(OSError):
            used[pid] = time.clock_gettime(~pid << 3 | 2)  # what clock_getcpuclockid(3) gives
    return used


def own_threads() -> int:
    """Zero where it cannot be told."""
    return os.stat("/proc/self/task").st_nlink - 2 if MEASURABLE else 0


def _threads(pid: int) -> list[str]:
    try:
        return os.listdir(f"/proc/{pid}/task")
    except OSError:
        return []


def all_asleep(pids: Iterable[int]) -> bool:
    """No thread is running, waiting for a core or waiting for a disk."""
    stats = (_read(f"/proc/{pid}/task/{thread}/stat") for pid in pids for thread in _threads(pid))
    return not any(stat.rpartition(b") ")[2][:1] in (b"R", b"D") for stat in stats)
