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
    """As on Linux. That of macOS is shorter, and also starts with the handler."""

    _fields_ = (
        ("handler", _Handler),
        ("mask", ctypes.c_uint64 * 16),
        ("flags", ctypes.c_uint),
        ("restorer", ctypes.c_void_p),
    )


class _Stack(ctypes.Structure):
    _fields_ = (("start", ctypes.c_void_p), ("flags", ctypes.c_int), ("size", ctypes.c_size_t))


def before_dying(numbers: Iterable[int], act: Callable[[], None]) -> None:
    """Call `act` on any of these signals, and then die of it as usual.

    Python's own handlers would wait for the compiled code to return. A signal that the engine
    handles for itself is left alone.
    """
    libc = ctypes.CDLL(None)

    def handle(number: int) -> None:
        try:
            libc.signal(number, None)
            act()
        finally:
            os.kill(os.getpid(), number)

    handler = _Handler(handle)
    _kept_alive.append(handler)
    if sys.platform == "linux":
        # With a stack of its own, the handler also runs after a stack overflow.
        memory = ctypes.create_string_buffer(_STACK_BYTES)
        _kept_alive.append(memory)
        libc.sigaltstack(ctypes.byref(_Stack(ctypes.addressof(memory), 0, _STACK_BYTES)), None)
    for number in numbers:
        theirs = _Action()
        libc.sigaction(number, None, ctypes.byref(theirs))
        if theirs.handler:
            continue
        if sys.platform == "linux":
            ours = _Action(handler, flags=_ON_STACK | _NO_DEFER | _RESET_HANDLER)
            libc.sigaction(number, ctypes.byref(ours), None)
        else:
            libc.signal(number, handler)
