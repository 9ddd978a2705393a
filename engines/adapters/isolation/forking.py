"""Whether this process can be copied by fork, and how to make that cheap. Linux only."""

import contextlib
import ctypes
import gc
import os
import re
import stat
from pathlib import Path

from twinbook.engines.adapters.isolation import usage

_MADV_COLLAPSE = 25
_JVM_STATISTICS = "/hsperfdata_"  # written for monitoring tools, and never read back
_LARGE_REGION = 32 << 20
_REGION = re.compile(r"^(\w+)-(\w+) rw-p .*?^Anonymous: +(\d+)", re.MULTILINE | re.DOTALL)


def shared_resources(only_writable: bool = False) -> set[str]:
    """Open files and shared memory, through which one copy would affect the next."""
    if not usage.MEASURABLE:
        return set()
    maps = Path("/proc/self/maps").read_text(errors="replace").splitlines()
    resources = {line for line in maps if line.split()[1] == "rw-s"}
    for descriptor in os.listdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            name = os.readlink(link := f"/proc/self/fd/{descriptor}")
            is_only_read = os.path.isfile(link) and not os.lstat(link).st_mode & stat.S_IWUSR
            if not (only_writable and is_only_read):
                resources.add(name)
    return {thing for thing in resources if not (only_writable and _JVM_STATISTICS in thing)}


def can_fork(harmless: set[str], despite_threads: bool = False) -> bool:
    """`harmless` names the open files that are twinbook's own. A fork keeps only one thread."""
    threads = usage.own_threads()
    if (
        not threads
        or (threads > 1 and not despite_threads)
        or usage.ProcessTree(os.getpid()).members()
    ):
        return False
    return shared_resources(only_writable=despite_threads) <= harmless


def prepare() -> None:
    gc.freeze()  # or each copy's collector would touch, and so copy, every page
    # A fork costs by the page, so large tables that are mostly in use are moved into huge pages.
    madvise = ctypes.CDLL(None).madvise
    madvise.argtypes = (ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int)
    for low, high, kilobytes in _REGION.findall(Path("/proc/self/smaps").read_text("latin-1")):
        start, size = int(low, 16), int(high, 16) - int(low, 16)
        if size >= _LARGE_REGION and 1024 * int(kilobytes) >= 0.8 * size:
            madvise(start, size, _MADV_COLLAPSE)  # where it is refused, forks are only slower
