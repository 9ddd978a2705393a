"""Experiments that lead from a shrunk failure to others with the same cause.

Unrestricted shrinking would do that too, but it can also slip into another bug by creating a
situation that the failure never had: dropping an order turns its cancel into a cancel of an unknown
id. So a candidate here may have only features that the failure has. It may fail in a different way
only after one of a few rewritings that do not change what happens in the flow.
"""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterable, Iterator

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Command
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Allocation, Rules, SelfTrade
from twinbook.fuzz.triage import rewriting
from twinbook.fuzz.triage.bugs import LONG_CASE
from twinbook.fuzz.triage.neighbours import extras_of, fail_together, without
from twinbook.fuzz.triage.triggers import INCIDENTAL, features_of
from twinbook.oracle.cases.minimiser import Goal, Minimiser
from twinbook.oracle.cases.reproducer import Reproducer
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.explain.magnitudes import magnitudes_of
from twinbook.oracle.kinds.kind import Component
from twinbook.oracle.shrinking.attempts import complexity

_AT_THE_LIMIT = 1 << len(Feature)  # a taker that reaches a price and no further
# If two failures have just the same symptom, these features may differ too.
_INCIDENTAL_IF_ALIKE = (
    Feature.CANCEL | Feature.MOVE | Feature.SAME_PRICE | Feature.NEW_PRICE | Feature.TAIL
    | Feature.MIDDLE | Feature.EXACT_FILL | Feature.SPLITS_MAKER | Feature.IOC
)  # fmt: skip
_IMPLIED = {Feature.MIDDLE: Feature.TAIL, Feature.MARKET: Feature.IOC | _AT_THE_LIMIT}
_NAMES_A_DEAD_ID = Feature.DEAD_ID | Feature.REUSED_ID | Feature.CLEAR
_FEW = 4
_MOST_ATTEMPTS = 300  # it starts from a flow that is nearly minimal


def _are_alike(one: Reproducer, other: Reproducer) -> bool:
    return one.symptom[:3] == other.symptom[:3] and one.kind.is_distinctive


def _could_lie_behind(plainer: Reproducer, shrunk: Reproducer) -> bool:
    """Whether what goes wrong in the plainer flow could be going wrong in the other as well."""
    if plainer.symptom[:3] == shrunk.symptom[:3]:
        return True
    # A wrong rejection, or a missing trade, is not caused by what the engine does in a trade.
    if shrunk.kind.component is Component.VALIDATION or shrunk.symptom.how == "none":
        return False
    is_among_them = bool(plainer.groups) and plainer.groups <= shrunk.groups
    return is_among_them or bool(shrunk.groups & {"trade", "waiting"})


def _simplicity(failure: Reproducer) -> tuple[int, ...]:
    return complexity(failure.flow, failure.rules)[:2]


