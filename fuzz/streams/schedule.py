"""Which stream is number N of a seed: its profile, its rules and its commands."""

import functools
import random
from collections.abc import Sequence
from typing import Any, NamedTuple

from twinbook.engines.compiled.records import zeroed
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import CONVENTIONS, LARGEST, Allocation, Rules
from twinbook.engines.model.scope import Limits, Scope
from twinbook.fuzz.streams import id_churn, scale
from twinbook.fuzz.streams.generator import StreamGenerator, StreamSpec
from twinbook.fuzz.streams.profiles import EXCHANGE_CORE, ID_CHURN, LONG_RUN, PROFILES, held_knobs
from twinbook.fuzz.streams.style import KnobChange, StreamEnding
from twinbook.fuzz.workloads.small_flows import SmallFlows
from twinbook.oracle.coverage.bounds import Bounds, avoided_by, bounds_of
from twinbook.oracle.coverage.classifier import Classifier
from twinbook.oracle.coverage.situations import Trace

_RANGES: tuple[dict[str, int], ...] = (
    *[{}] * 4,
    {"min_price": 0},
    {"min_price": -(10**18)},
    {"min_price": -LARGEST, "max_price": LARGEST, "max_qty": LARGEST},
    {"min_price": -5, "max_price": 110, "max_qty": 20},
)

_BATCH_IF_SLOW_TO_RESET = 5
# The profiles that grow: what writes each one's phases, and how many times fewer than a deep book
# its size may double.
_SCRIPTS = {
    "deep-book": (scale.deep_book, 0),
    LONG_RUN: (scale.long_run, 0),
    "waves": (scale.waves, 3),
    "cascades": (scale.cascades, 2),
}
_MOST_DOUBLINGS_PRO_RATA = 3  # each taker costs the length of a queue
_PRO_RATA_ONE_IN = 5
_SETS_OF_RULES = 2048  # for one seed. Each costs about as much to make as 50 commands do to run
_NO_CHANGES = zeroed(KnobChange, 0)
_SMALL_PROFILES = [name for name, profile in PROFILES.items() if profile.length == 200]


class Stream(NamedTuple):
    flow: Flow
    rules: Rules
    profile: str
    trace: Trace | None = None


def _closing_for(scope: Scope) -> StreamEnding:
    if "order.id" in scope.compared:
        return StreamEnding.NONE
    return StreamEnding.SWEEP if "trade.maker" in scope.compared else StreamEnding.ONE_BY_ONE


