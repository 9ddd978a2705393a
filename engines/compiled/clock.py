"""Timing commands from inside compiled code."""

import time
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from twinbook.engines.compiled.intrinsics import INT, WORD, call_c, llvm_for
from twinbook.engines.compiled.jit import inlined


def now() -> int:
    """Nanoseconds on the monotonic clock."""
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC)


@llvm_for(now)
def _emit_now(builder: Any) -> Any:
    with builder.goto_entry_block():
        timespec = builder.alloca(ir.LiteralStructType([WORD, WORD]))
    call_c(builder, "clock_gettime", INT, INT(time.CLOCK_MONOTONIC), timespec)
    seconds, nanoseconds = (builder.extract_value(builder.load(timespec), part) for part in (0, 1))
    return builder.add(builder.mul(seconds, WORD(10**9)), nanoseconds)


class Pace(NamedTuple):
    stamps: NDArray[np.int64]  # the start, then the end of each step; empty if nothing is timed
    interval: float  # step i is not begun until i * interval nanoseconds after the start


UNTIMED = Pace(np.zeros(0, np.int64), 0.0)


def pace_for(steps: int, interval: float | None) -> Pace:
    # Filled, so that no page is first touched while the clock runs.
    return UNTIMED if interval is None else Pace(np.full(steps + 1, -1, np.int64), float(interval))


@inlined
def await_turn(pace: Pace, step: int) -> None:
    if len(pace.stamps) > 0:
        if step == 0:
            pace.stamps[0] = now()
        turn = pace.stamps[0] + int(step * pace.interval)
        latest = pace.stamps[step]
        while latest < turn:
            latest = now()


@inlined
def stamp(pace: Pace, step: int) -> None:
    if len(pace.stamps) > 0:
        pace.stamps[step + 1] = now()
