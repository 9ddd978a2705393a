"""What only Linux's /proc tells, and psutil does not pass on."""

import ctypes
import re
from pathlib import Path

_WRITTEN = re.compile(rb"^(?:RssAnon|RssShmem|VmSwap):\s*(\d+)", re.MULTILINE)
_MADV_COLLAPSE = 25
_LARGE_REGION = 32 << 20
_REGION = re.compile(r"^(\w+)-(\w+) rw-p .*?^Anonymous: +(\d+)", re.MULTILINE | re.DOTALL)


def written_bytes(pid: int) -> int:
    """Unlike the resident size, this counts swap, and leaves out files that are mapped."""
    with open(f"/proc/{pid}/status", "rb", buffering=0) as status:
        return 1024 * sum(map(int, _WRITTEN.findall(status.read())))


def shared_memory() -> set[str]:
    """The writable regions that a fork of this process would share with it."""
    maps = Path("/proc/self/maps").read_text(errors="replace").splitlines()
    return {line for line in maps if line.split()[1] == "rw-s"}


def use_huge_pages() -> None:
    """A fork costs by the page, so large tables that are mostly in use move into huge pages."""
    madvise = ctypes.CDLL(None).madvise
    madvise.argtypes = (ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int)
    for low, high, kilobytes in _REGION.findall(Path("/proc/self/smaps").read_text("latin-1")):
        start, size = int(low, 16), int(high, 16) - int(low, 16)
        if size >= _LARGE_REGION and 1024 * int(kilobytes) >= 0.8 * size:
            madvise(start, size, _MADV_COLLAPSE)  # where it is refused, forks are only slower
