"""java.util.Random, draw for draw."""

from typing import Any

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
    return random.state >> (48 - bits) << 32 >> 32  # as a Java int, which has a sign


@inlined
def next_int(random: JavaRandom, bound: int) -> int:
    if bound & (bound - 1) == 0:
        return bound * next_bits(random, 31) >> 31
    while True:
        bits = next_bits(random, 31)
        value = bits % bound
        if bits - value + bound - 1 < 2**31:
            return value


@inlined
def next_long(random: JavaRandom) -> int:
    high, low = next_bits(random, 32), next_bits(random, 32)
    return (high << 32) + low


@inlined
def next_double(random: JavaRandom) -> float:
    return ((next_bits(random, 26) << 27) + next_bits(random, 27)) / 2.0**53


@inlined
def next_bool(random: JavaRandom) -> bool:
    return next_bits(random, 1) != 0


@inlined
def next_pareto(random: JavaRandom, scale: float) -> float:
    return float(scale / next_double(random) ** (1 / 1.5))
