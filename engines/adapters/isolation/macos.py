"""What only macOS's proc_pidinfo tells, and psutil does not pass on. See <sys/proc_info.h>."""

import ctypes
import functools
import os
import struct
from collections.abc import Callable

_PROC_PIDTASKINFO, _PROC_PIDREGIONINFO = 4, 7
_TASK = struct.Struct("=88xi4x")  # pti_numrunning
_REGION = struct.Struct("=I4xI68xQQ")  # pri_protection, pri_inheritance, pri_address, pri_size
_VM_PROT_WRITE, _VM_INHERIT_SHARE = 2, 0


@functools.cache
def _proc_pidinfo() -> Callable[..., int]:
    function, integer = ctypes.CDLL(None).proc_pidinfo, ctypes.c_int
    function.argtypes = (integer, integer, ctypes.c_uint64, ctypes.c_void_p, integer)
    return function


def _ask(pid: int, flavor: int, argument: int, layout: struct.Struct) -> tuple[int, ...]:
    """Empty if there is no answer."""
    buffer = ctypes.create_string_buffer(layout.size)
    filled = _proc_pidinfo()(pid, flavor, argument, buffer, layout.size)
    return layout.unpack(buffer) if filled == layout.size else ()


def has_runnable_thread(pid: int) -> bool:
    """psutil's `status` cannot tell, since macOS gives a sleeping process as running."""
    return any(_ask(pid, _PROC_PIDTASKINFO, 0, _TASK))


def shared_memory() -> set[str]:
    """The writable regions that a fork of this process would share with it."""
    regions, end = set(), 0
    while region := _ask(os.getpid(), _PROC_PIDREGIONINFO, end, _REGION):
        protection, inheritance, start, size = region
        if start + size <= end:
            return set()
        end = start + size
        if protection & _VM_PROT_WRITE and inheritance == _VM_INHERIT_SHARE:
            regions.add(f"{start:x}-{end:x}")
    return regions
