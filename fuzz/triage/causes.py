"""Experiments that lead from a shrunk failure to others with the same cause.

A free shrinker would do that too, but it also slips into other bugs, by making up situations that
the failure never had: dropping an order turns its cancel into one of an unknown id. So a candidate
here has only features that the failure has, and may fail in another way only after one of a few
rewritings that leave what happens as it was.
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
from twinbook.fuzz.triage.neighbours import fail_together, simplifications
from twinbook.fuzz.triage.triggers import INCIDENTAL, Features
from twinbook.oracle.cases.goal import Goal
from twinbook.oracle.cases.making import CaseMaker
from twinbook.oracle.cases.suspects import Suspect, failure_of
from twinbook.oracle.coverage.features import FORESEEN, Feature
from twinbook.oracle.explain.magnitudes import magnitudes_of
from twinbook.oracle.shrinking.attempts import complexity

_AT_THE_LIMIT = 1 << len(Feature)  # a taker that reaches a price and no further
# Where the engine goes wrong in just the same way, these may differ too.
_INCIDENTAL_IF_ALIKE = (
    Feature.CANCEL | Feature.MOVE | Feature.SAME_PRICE | Feature.NEW_PRICE | Feature.TAIL
    | Feature.MIDDLE | Feature.EXACT_FILL | Feature.SPLITS_MAKER | Feature.IOC
)  # fmt: skip
_IMPLIED = {Feature.MIDDLE: Feature.TAIL, Feature.MARKET: Feature.IOC | _AT_THE_LIMIT}
_NAMES_A_DEAD_ID = Feature.DEAD_ID | Feature.REUSED_ID | Feature.CLEAR
_FEW = 4
_MOST_ATTEMPTS = 300  # it starts from a flow that is nearly minimal


def _are_alike(one: Suspect, other: Suspect) -> bool:
    return one.symptom[:3] == other.symptom[:3] and one.symptom.is_telling


def _could_lie_behind(plainer: Suspect, shrunk: Suspect) -> bool:
    """Whether what goes wrong in the plainer flow could be going wrong in the other as well."""
    if plainer.symptom[:3] == shrunk.symptom[:3]:
        return True
    # If it refused, or made no trade, what it gets wrong when it does act is another matter.
    if shrunk.symptom.kind == "outcome" or shrunk.symptom.how == "none":
        return False
    is_among_them = bool(plainer.groups) and plainer.groups <= shrunk.groups
    return is_among_them or bool(shrunk.groups & {"trade", "waiting"})


def _simplicity(suspect: Suspect) -> tuple[int, ...]:
    return complexity(suspect.flow, suspect.rules)[:2]


class Causes:
    def __init__(self, maker: CaseMaker) -> None:
        self._maker, self._comparison = maker, maker.comparison
        self.meets_a_flake = False
        """Whether a flake strikes in the failure that is being examined."""

    def features(self, flow: Flow, rules: Rules) -> Features:
        """What came of each command, as far as a stream could be kept from doing the same."""
        return self._comparison.classifier.classify(flow, rules).features & FORESEEN

    def roots_of(self, shrunk: Suspect) -> list[Suspect]:
        """The plainest failures that would account for this one, or else itself. If two bugs
        strike in it, there is one for each."""
        found = self._found(shrunk, self._plainer)
        roots = [each for each in found if _simplicity(each) < _simplicity(shrunk)]
        if not roots:
            return [min([shrunk, *found[:1]], key=lambda each: complexity(*each[:2]))]
        plainest, *others = sorted(roots, key=_simplicity)
        return [*self.roots_of(plainest), *others]

    def equivalents_of(self, shrunk: Suspect) -> list[Suspect]:
        """The same failure through other commands."""
        return self._found(shrunk, self._equivalents)

    def _found(
        self, shrunk: Suspect, experiments: Callable[[Suspect, int], Iterable[Suspect]]
    ) -> list[Suspect]:
        found: list[Suspect] = []
        if len(shrunk.flow) <= LONG_CASE:
            allowed = self._all_features(shrunk.flow, shrunk.rules) | INCIDENTAL
            for feature, implied in _IMPLIED.items():
                allowed |= implied * bool(allowed & feature)
            with contextlib.suppress(InputError):  # our book refuses a flood of trades
                found += experiments(shrunk, allowed)
        # Neither an overflow nor a steady failure comes of a bug that is not one.
        return [
            each
            for each in found
            if each.is_steady == shrunk.is_steady and self._large(each) >= self._large(shrunk)
        ]

    def _large(self, suspect: Suspect) -> set[str]:
        limits = self._comparison.subject.scope.limits
        return {each.column for each in magnitudes_of(suspect.flow, limits)}

    def _all_features(self, flow: Flow, rules: Rules) -> int:
        features, prices = self.features(flow, rules).tolist(), flow.rows["price"].tolist()
        held: int = functools.reduce(operator.or_, features, 0)
        for step, each in enumerate(features):
            held |= _AT_THE_LIMIT * bool(each & Feature.CROSSES and prices[step] in prices[:step])
        return held

    def _reduced(self, start: Suspect, allowed: int) -> Suspect:
        allowed |= self._all_features(start.flow, start.rules)
        allowed |= _INCIDENTAL_IF_ALIKE * start.symptom.is_telling

        def admits(flow: Flow, rules: Rules) -> bool:
            is_new = self._all_features(flow, rules) & ~allowed
            return not is_new and rules.allocation == start.rules.allocation

        def accepts(failed: Suspect) -> bool:
            return failed.symptom[:3] == start.symptom[:3]

        return self._maker.shrunk(
            start, Goal(admits, accepts, None, None, _MOST_ATTEMPTS, self.meets_a_flake)
        )

    def _failures(
        self, shrunk: Suspect, flows: Iterable[list[Command]], rules: Rules | None = None
    ) -> Iterator[Suspect]:
        commands, rules = list(shrunk.flow), rules or shrunk.rules
        for rewritten in flows:
            if rewritten != commands or rules != shrunk.rules:
                flow = self._comparison.classifier.admitted(Flow.of(rewritten), rules)
                if failed := failure_of(self._comparison, flow, rules, shrunk):
                    yield failed

    def _plainer(self, shrunk: Suspect, allowed: int) -> Iterator[Suspect]:
        yield self._reduced(shrunk, allowed)
        for failed in (*self._with_plainer_orders(shrunk, allowed), *self._without_a_term(shrunk)):
            yield self._reduced(failed, allowed)
        yield from self._equivalents(shrunk, allowed)

    def _with_plainer_orders(self, shrunk: Suspect, allowed: int) -> Iterator[Suspect]:
        """The same trades, made without stops, icebergs or pro rata, or with a command fewer."""
        commands, rules, found = list(shrunk.flow), shrunk.rules, list[Suspect]()
        is_pro_rata = rules.allocation == Allocation.PRO_RATA
        if allowed & Feature.ICEBERG or is_pro_rata:
            by_time = attrs.evolve(rules, allocation=Allocation.FIFO)
            flows = [rewriting.up_to_the_first_trade(commands, rules)]
            by_time = by_time if self._maker.rules_may_change else rules
            failures = self._failures(shrunk, flows, by_time)
            found += self._within(failures, allowed | Feature.SPLITS_MAKER)
        if shrunk.fields:
            # A wrong trade is often a wrong book, with one more order to trade against.
            flows = [commands[:step] + commands[step + 1 :] for step in range(len(commands) - 1)]
            found += self._within(self._failures(shrunk, flows), allowed)
        if is_pro_rata and shrunk.symptom.kind == "trades":
            # Shares are worked out first, so no bug that follows a trade can have spoiled them.
            found = [each for each in found if _are_alike(each, shrunk)]
        found += self._failures(shrunk, [rewriting.with_stops_unrolled(commands, rules)])
        # One overflow can show in any way at all.
        return (each for each in found if self._large(shrunk) or _could_lie_behind(each, shrunk))

    def _within(self, failures: Iterable[Suspect], allowed: int) -> Iterator[Suspect]:
        return (each for each in failures if not self._all_features(*each[:2]) & ~allowed)

    def _without_a_term(self, shrunk: Suspect) -> Iterator[Suspect]:
        """The same commands with a term or a rule less, if that is not what makes them fail."""
        for simplify in simplifications(shrunk, self._maker.rules_may_change):
            commands, rules = simplify(list(shrunk.flow), shrunk.rules)
            for failed in self._failures(shrunk, [commands], rules):
                hows = {failed.symptom.how, shrunk.symptom.how}
                # Where a trade is prevented, the engine has had to come to its maker all the same.
                allows_trade = rules.self_trade != shrunk.rules.self_trade
                meets_wrongly = allows_trade and (hows <= {"none", "missing"} or hows == {"extra"})
                # An engine that declines a fill-or-kill has not begun to match.
                is_kill = (shrunk.symptom.how, failed.symptom.how) == ("none", "missing")
                if meets_wrongly and failed.symptom.kind == "trades" and len(commands) > 2:
                    yield failed
                elif not is_kill or shrunk.rules.self_trade != SelfTrade.ALLOW:
                    is_alike = _are_alike(failed, shrunk)
                    yield from [failed] * fail_together(
                        self._comparison, shrunk, simplify, is_alike
                    )

    def _equivalents(self, shrunk: Suspect, allowed: int) -> Iterator[Suspect]:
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
        names_dead_id = self.features(shrunk.flow, rules)[-1] & _NAMES_A_DEAD_ID
        is_queue_hidden = "order.id" not in self._comparison.projection.fields
        for failed in self._failures(shrunk, rewriting.ending_in_cancel(commands)):
            is_own = failed.flow.rows["id"][-1] == shrunk.flow.rows["id"][-1]
            is_dead = self.features(*failed[:2])[-1] & Feature.DEAD_ID
            if not is_dead and failed.symptom == shrunk.symptom and failed.symptom.how:
                # An order can be taken out in the same wrong way by any command.
                yield from (self._reduced(failed, allowed), failed._replace(minimal=True))
            elif is_dead and names_dead_id and (is_own or names_dead_id & Feature.CLEAR):
                # An id that was not let go shows to every command that names it.
                is_in_the_past = self._comparison.check(failed.flow[-1:], rules) is None
                yield from [self._reduced(failed, allowed)] if is_in_the_past else ()
            elif is_queue_hidden and len(commands) > _FEW:
                # A queue that is out of sight shows in whichever of its orders is asked for.
                root = self._reduced(failed, allowed)
                yield from [root] if len(root.flow) >= len(commands) - 1 else ()
