"""Which stream is number N of a seed: its profile, its rules and its commands."""

import functools
import itertools
import random
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.records import zeroed
from twinbook.engines.flow import Flow
from twinbook.engines.rules import CONVENTIONS, LARGEST, Rules
from twinbook.engines.scope import Scope
from twinbook.fuzz.streams import scale
from twinbook.fuzz.streams.generator import Recipe, StreamGenerator
from twinbook.fuzz.streams.profiles import (
    DEEP_BOOK,
    EXCHANGE_CORE,
    LONG_RUN,
    PROFILES,
    WAVES,
    held_knobs,
)
from twinbook.fuzz.streams.style import Closing, Cue
from twinbook.fuzz.workloads.small_flows import SmallFlows
from twinbook.oracle.situations.coverage import Trace
from twinbook.oracle.situations.fence import bounds_of, shunned_by

_RANGES: tuple[dict[str, int], ...] = (
    *[{}] * 4,
    {"min_price": 0},
    {"min_price": -(10**18)},
    {"min_price": -LARGEST, "max_price": LARGEST, "max_qty": LARGEST},
    {"min_price": -5, "max_price": 110, "max_qty": 20},
)

_STRETCH_IF_SLOW_TO_RESET = 5
_SCRIPTS = {DEEP_BOOK: scale.deep_book, LONG_RUN: scale.long_run, WAVES: scale.waves}
_NO_CUES = zeroed(Cue, 0)
_SMALL_PROFILES = [name for name, profile in PROFILES.items() if profile.length == 200]


class Stream(NamedTuple):
    flow: Flow
    rules: Rules
    profile: str
    trace: Trace | None = None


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
        self,
        seed: int,
        rules: Rules | None,
        profiles: Sequence[str],
        scope: Scope | None = None,
        deepest: int = scale.HIGHEST_RUNG,
    ) -> None:
        """With no `rules`, each stream has its own. `deepest` is the highest rung of deep books."""
        scope = scope or Scope()
        self._seed, self._limits = seed, scope.limits
        self._generator, self._small_flows = StreamGenerator(), SmallFlows(scope.limits)
        self._settings = [(each, bounds_of(each, scope.limits)) for each in self._choice_of(rules)]
        self._roomy = [
            pair for pair in self._settings if pair[0].max_qty >= Rules().max_qty
        ] or self._settings
        self._shunned = shunned_by(scope.limits)
        self._is_fenced = bool(scope.limits.without or scope.limits.ranges())
        closing = _closing_for(scope)
        self._stretch = _STRETCH_IF_SLOW_TO_RESET if scope.is_slow_to_reset else 1
        self._closes = closing != Closing.NONE
        self._tables = {
            name: each.table(scope.limits.without, closing) for name, each in PROFILES.items()
        }
        self._held, self._deepest = held_knobs(scope.limits.without), deepest
        most = max(PROFILES[name].turns for name in profiles)
        self._rota = [
            (name, turn) for turn in range(most) for name in profiles if turn < PROFILES[name].turns
        ]

    def _choice_of(self, rules: Rules | None) -> Sequence[Rules]:
        if rules:
            return (rules,)
        low, high = self._limits.min_price or -LARGEST, self._limits.max_price or LARGEST
        return [each for each in varied_rules() if each.min_price <= high and low <= each.max_price]

    def stream(
        self, number: int, shunning: Sequence[int] = (), profile: str = "", traced: bool = False
    ) -> Stream:
        """`shunning` has more sets of facts to keep out of, beside those that the limits give.

        A caller that names the `profile` is taken to go through all profiles in turn.
        """
        seed = (self._seed * 0x9E3779B97F4A7C15 + number) * 0xD1342543DE82EF95 % 2**63
        rules, bounds = self._settings[(seed >> 32) * len(self._settings) >> 31]
        name, turn = self._rota[number % len(self._rota)]
        turn += number // len(self._rota) * PROFILES[name].turns
        if profile:
            name, turn = profile, number // len(PROFILES)
        choices, cues, length, closes = (
            self._tables[name],
            _NO_CUES,
            PROFILES[name].length,
            self._closes,
        )
        length *= self._stretch
        if name == EXCHANGE_CORE:
            return Stream(self._small_flows.flow(seed, length, rules, shunning), rules, name)
        if name in _SCRIPTS:
            dice, closes = random.Random(seed), True
            size = scale.size_for(
                turn,
                scale.HIGHEST_RUNG
                if name == LONG_RUN
                else max(0, self._deepest - 3 * (name == WAVES)),
            )
            if size.is_first and len(self._settings) > 1:
                rules, bounds = self._roomy[seed % len(self._roomy)]
            if name == LONG_RUN:
                choices = self._tables["mixed" if size.is_first else dice.choice(_SMALL_PROFILES)]
            cues, length = scale.cues_of(*_SCRIPTS[name](dice, size, bounds), self._held)
        shunned = np.append(self._shunned, shunning) if shunning else self._shunned
        described = traced or self._is_fenced or bool(shunning)
        recipe = Recipe(choices, cues, length, rules, bounds, shunned, described, closes)
        flow, trace = self._generator.generate(seed, recipe)
        return Stream(flow, rules, name, trace)
