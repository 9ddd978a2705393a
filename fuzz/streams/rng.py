"""Random numbers for compiled code: SplitMix64, and the draws that generators need."""

from twinbook.engines.compiled.intrinsics import bit_length, unsigned_shift, wrapped
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import I64

_STEP, _FIRST_FACTOR, _SECOND_FACTOR = map(
    wrapped, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


class Rng:
    state: I64


@inlined
def roll(rng: Rng) -> int:
    """63 random bits."""
    mixed = rng.state = rng.state + _STEP
    mixed = (mixed ^ unsigned_shift(mixed, 30)) * _FIRST_FACTOR
    mixed = (mixed ^ unsigned_shift(mixed, 27)) * _SECOND_FACTOR
    return unsigned_shift(mixed ^ unsigned_shift(mixed, 31), 1)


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
