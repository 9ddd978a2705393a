"""Random numbers for compiled code: SplitMix64, and the draws that generators need."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import I64


class Rng:
    state: I64


@inlined
def roll(rng: Rng) -> int:
    """63 random bits."""
    # Unsigned, because numba lets the compiler assume that a signed sum never wraps.
    mixed = np.uint64(rng.state) + np.uint64(0x9E3779B97F4A7C15)
    rng.state = np.int64(mixed)  # type: ignore[assignment]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@inlined
def below(rng: Rng, count: int) -> int:
    return (roll(rng) >> 32) * count >> 31 if count < 1 << 24 else roll(rng) % count


@inlined
def chance(rng: Rng, percent: int) -> bool:
    return percent > 0 and (roll(rng) >> 32) * 100 >> 31 < percent


@inlined
def nudge(rng: Rng) -> int:
    """0 half the time, else one either way."""
    bits = roll(rng)
    return (bits & 1) - (bits >> 1 & 1)


@inlined
def bit_length(value: int) -> int:
    return 64 - leading_zeros(value)  # type: ignore[no-any-return]


@subroutine
def magnitude(rng: Rng, top: int) -> int:
    """A number from 1 to `top`, of any size equally, most often at or next to a round one."""
    power, kind = 1 << below(rng, bit_length(max(top, 1))), below(rng, 8)
    if kind == 0:
        value = 1
        while value <= power // 5:
            value *= 10
    else:
        value = power + below(rng, power - power // 4) if kind <= 2 else power
    return max(1, min(top, value + nudge(rng)))
