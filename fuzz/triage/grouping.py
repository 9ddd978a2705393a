"""Decides, by experiment, which of the bugs found so far is behind a failure."""

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Allocation, Rules
from twinbook.fuzz.triage.avoidance import SUMMARIES, UsualCommands, is_pervasive
from twinbook.fuzz.triage.bugs import LONG_CASE, WHOLLY_COMPARED, Bug, Variant
from twinbook.fuzz.triage.causes import Causes
from twinbook.fuzz.triage.triggers import (
    NO_FEATURES,
    ROUTINE,
    Features,
    Trigger,
    features_of,
    holding,
)
from twinbook.oracle.cases.minimiser import Goal, Minimiser
from twinbook.oracle.cases.reproducer import Reproducer, numbers_of, shape
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.explain.magnitudes import magnitudes_of
from twinbook.oracle.kinds.kind import Component

_RUNS_TO_PASS, _COMMANDS_TO_PASS = 30, 20_000
_QUICK_TO_SHRINK = 256


class Grouper:
    def __init__(
        self, minimiser: Minimiser, bugs: list[Bug], usual: Callable[[], UsualCommands]
    ) -> None:
        self._minimiser, self._bugs, self._usual = minimiser, bugs, usual
        self._comparison = minimiser.comparison
        self.features = functools.partial(features_of, minimiser.comparison)

    def meets_a_flake(self, features: Features) -> bool:
        """Whether a flow with these features can trigger a flaky bug."""
        return any(b.first.shrunk.is_flaky and b.first.is_met_in(features) for b in self._bugs)

    def variants(self) -> Iterator[tuple[Bug, Variant]]:
        bugs = (bug for bug in self._bugs if not bug.convention)
        return ((bug, variant) for bug in bugs for variant in bug.variants)

    def recognised(self, failure: Reproducer, features: Features) -> Bug | None:
        """The bug that a failure can be attributed to without being shrunk.

        Two bugs can look alike before shrinking, so now and then this returns None anyway. It does
        so for every known bug or hang, unless the failure has features that have never passed.
        """
        for bug, variant in self.variants():
            if not variant.could_be_in(failure, features):
                continue
            if self._comparison.projection.fields & set(variant.ignored):
                continue
            trigger, last = variant.trigger, int(features[-1])
            is_sure = bug.is_studied and trigger.is_sufficient and trigger.holds_for(last)
            needs_proof = bug.finding.case.known or variant.shrunk.kind.is_slow
            needs_proof &= len(variant.features) <= _QUICK_TO_SHRINK
            is_rechecked = _is_power_of_four(variant.sightings + 1)
            if not variant.shrunk.is_flaky and (is_rechecked or (needs_proof and not is_sure)):
                variant.sightings += is_rechecked
                return None
            variant.seen_in(features)
            return bug
        return None

    def with_flakiness(self, failure: Reproducer, features: Features) -> Reproducer:
        """A failure that looks like a flaky bug is played again, to see whether it ever passes."""
        flakes = (variant for _, variant in self.variants() if variant.shrunk.is_flaky)
        as_flake = failure._replace(is_flaky=True)
        if not failure.is_flaky and any(flake.could_be_in(as_flake, features) for flake in flakes):
            runs = range(min(_RUNS_TO_PASS, _COMMANDS_TO_PASS // len(features)))
            if any(self._comparison.check(*failure[:2]) is None for _ in runs):
                return as_flake
        return failure

    def variant(self, shrunk: Reproducer, passed: Features = NO_FEATURES) -> Variant:
        features, ignored = self.features(*shrunk[:2]), shrunk.needs_ignoring(self._comparison)
        trigger, allocations = Trigger.of(features, passed), self._allocations(shrunk)
        return Variant(shrunk, shape(shrunk.flow), features, trigger, allocations, ignored)

    def _allocations(self, shrunk: Reproducer) -> frozenset[str]:
        def fails_under(allocation: str) -> bool:
            rules = shrunk.rules.changed({"allocation": allocation})
            return shrunk.run(self._comparison, shrunk.flow, rules) is not None

        if not self._minimiser.rules_may_change or len(shrunk.flow) > LONG_CASE:
            return frozenset(Allocation)
        return frozenset(a for a in Allocation if a == shrunk.rules.allocation or fails_under(a))

    def shrunk(self, failure: Reproducer, features: Features, meets_a_flake: bool) -> Variant:
        """Shrink a failure, keeping whatever sets it apart from the variants that look like it.

        A long flow has many chances to meet another bug, and shrinking could slip into that one.
        """
        alike = [variant for _, variant in self.variants() if variant.looks_like(failure)]
        lacking, passed, rules_now = 0, [features[:-1][:WHOLLY_COMPARED]], failure.rules
        for variant in alike:
            lacks = (each & ~int(features[-1]) for each in variant.trigger.alternatives)
            lacking |= min(lacks, key=int.bit_count) & ~ROUTINE
        limits = self._comparison.subject.scope.limits

        def note(flow: Flow, rules: Rules) -> None:
            if len(flow) <= WHOLLY_COMPARED and rules == rules_now:
                passed.append(self.features(flow, rules))

        def stays_apart(failed: Reproducer) -> bool:
            is_like = failed.symptom.is_like(failure.symptom)
            return is_like and not self.features(*failed[:2])[-1] & lacking

        def is_known(failed: Reproducer) -> bool:
            nonlocal rules_now
            rules_now = failed.rules
            form = shape(failed.flow) if len(failed.flow) <= LONG_CASE else None
            same = [each for each in alike if each.shape == form and not each.magnitudes]
            if not failed.kind.is_distinctive:
                same = [v for v in same if numbers_of(v.shrunk.flow) == numbers_of(failed.flow)]
            return bool(same) and not magnitudes_of(failed.flow, limits)

        # A case that also triggered another bug would show neither clearly.
        triggers = (
            each
            for variant in (bug.first for bug in self._bugs)
            if variant not in alike and not variant.magnitudes and not variant.is_long
            for each in variant.trigger.alternatives
        )
        unmet = [each for each in triggers if each & ~ROUTINE and not holding(features, each).any()]

        allocation = failure.rules.allocation
        keeps_allocation = any(allocation not in variant.allocations for variant in alike)

        def meets_no_other(flow: Flow, rules: Rules) -> bool:
            features = self.features(flow, rules)
            is_met = any(holding(features, each).any() for each in unmet)
            return not is_met and (rules.allocation == allocation or not keeps_allocation)

        admits = meets_no_other if unmet or keeps_allocation else None
        goal = Goal(admits, None, is_known, note, meets_a_flake=meets_a_flake)
        accepts = stays_apart if lacking and not failure.is_flaky else None
        shrunk = self._minimiser.shrunk(failure, goal._replace(accepts=accepts))
        apart = self.variant(shrunk, np.concatenate(passed))
        if not accepts or not shrunk.minimal or self.known(apart):
            return apart
        # What set it apart may not matter, so shrink on without keeping it.
        shrunk = self._minimiser.shrunk(shrunk, goal)
        free = self.variant(shrunk, np.concatenate(passed))
        apart.trigger.add_passes(free.trigger.passed)
        if not (known := self.known(free)):
            return free
        trigger, needs = known[1].trigger, known[1].actions
        # With a distinctive symptom, a case may name a dead id only because it has no live one.
        needs &= ~(Feature.DEAD_ID | Feature.UNKNOWN_ID) if failure.kind.is_distinctive else needs
        is_covered = trigger.could_cover(apart.trigger) or (
            not trigger.is_sufficient and apart.actions & needs == needs
        )
        return free if is_covered else apart

    def known(self, new: Variant) -> tuple[Bug, Variant] | None:
        for bug, variant in self.variants():
            # A variant that was seen only behind another bug may have a different cause on its own.
            is_behind_another = variant.ignored and variant is not bug.first
            if variant.is_same_as(new) and (new.ignored or not is_behind_another):
                return bug, variant
        return None

    def roots(self, shrunk: Variant, causes: Causes) -> list[Variant]:
        """The plainest failures that would explain it, or else the failure itself."""
        return self._linked(shrunk, causes.roots_of(shrunk.shrunk)) or [shrunk]

    def equivalents(self, root: Variant, causes: Causes) -> list[Variant]:
        return self._linked(root, causes.equivalents_of(root.shrunk))

    def _linked(self, variant: Variant, found: list[Reproducer]) -> list[Variant]:
        linked = (self.variant(each, variant.trigger.passed) for each in found)
        return [each for each in linked if not self._fails_without(variant, self.bug_behind(each))]

    def study(self, bugs: Iterable[Bug]) -> None:
        """Run the experiments on saved cases that would have been run when they were found."""
        for bug in [bug for bug in bugs if not bug.is_studied]:
            first, bug.is_studied = bug.first, True
            if not first.is_long and not bug.convention:
                with self._comparison.ignoring(first.ignored):
                    first.trigger.add_passes(self._passes_near(first.shrunk))
                    causes = Causes(self._minimiser, self.meets_a_flake(first.features))
                    bug.add_variants(self.equivalents(first, causes))

    def _passes_near(self, shrunk: Reproducer) -> Features:
        passed = [NO_FEATURES]
        goal = Goal(passed=lambda *played: passed.append(self.features(*played)))
        self._minimiser.shrunk(shrunk, goal)
        return np.concatenate(passed)

    def _fails_without(self, new: Variant, bug: Bug | None) -> bool:
        """Whether it fails in the same way when the bug's fields are ignored. If so, the bug is not
        its cause. A bug in every trade, for example, shows in any plainer flow."""
        is_plain = not (new.actions & Feature.STOP or new.magnitudes or new.ignored)
        if not (bug and bug.ignorable and is_plain):
            return False
        with self._comparison.ignoring(bug.ignorable):
            seen = new.shrunk.rerun(self._comparison)
        is_other = new.shrunk.symptom[:3] != bug.first.shrunk.symptom[:3]
        return is_other and seen is not None and seen.symptom == new.shrunk.symptom

    def bug_behind(self, new: Variant) -> Bug | None:
        if known := self.known(new):
            return known[0]
        for bug, variant in self.variants():
            if any(a.is_like(b) for a in new.magnitudes for b in variant.magnitudes):
                return bug
            if variant.differs_only_in_numbers(new) or new.is_immediate_form_of(variant):
                return bug
        bugs = (bug for bug in self._bugs if not bug.convention)
        return next((bug for bug in bugs if self._follows_from(bug, new)), None)

    def _follows_from(self, bug: Bug, new: Variant) -> bool:
        """Whether a minimal case triggers the bug, whose damage could then explain its failure."""
        first, shrunk = bug.first, new.shrunk
        triggered = [first.trigger.holds_for(features) for features in new.features.tolist()]
        if first.shrunk.is_flaky:
            # A flaky bug that leaves the book wrong can show in any later answer.
            damages_book = bool(first.shrunk.fields) and not bug.ignorable
            is_met = any(triggered) or bool(new.actions & (Feature.STOP | Feature.ICEBERG))
            return damages_book and is_met and new.shrunk.is_flaky
        if not (_is_in_summaries(first) and new.ignores(first)) or is_pervasive(bug, self._usual()):
            return False
        if _is_in_summaries(new):
            return any(triggered)
        # A wrong total or count can lose or strand a level, but changes no order and no id.
        is_apart = shrunk.kind.component is Component.QUEUES and shrunk.symptom.how != "missing"
        return any(triggered[:-1]) and not is_apart and not new.features[-1] & Feature.DEAD_ID


def _is_in_summaries(variant: Variant) -> bool:
    return bool(variant.shrunk.groups) and variant.shrunk.groups <= SUMMARIES


def _is_power_of_four(number: int) -> bool:
    return number.bit_count() == 1 and number.bit_length() % 2 == 1
