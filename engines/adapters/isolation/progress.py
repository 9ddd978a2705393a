"""How a driver in a child process says where it is, so that a crash or a hang has a step.

`progress()[STEP] = step` before each command. During long work on one step that is known to be
getting somewhere, such as a snapshot of many queries, `progress()[PULSE] += 1`.
"""

import mmap

STEP, PULSE = 0, 1
RESETTING = -1  # in place of a step
BYTES = 16

_counters = memoryview(bytearray(BYTES)).cast("q")


def progress() -> "memoryview[int]":
    """Outside a child, nobody reads it."""
    return _counters


def mapped(descriptor: int) -> "memoryview[int]":
    return memoryview(mmap.mmap(descriptor, BYTES)).cast("q")


def report_to(descriptor: int) -> None:
    global _counters
    _counters = mapped(descriptor)
