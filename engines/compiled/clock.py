"""Timing commands from inside compiled code."""

import time
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from twinbook.engines.compiled.intrinsics import llvm_for
from twinbook.engines.compiled.jit import inlined


def now() -> int:
    """Nanoseconds on the monotonic clock."""
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC)


@llvm_for(now, types.int64)
def _emit_now(context: Any, builder: Any) -> Any:
    word, int32 = ir.IntType(64), ir.IntType(32)
    timespec = cgutils.alloca_once(builder, ir.LiteralStructType([word, word]))
    kind = ir.FunctionType(int32, [int32, timespec.type])
    clock_gettime = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
    builder.call(clock_gettime, [int32(time.CLOCK_MONOTONIC), timespec])
    seconds, nanoseconds = cgutils.unpack_tuple(builder, builder.load(timespec), 2)
    return builder.add(builder.mul(seconds, word(10**9)), nanoseconds)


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
