"""java.util.Random, draw for draw."""

from typing import Any

import numpy as np

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I64, zeroed

_MULTIPLIER = 0x5DEECE66D
_MASK = 2**48 - 1


class JavaRandom:
    state: I64


def java_random(seed: int) -> Any:
    """An array of one generator, which is how a kernel takes it."""
    holder = zeroed(JavaRandom, 1)
    holder["state"] = (seed ^ _MULTIPLIER) & _MASK
    return holder


@inlined
def next_bits(random: JavaRandom, bits: int) -> int:
    random.state = ((random.state * _MULTIPLIER & _MASK) + 11) & _MASK
    return np.int64(np.int32(random.state >> (48 - bits)))  # type: ignore[return-value]


@inlined
def next_int(random: JavaRandom, bound: int) -> int:
    if bound & (bound - 1) == 0:
        return bound * next_bits(random, 31) >> 31
    while True:
        bits = next_bits(random, 31)
        value = np.int64(np.uint32(bits) % np.uint32(bound))
        if bits - value + bound - 1 < 2**31:
            return value  # type: ignore[return-value]


@inlined
def next_long(random: JavaRandom) -> int:
    high, low = next_bits(random, 32), next_bits(random, 32)
    return (high + (low >> 32)) << 32 | low & 0xFFFFFFFF  # (high << 32) + low, wrapped


@inlined
def next_double(random: JavaRandom) -> float:
    return ((next_bits(random, 26) << 27) + next_bits(random, 27)) / 2.0**53


@inlined
def next_bool(random: JavaRandom) -> bool:
    return next_bits(random, 1) != 0


@inlined
def next_pareto(random: JavaRandom, scale: float) -> float:
    return float(scale / next_double(random) ** (1 / 1.5))
