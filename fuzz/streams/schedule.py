"""Which stream is number N of a seed: its profile, its rules and its commands."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.flow import Flow
from twinbook.engines.rules import CONVENTIONS, LARGEST, Rules
from twinbook.engines.scope import Scope
from twinbook.fuzz.streams.generator import Recipe, StreamGenerator
from twinbook.fuzz.streams.profiles import EXCHANGE_CORE, PROFILES
from twinbook.fuzz.streams.style import Closing
from twinbook.fuzz.workloads.small_flows import SmallFlows
from twinbook.oracle.situations.fence import bounds_of, shunned_by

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


def _closing_for(scope: Scope) -> Closing:
    if "order.id" in scope.compared:
        return Closing.NONE
    return Closing.SWEEP if "trade.maker" in scope.compared else Closing.NIBBLE


class Schedule:
    def __init__(
        self, seed: int, rules: Rules | None, profiles: Sequence[str], scope: Scope | None = None
    ) -> None:
        """With no `rules`, each stream has its own."""
        scope = scope or Scope()
        self._seed, self._limits = seed, scope.limits
        self._generator, self._small_flows = StreamGenerator(), SmallFlows(scope.limits)
        self._settings = [(each, bounds_of(each, scope.limits)) for each in self._choice_of(rules)]
        self._shunned = shunned_by(scope.limits)
        self._is_fenced = bool(scope.limits.without or scope.limits.ranges())
        closing = _closing_for(scope)
        self._closes = closing != Closing.NONE
        self._tables = {
            name: PROFILES[name].table(scope.limits.without, closing) for name in profiles
        }
        most = max(PROFILES[name].turns for name in profiles)
        self._rota = [
            name for turn in range(most) for name in profiles if turn < PROFILES[name].turns
        ]

    def _choice_of(self, rules: Rules | None) -> Sequence[Rules]:
        if rules:
            return (rules,)
        low, high = self._limits.min_price or -LARGEST, self._limits.max_price or LARGEST
        return [each for each in varied_rules() if each.min_price <= high and low <= each.max_price]

    def stream(self, number: int, shunning: Sequence[int] = (), profile: str = "") -> Stream:
        """`shunning` has more sets of facts to keep out of, beside those that the limits give."""
        seed = (self._seed * 0x9E3779B97F4A7C15 + number) * 0xD1342543DE82EF95 % 2**63
        rules, bounds = self._settings[(seed >> 32) * len(self._settings) >> 31]
        name = profile or self._rota[number % len(self._rota)]
        if name == EXCHANGE_CORE:
            return Stream(
                self._small_flows.flow(seed, PROFILES[name].length, rules, shunning), rules, name
            )
        shunned = np.append(self._shunned, shunning) if shunning else self._shunned
        described = self._is_fenced or bool(shunning)
        recipe = Recipe(
            self._tables[name],
            PROFILES[name].length,
            rules,
            bounds,
            shunned,
            described,
            self._closes,
        )
        flow, _ = self._generator.generate(seed, recipe)
        return Stream(flow, rules, name)