class Causes:
    def __init__(self, minimiser: Minimiser, meets_a_flake: bool) -> None:
        """`meets_a_flake` says whether the failure's flow can also trigger a flaky bug."""
        self._minimiser, self._comparison = minimiser, minimiser.comparison
        self._goal = Goal(most_attempts=_MOST_ATTEMPTS, meets_a_flake=meets_a_flake)

    def roots_of(self, shrunk: Reproducer) -> list[Reproducer]:
        """The plainest failures that would explain this one, or else the failure itself. If it
        involves two bugs, there is one for each."""
        found = self._found(shrunk, self._plainer)
        roots = [each for each in found if _simplicity(each) < _simplicity(shrunk)]
        if not roots:
            return [min([shrunk, *found[:1]], key=lambda each: complexity(*each[:2]))]
        plainest, *others = sorted(roots, key=_simplicity)
        return [*self.roots_of(plainest), *others]

    def equivalents_of(self, shrunk: Reproducer) -> list[Reproducer]:
        """The same failure, caused by other commands."""
        return self._found(shrunk, self._equivalents)

    def _found(
        self, shrunk: Reproducer, experiments: Callable[[Reproducer, int], Iterable[Reproducer]]
    ) -> list[Reproducer]:
        found: list[Reproducer] = []
        if len(shrunk.flow) <= LONG_CASE:
            allowed = self._all_features(shrunk.flow, shrunk.rules) | INCIDENTAL
            for feature, implied in _IMPLIED.items():
                allowed |= implied * bool(allowed & feature)
            with contextlib.suppress(InputError):  # our book refuses a flood of trades
                found += experiments(shrunk, allowed)
        # A cause must be as flaky as the failure is, and must need the same large numbers.
        large = self._large(shrunk)
        return [f for f in found if f.is_flaky == shrunk.is_flaky and self._large(f) >= large]

    def _large(self, failure: Reproducer) -> set[str]:
        limits = self._comparison.subject.scope.limits
        return {each.column for each in magnitudes_of(failure.flow, limits)}

    def _all_features(self, flow: Flow, rules: Rules) -> int:
        features, prices = (
            features_of(self._comparison, flow, rules).tolist(),
            flow.rows["price"].tolist(),
        )
        union: int = functools.reduce(operator.or_, features, 0)
        for step, each in enumerate(features):
            union |= _AT_THE_LIMIT * bool(each & Feature.CROSSES and prices[step] in prices[:step])
        return union

    def _reduced(self, start: Reproducer, allowed: int) -> Reproducer:
        allowed |= self._all_features(start.flow, start.rules)
        allowed |= _INCIDENTAL_IF_ALIKE * start.kind.is_distinctive

        def admits(flow: Flow, rules: Rules) -> bool:
            is_new = self._all_features(flow, rules) & ~allowed
            return not is_new and rules.allocation == start.rules.allocation

        def accepts(failed: Reproducer) -> bool:
            return failed.symptom[:3] == start.symptom[:3]

        return self._minimiser.shrunk(start, self._goal._replace(admits=admits, accepts=accepts))

    def _failures(
        self, shrunk: Reproducer, flows: Iterable[list[Command]], rules: Rules | None = None
    ) -> Iterator[Reproducer]:
        commands, rules = list(shrunk.flow), rules or shrunk.rules
        for rewritten in flows:
            if rewritten != commands or rules != shrunk.rules:
                flow = self._comparison.classifier.admitted(Flow.of(rewritten), rules)
                if failed := shrunk.run(self._comparison, flow, rules):
                    yield failed

    def _plainer(self, shrunk: Reproducer, allowed: int) -> Iterator[Reproducer]:
        yield self._reduced(shrunk, allowed)
        for failed in (*self._with_plainer_orders(shrunk, allowed), *self._without_a_term(shrunk)):
            yield self._reduced(failed, allowed)
        yield from self._equivalents(shrunk, allowed)

    def _with_plainer_orders(self, shrunk: Reproducer, allowed: int) -> Iterator[Reproducer]:
        """The same trades, made without stops, icebergs or pro rata, or with a command fewer."""
        commands, rules, found = list(shrunk.flow), shrunk.rules, list[Reproducer]()
        is_pro_rata = rules.allocation == Allocation.PRO_RATA
        if allowed & Feature.ICEBERG or is_pro_rata:
            by_time = attrs.evolve(rules, allocation=Allocation.FIFO)
            flows = [rewriting.up_to_the_first_trade(commands, rules)]
            by_time = by_time if self._minimiser.rules_may_change else rules
            failures = self._failures(shrunk, flows, by_time)
            found += self._within(failures, allowed | Feature.SPLITS_MAKER)
        if shrunk.fields:
            # A wrong trade is often a wrong book, with one more order to trade against.
            flows = [commands[:step] + commands[step + 1 :] for step in range(len(commands) - 1)]
            found += self._within(self._failures(shrunk, flows), allowed)
        if is_pro_rata and shrunk.kind.component is Component.MATCHING:
            # Pro rata shares are worked out first, so a bug after a trade cannot have changed them.
            found = [each for each in found if _are_alike(each, shrunk)]
        found += self._failures(shrunk, [rewriting.with_stops_unrolled(commands, rules)])
        # One overflow can show in any way at all.
        return (each for each in found if self._large(shrunk) or _could_lie_behind(each, shrunk))

    def _within(self, failures: Iterable[Reproducer], allowed: int) -> Iterator[Reproducer]:
        return (each for each in failures if not self._all_features(*each[:2]) & ~allowed)

    def _without_a_term(self, shrunk: Reproducer) -> Iterator[Reproducer]:
        """The same commands without one order term or rule, if that is not what makes them fail."""
        for name in extras_of(shrunk, self._minimiser.rules_may_change):
            commands, rules = without(name, list(shrunk.flow), shrunk.rules)
            for failed in self._failures(shrunk, [commands], rules):
                hows = {failed.symptom.how, shrunk.symptom.how}
                # Even to prevent a self-trade, the engine has to find the right maker first.
                allows_trade = rules.self_trade != shrunk.rules.self_trade
                meets_wrongly = allows_trade and (hows <= {"none", "missing"} or hows == {"extra"})
                # An engine that declines a fill-or-kill has not begun to match.
                is_kill = (shrunk.symptom.how, failed.symptom.how) == ("none", "missing")
                if (
                    meets_wrongly
                    and failed.kind.component is Component.MATCHING
                    and len(commands) > 2
                ):
                    yield failed
                elif not is_kill or shrunk.rules.self_trade != SelfTrade.ALLOW:
                    is_alike = _are_alike(failed, shrunk)
                    if fail_together(self._comparison, shrunk, name, is_alike):
                        yield failed

    def _equivalents(self, shrunk: Reproducer, allowed: int) -> Iterator[Reproducer]:
        commands, rules = list(shrunk.flow), shrunk.rules
        flows = [
            rewriting.with_parts_as_orders(commands),
            rewriting.with_new_order_for_amendment(commands, rules),
            rewriting.with_cancel_for_ioc(commands),
            rewriting.without_duplicate_ids(commands, rules),
            *rewriting.ending_in_reduce(commands, rules),
        ]
        for failed in self._failures(shrunk, flows):
            if _are_alike(failed, shrunk):
                yield self._reduced(failed, allowed)
        names_dead_id = features_of(self._comparison, shrunk.flow, rules)[-1] & _NAMES_A_DEAD_ID
        is_queue_hidden = "order.id" not in self._comparison.projection.fields
        for failed in self._failures(shrunk, rewriting.ending_in_cancel(commands)):
            is_own = failed.flow.rows["id"][-1] == shrunk.flow.rows["id"][-1]
            is_dead = features_of(self._comparison, *failed[:2])[-1] & Feature.DEAD_ID
            if not is_dead and failed.symptom == shrunk.symptom and failed.symptom.how:
                # Any command that removes an order can remove it in the same wrong way.
                yield self._reduced(failed, allowed)
                yield failed._replace(minimal=True).with_magnitudes(self._comparison)
            elif is_dead and names_dead_id and (is_own or names_dead_id & Feature.CLEAR):
                # An id that was never freed shows up in every command that names it.
                is_in_the_past = self._comparison.check(failed.flow[-1:], rules) is None
                yield from [self._reduced(failed, allowed)] if is_in_the_past else ()
            elif is_queue_hidden and len(commands) > _FEW:
                # If the queue is not reported, a bug in it can show in any of its orders.
                root = self._reduced(failed, allowed)
                yield from [root] if len(root.flow) >= len(commands) - 1 else ()
