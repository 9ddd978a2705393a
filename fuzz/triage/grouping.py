"""Decides, by experiment, which of the bugs found so far is behind a failure."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Allocation, Rules
from twinbook.fuzz.triage.avoidance import SUMMARIES, UsualCommands, is_pervasive
from twinbook.fuzz.triage.bugs import LONG_CASE, WHOLLY_COMPARED, Bug, Variant
from twinbook.fuzz.triage.causes import Causes
from twinbook.fuzz.triage.triggers import NO_FEATURES, ROUTINE, Features, Trigger, holding
from twinbook.oracle.cases.goal import Goal
from twinbook.oracle.cases.making import CaseMaker
from twinbook.oracle.cases.suspects import (
    Suspect,
    failure_of,
    large_numbers,
    needs_ignoring,
    numbers_of,
    shape,
)
from twinbook.oracle.compare.symptom import ignoring_only
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.explain.magnitudes import magnitudes_of

_RUNS_TO_PASS, _COMMANDS_TO_PASS = 30, 20_000
_QUICK_TO_SHRINK = 256


class Grouper:
    def __init__(
        self, maker: CaseMaker, bugs: list[Bug], usual: Callable[[], UsualCommands]
    ) -> None:
        self._maker, self._bugs, self._usual = maker, bugs, usual
        self.causes = Causes(maker)

    def variants(self) -> Iterator[tuple[Bug, Variant]]:
        bugs = (bug for bug in self._bugs if not bug.convention)
        return ((bug, variant) for bug in bugs for variant in bug.variants)

    def recognised(self, suspect: Suspect, features: Features) -> Bug | None:
        """The bug that a failure can be put down to without being shrunk.

        Now and then it is shrunk all the same, since two bugs can look alike from here. It always
        is before it is excused as a known bug or a hang, unless it has features that never pass.
        """
        comparison = self._maker.comparison
        for bug, variant in self.variants():
            if not variant.could_be_in(suspect, features):
                continue
            if comparison.projection.fields & set(variant.ignored):
                continue
            trigger, is_steady = variant.trigger, variant.shrunk.is_steady
            is_sure = (
                bug.is_studied and trigger.is_sufficient and trigger.holds_for(int(features[-1]))
            )
            is_excuse = bug.finding.case.known or variant.is_slow
            is_excuse &= len(variant.features) <= _QUICK_TO_SHRINK
            is_rechecked = _is_power_of_four(variant.sightings + 1)
            if is_steady and (is_rechecked or (is_excuse and not is_sure)):
                variant.sightings += is_rechecked
                return None
            variant.seen_in(features)
            return bug
        return None

    def with_steadiness(self, suspect: Suspect, features: Features) -> Suspect:
        """One that looks like a flake is played again until it passes, if it will."""
        flakes = (variant for _, variant in self.variants() if not variant.shrunk.is_steady)
        as_flake = suspect._replace(is_steady=False)
        if suspect.is_steady and any(flake.could_be_in(as_flake, features) for flake in flakes):
            runs = range(min(_RUNS_TO_PASS, _COMMANDS_TO_PASS // len(features)))
            if any(self._maker.comparison.check(*suspect[:2]) is None for _ in runs):
                return as_flake
        return suspect

    def variant(self, shrunk: Suspect, passed: Features = NO_FEATURES) -> Variant:
        features, ignored = (
            self.causes.features(*shrunk[:2]),
            needs_ignoring(self._maker.comparison, shrunk),
        )
        magnitudes = large_numbers(self._maker.comparison, shrunk)
        trigger = Trigger.of(features, passed)
        allocations = self._allocations(shrunk)
        return Variant(
            shrunk, shape(shrunk.flow), features, magnitudes, trigger, allocations, ignored
        )

    def _allocations(self, shrunk: Suspect) -> frozenset[str]:
        def fails_under(allocation: str) -> bool:
            rules = shrunk.rules.changed({"allocation": allocation})
            return failure_of(self._maker.comparison, shrunk.flow, rules, shrunk) is not None

        if not self._maker.rules_may_change or len(shrunk.flow) > LONG_CASE:
            return frozenset(Allocation)
        return frozenset(a for a in Allocation if a == shrunk.rules.allocation or fails_under(a))

    def shrunk(self, suspect: Suspect, features: Features) -> Variant:
        """Shrink while keeping all that sets a failure apart from those that look like it.

        A long flow is full of chances to meet another bug, and a free shrinker would slip into one.
        """
        alike = [variant for _, variant in self.variants() if variant.looks_like(suspect)]
        lacking, passed, rules_now = 0, [features[:-1][:WHOLLY_COMPARED]], suspect.rules
        for variant in alike:
            lacks = (each & ~int(features[-1]) for each in variant.trigger.alternatives)
            lacking |= min(lacks, key=int.bit_count) & ~ROUTINE
        limits = self._maker.comparison.subject.scope.limits

        def note(flow: Flow, rules: Rules) -> None:
            if len(flow) <= WHOLLY_COMPARED and rules == rules_now:
                passed.append(self.causes.features(flow, rules))

        def stays_apart(failed: Suspect) -> bool:
            is_like = failed.symptom.is_like(suspect.symptom)
            return is_like and not self.causes.features(*failed[:2])[-1] & lacking

        def is_known(failed: Suspect) -> bool:
            nonlocal rules_now
            rules_now = failed.rules
            form = shape(failed.flow) if len(failed.flow) <= LONG_CASE else None
            same = [each for each in alike if each.shape == form and not each.magnitudes]
            if not failed.symptom.is_telling:
                same = [v for v in same if numbers_of(v.shrunk.flow) == numbers_of(failed.flow)]
            return bool(same) and not magnitudes_of(failed.flow, limits)

        # A case that also set off another bug would show neither clearly.
        triggers = (
            each
            for variant in (bug.variants[0] for bug in self._bugs)
            if variant not in alike and not variant.magnitudes and not variant.is_long
            for each in variant.trigger.alternatives
        )
        unmet = [each for each in triggers if each & ~ROUTINE and not holding(features, each).any()]

        allocation = suspect.rules.allocation
        keeps_allocation = any(allocation not in variant.allocations for variant in alike)

        def meets_no_other(flow: Flow, rules: Rules) -> bool:
            features = self.causes.features(flow, rules)
            is_met = any(holding(features, each).any() for each in unmet)
            return not is_met and (rules.allocation == allocation or not keeps_allocation)

        admits = meets_no_other if unmet or keeps_allocation else None
        flakes = (bug.variants[0] for bug in self._bugs if not bug.variants[0].shrunk.is_steady)
        meets_a_flake = any(flake.is_met_in(features) for flake in flakes)
        self.causes.meets_a_flake = meets_a_flake
        goal = Goal(admits, None, is_known, note, meets_a_flake=meets_a_flake)
        accepts = stays_apart if lacking and suspect.is_steady else None
        shrunk = self._maker.shrunk(suspect, goal._replace(accepts=accepts))
        apart = self.variant(shrunk, np.concatenate(passed))
        if not accepts or not shrunk.minimal or self.known(apart):
            return apart
        # What set it apart may have been of no account. Then both fail on shared features.
        shrunk = self._maker.shrunk(shrunk, goal)
        free = self.variant(shrunk, np.concatenate(passed))
        apart.trigger.add_passes(free.trigger.passed)
        if not (known := self.known(free)):
            return free
        trigger, needs = known[1].trigger, known[1].acts
        # Where the symptom tells, a shrunk case may name a dead id only for want of any order.
        needs &= ~(Feature.DEAD_ID | Feature.UNKNOWN_ID) if suspect.symptom.is_telling else needs
        is_covered = trigger.could_cover(apart.trigger) or (
            not trigger.is_sufficient and apart.acts & needs == needs
        )
        return free if is_covered else apart

    def known(self, new: Variant) -> tuple[Bug, Variant] | None:
        for bug, variant in self.variants():
            # What has only shown in the wake of a bug may have a cause of its own without it.
            is_in_its_wake = variant.ignored and variant is not bug.variants[0]
            if variant.is_same_as(new) and (new.ignored or not is_in_its_wake):
                return bug, variant
        return None

    def roots(self, shrunk: Variant) -> list[Variant]:
        """The plainest failures that would account for it, or else itself."""
        return self._linked(shrunk, self.causes.roots_of(shrunk.shrunk)) or [shrunk]

    def equivalents(self, root: Variant) -> list[Variant]:
        return self._linked(root, self.causes.equivalents_of(root.shrunk))

    def _linked(self, variant: Variant, found: list[Suspect]) -> list[Variant]:
        linked = (self.variant(each, variant.trigger.passed) for each in found)
        return [each for each in linked if not self._outlasts(variant, self.bug_behind(each))]

    def study(self, bugs: Iterable[Bug]) -> None:
        """Learn of each saved case what finding it would have taught."""
        for bug in [bug for bug in bugs if not bug.is_studied]:
            first, bug.is_studied = bug.variants[0], True
            if not first.is_long and not bug.convention:
                with ignoring_only(self._maker.comparison, first.ignored):
                    first.trigger.add_passes(self._passes_near(first.shrunk))
                    bug.add_variants(self.equivalents(first))

    def _passes_near(self, shrunk: Suspect) -> Features:
        passed = [NO_FEATURES]
        goal = Goal(passed=lambda *played: passed.append(self.causes.features(*played)))
        self._maker.shrunk(shrunk, goal)
        return np.concatenate(passed)

    def _outlasts(self, new: Variant, bug: Bug | None) -> bool:
        """Whether it fails just the same with all that the bug spoils left uncompared. A bug in
        every trade shows in any plainer flow, whatever the cause of this one."""
        if not bug or not bug.ignorable or new.acts & Feature.STOP or new.magnitudes or new.ignored:
            return False
        comparison, shrunk = self._maker.comparison, new.shrunk
        with ignoring_only(comparison, bug.ignorable):
            seen = failure_of(comparison, shrunk.flow, shrunk.rules, shrunk)
        is_other = shrunk.symptom[:3] != bug.variants[0].shrunk.symptom[:3]
        return is_other and seen is not None and seen.symptom == shrunk.symptom

    def bug_behind(self, new: Variant) -> Bug | None:
        if known := self.known(new):
            return known[0]
        for bug, variant in self.variants():
            if any(
                ours.is_like(theirs) for ours in new.magnitudes for theirs in variant.magnitudes
            ):
                return bug
            if variant.differs_only_in_numbers(new) or new.is_immediate_form_of(variant):
                return bug
        bugs = (bug for bug in self._bugs if not bug.convention)
        return next((bug for bug in bugs if self._follows_from(bug, new)), None)

    def _follows_from(self, bug: Bug, new: Variant) -> bool:
        """Whether the bug strikes in a minimal case, and leaves wrong what could cause the rest."""
        first, symptom = bug.variants[0], new.shrunk.symptom
        strikes = [first.trigger.holds_for(features) for features in new.features.tolist()]
        if not first.shrunk.is_steady:
            # A flake that leaves the book wrong can show in anything afterwards.
            spoils_the_book = bool(first.shrunk.fields) and not bug.ignorable
            is_met = any(strikes) or bool(new.acts & (Feature.STOP | Feature.ICEBERG))
            return spoils_the_book and is_met and not new.shrunk.is_steady
        if not (_is_in_summaries(first) and new.ignores(first)):
            return False
        if is_pervasive(bug, self._usual()):
            return False
        if _is_in_summaries(new):
            return any(strikes)
        # A wrong total or count can lose or strand a level, but changes no order and no id.
        is_apart = symptom.kind == "orders" and symptom.how != "missing"
        return any(strikes[:-1]) and not is_apart and not new.features[-1] & Feature.DEAD_ID


def _is_in_summaries(variant: Variant) -> bool:
    return bool(variant.shrunk.groups) and variant.shrunk.groups <= SUMMARIES


def _is_power_of_four(number: int) -> bool:
    return number.bit_count() == 1 and number.bit_length() % 2 == 1
