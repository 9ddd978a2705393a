"""Lets Python code run once more in a process that is crashing, or is stuck in compiled code."""

import ctypes
import os
import signal
import sys
from collections.abc import Callable, Iterable

CRASHES = [signal.Signals[f"SIG{name}"] for name in ("SEGV", "BUS", "FPE", "ILL", "ABRT", "TRAP")]
_ON_STACK, _NO_DEFER, _RESET_HANDLER = 0x0800_0000, 0x4000_0000, 0x8000_0000
_STACK_BYTES = 1 << 20
_Handler = ctypes.CFUNCTYPE(None, ctypes.c_int)
_kept_alive: list[object] = []


class _Action(ctypes.Structure):
    _fields_ = (
        ("handler", _Handler),
        ("mask", ctypes.c_uint64 * 16),
        ("flags", ctypes.c_uint),
        ("restorer", ctypes.c_void_p),
    )


class _Stack(ctypes.Structure):
    _fields_ = (("start", ctypes.c_void_p), ("flags", ctypes.c_int), ("size", ctypes.c_size_t))


def before_dying(numbers: Iterable[int], act: Callable[[], None]) -> None:
    """Call `act` on any of these signals, and then die of it as usual. Linux only.

    Python's own handlers would wait for the compiled code to return. A signal that the engine
    handles for itself is left alone.
    """
    if sys.platform != "linux":
        return

    def handle(number: int) -> None:
        try:
            act()
        finally:
            os.kill(os.getpid(), number)

    libc = ctypes.CDLL(None)
    # The handler needs a stack of its own, since the crash may be a stack overflow.
    memory = ctypes.create_string_buffer(_STACK_BYTES)
    libc.sigaltstack(ctypes.byref(_Stack(ctypes.addressof(memory), 0, _STACK_BYTES)), None)
    ours = _Action(_Handler(handle), flags=_ON_STACK | _NO_DEFER | _RESET_HANDLER)
    _kept_alive.extend((memory, ours))
    for number in numbers:
        theirs = _Action()
        libc.sigaction(number, None, ctypes.byref(theirs))
        if not theirs.handler:
            libc.sigaction(number, ctypes.byref(ours), None)