class Schedule:
    def __init__(
        self,
        seed: int,
        rules: Rules | None,
        profiles: Sequence[str],
        scope: Scope | None = None,
        deepest: int = scale.MOST_DOUBLINGS,
    ) -> None:
        """With no `rules`, each stream has its own. Deep books double in size `deepest` times."""
        scope = scope or Scope()
        self._seed, self._limits = seed, scope.limits
        self._generator, self._small_flows = StreamGenerator(), functools.cache(SmallFlows)
        self._rules, self._classifier = rules, functools.cache(Classifier)
        self._ranges = [ranges for ranges in _RANGES if self._overlaps(Rules().changed(ranges))]
        self._setting = functools.cache(self._drawn_setting)
        # So that rules and limits which exclude each other fail at once.
        self._setting(0, False, scope.limits)
        self._avoided = avoided_by(scope.limits)
        self._has_limits = scope.limits.restricts_commands
        closing = _closing_for(scope)
        self._batch = _BATCH_IF_SLOW_TO_RESET if scope.is_slow_to_reset else 1
        self._closes = closing != StreamEnding.NONE
        self._tables = {
            name: each.table(scope.limits.without, closing) for name, each in PROFILES.items()
        }
        self._held, self._deepest = held_knobs(scope.limits.without), deepest
        lacking = scope.limits.without
        useful = [n for n in profiles if not PROFILES[n].about or set(PROFILES[n].about) - lacking]
        profiles = useful or profiles
        self._small = [name for name in _SMALL_PROFILES if name in profiles] or _SMALL_PROFILES
        most = max(PROFILES[name].weight for name in profiles)
        self._round = [
            (name, nth) for nth in range(most) for name in profiles if nth < PROFILES[name].weight
        ]
        # Its streams are long and seldom find a bug, so they come last in each round.
        self._round.sort(key=lambda each: each[0] == ID_CHURN)
        self._has_churn = ID_CHURN in profiles

    def _overlaps(self, rules: Rules) -> bool:
        ranges = self._limits.ranges()
        low, high = ranges.get("min_price", -LARGEST), ranges.get("max_price", LARGEST)
        return rules.min_price <= high and low <= rules.max_price

    def _drawn_setting(self, number: int, is_large: bool, limits: Limits) -> tuple[Rules, Bounds]:
        """A large stream needs room for its prices and quantities, and time priority."""
        rng = random.Random(f"{self._seed}/{number}")
        drawn: Any = {name: rng.choice(list(values)) for name, values in CONVENTIONS.items()}
        may_be_pro_rata = not is_large and self._limits.has_allocation(Allocation.PRO_RATA)
        is_fifo = not may_be_pro_rata or rng.randrange(_PRO_RATA_ONE_IN)
        drawn["allocation"] = Allocation.FIFO if is_fifo else Allocation.PRO_RATA
        roomy = [r for r in self._ranges if not is_large or r.get("max_qty", LARGEST) == LARGEST]
        rules = self._rules or Rules().changed(drawn | rng.choice(roomy or self._ranges))
        return rules, bounds_of(rules, limits)

    def _size(self, name: str, nth: int) -> scale.Size:
        highest = scale.MOST_DOUBLINGS
        if name != LONG_RUN:
            highest = max(0, self._deepest - _SCRIPTS[name][1])
            if self._rules and self._rules.allocation == Allocation.PRO_RATA:
                highest = min(highest, _MOST_DOUBLINGS_PRO_RATA)
        return scale.size_for(scale.skip_ahead(nth) if self._has_churn else nth, highest)

    def _seed_and_setting(self, number: int) -> tuple[int, int]:
        seed = (self._seed * 0x9E3779B97F4A7C15 + number) * 0xD1342543DE82EF95 % 2**63
        return seed, 0 if self._rules else (seed >> 32) * _SETS_OF_RULES >> 31

    def allocation_of(self, number: int, profile: str = "") -> Allocation:
        """The allocation in a stream's rules. For a profile that grows, that of most streams."""
        name = profile or self._round[number % len(self._round)][0]
        is_large = name in _SCRIPTS or name == ID_CHURN
        rules, _ = self._setting(self._seed_and_setting(number)[1], is_large, self._limits)
        return rules.allocation

    def stream(
        self,
        number: int,
        avoided: Sequence[int] = (),
        profile: str = "",
        traced: bool = False,
        within: Limits | None = None,
    ) -> Stream:
        """No command has a set of features in `avoided`, or goes outside the ranges of `within`.
        Both are in addition to the engine's limits.

        A caller that names the `profile` is taken to go through all profiles in turn.
        """
        seed, setting = self._seed_and_setting(number)
        limits = self._limits.then(within) if within else self._limits
        rules, bounds = self._setting(setting, False, limits)
        name, nth = self._round[number % len(self._round)]
        nth += number // len(self._round) * PROFILES[name].weight
        if profile:
            name, nth = profile, number // len(PROFILES)
        choices, changes, closes = self._tables[name], _NO_CHANGES, self._closes
        length = PROFILES[name].length * self._batch
        if name == EXCHANGE_CORE:
            flow = self._small_flows(limits).flow(seed, length, rules, avoided)
            return Stream(flow, rules, name)
        if name == ID_CHURN:
            rules, bounds = self._setting(setting, True, limits)
            flow = id_churn.stream(seed, nth, self._deepest, bounds, limits.without)
            return Stream(self._classifier(limits).admitted(flow, rules, avoided), rules, name)
        if name in _SCRIPTS:
            rng, closes = random.Random(seed), True
            size = self._size(name, nth)
            if size.is_first or size.doublings > _MOST_DOUBLINGS_PRO_RATA:
                rules, bounds = self._setting(setting, True, limits)
            if name == LONG_RUN:
                choices = self._tables["mixed" if size.is_first else rng.choice(self._small)]
            script, _ = _SCRIPTS[name]
            changes, length = scale.knob_changes(*script(rng, size, bounds), self._held)
        sets = avoided_by(self._limits, *avoided) if avoided else self._avoided
        described = traced or self._has_limits or bool(avoided or within)
        spec = StreamSpec(choices, changes, length, rules, bounds, sets, described, traced, closes)
        flow, trace = self._generator.generate(seed, spec)
        return Stream(flow, rules, name, trace)
