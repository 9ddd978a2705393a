"""Whether this process can be copied by fork, and how to make that cheap.

A fork keeps only one thread, and shares open files and shared memory with the next fork. macOS adds
that its frameworks may not be used on both sides of a fork. Those that matter leave a thread or a
descriptor behind, and `TWINBOOK_NO_FORK` is there for any that do not.
"""

import contextlib
import fcntl
import gc
import os
import stat
import sys
from collections.abc import Hashable

import psutil

from twinbook.engines.adapters.isolation import linux, macos, usage

_JVM_STATISTICS = "/hsperfdata_"  # written for monitoring tools, and never read back


def file_identity(descriptor: int) -> Hashable:
    status = os.fstat(descriptor)
    return stat.S_IFMT(status.st_mode), status.st_dev, status.st_ino


def _is_only_read(descriptor: int) -> bool:
    access = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE
    return access == os.O_RDONLY and stat.S_ISREG(os.fstat(descriptor).st_mode)


def _open_files(only_writable: bool) -> set[Hashable]:
    descriptors, files = set(map(int, os.listdir("/dev/fd"))), set()
    if only_writable:
        descriptors -= {f.fd for f in psutil.Process().open_files() if _JVM_STATISTICS in f.path}
    for descriptor in descriptors:
        with contextlib.suppress(OSError):  # the listing's own descriptor is closed by now
            if not (only_writable and _is_only_read(descriptor)):
                files.add(file_identity(descriptor))
    return files


def _shared_memory() -> set[str]:
    """The progress counters are always in it, so it is empty only if the system will not tell."""
    if sys.platform == "linux":
        return linux.shared_memory()
    return macos.shared_memory() if sys.platform == "darwin" else set()


def shared_resources() -> set[Hashable]:
    """Open files and shared memory, through which one copy would affect the next."""
    return _open_files(only_writable=False) | _shared_memory()


def can_fork(harmless: set[Hashable], has_engine: bool, despite_threads: bool) -> bool:
    """`harmless` holds the resources that are twinbook's own."""
    if os.environ.get("TWINBOOK_NO_FORK") or (usage.own_threads() > 1 and not despite_threads):
        return False
    memory = _shared_memory()
    if has_engine and (not memory or psutil.Process().children()):
        return False
    memory = {region for region in memory if not (despite_threads and _JVM_STATISTICS in region)}
    return _open_files(only_writable=despite_threads) | memory <= harmless


def prepare() -> None:
    gc.freeze()  # or each copy's collector would touch, and so copy, every page
    if sys.platform == "linux":
        linux.use_huge_pages()
