"""Which stream is number N of a seed: its profile, its rules and its commands."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from twinbook.engines.flow import Flow
from twinbook.engines.rules import CONVENTIONS, LARGEST, Rules
from twinbook.fuzz.streams.generator import StreamGenerator
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.style import Bounds

_RANGES: tuple[dict[str, int], ...] = (
    *[{}] * 4,
    {"min_price": 0},
    {"min_price": -(10**18)},
    {"min_price": -LARGEST, "max_price": LARGEST, "max_qty": LARGEST},
    {"min_price": -5, "max_price": 110, "max_qty": 20},
)


class Stream(NamedTuple):
    flow: Flow
    rules: Rules
    profile: str


@functools.cache
def varied_rules() -> tuple[Rules, ...]:
    """Every combination of conventions, under each of several ranges."""
    combinations: Any = itertools.product(*CONVENTIONS.values(), _RANGES)
    make = functools.cache(Rules)  # equal rules as one object, which caches find faster
    return tuple(
        make(**dict(zip(CONVENTIONS, conventions, strict=True)), **ranges)
        for *conventions, ranges in combinations
    )


class Schedule:
    def __init__(self, seed: int, rules: Rules | None, profiles: Sequence[str]) -> None:
        """With no `rules`, each stream has its own."""
        self._seed = seed
        self._generator = StreamGenerator()
        self._settings = [
            (each, Bounds(0, LARGEST, each.min_price, each.max_price, each.max_qty))
            for each in ((rules,) if rules else varied_rules())
        ]
        most = max(PROFILES[name].turns for name in profiles)
        self._rota = [
            name for turn in range(most) for name in profiles if turn < PROFILES[name].turns
        ]

    def stream(self, number: int) -> Stream:
        seed = (self._seed * 0x9E3779B97F4A7C15 + number) * 0xD1342543DE82EF95 % 2**63
        rules, bounds = self._settings[(seed >> 32) * len(self._settings) >> 31]
        name = self._rota[number % len(self._rota)]
        profile = PROFILES[name]
        flow = self._generator.generate(seed, profile.table, rules, bounds, profile.length)
        return Stream(flow, rules, name)
