"""Drives the shrinker: says whether each flow that it proposes still shows the same failure."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from attrs import frozen

from twinbook.engines.compiled.codes import Op
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.reproducer import Reproducer
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.symptom import Symptom, observe
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.kinds.kind import FLAKY_RUNS, MOST_REPEATED_COMMANDS
from twinbook.oracle.shrinking.fewer_commands import SHORT
from twinbook.oracle.shrinking.shrinker import shrink
from twinbook.oracle.verdict.budget import GRACE_SECONDS, TimeBudget

_RUNS_BESIDE_A_FLAKE = 6


class Goal(NamedTuple):
    """What a shrink looks for. By default, that is the simplest flow that fails in the same way."""

    admits: Callable[[Flow, Rules], bool] | None = None  # no other flow is played
    accepts: Callable[[Reproducer], bool] | None = None  # replaces the test for the same failure
    until: Callable[[Reproducer], bool] | None = None  # such a failure ends the shrink early
    passed: Callable[[Flow, Rules], None] | None = None  # is called with each flow that passes
    most_attempts: float = math.inf
    meets_a_flake: bool = False  # a flaky bug may show too, so one failing run proves nothing


class _StopShrinking(Exception):
    pass


@frozen
class Minimiser:
    comparison: Comparison
    seconds: float
    rules_may_change: bool
    budget: TimeBudget

    def shrunk(self, start: Reproducer, goal: Goal | None = None) -> Reproducer:
        goal = goal or Goal()
        if goal.meets_a_flake and not start.is_flaky and self._ever_passes(start):
            start, goal = start._replace(is_flaky=True), goal._replace(accepts=None)
        best = self._shrunk_without_slow_views(start, goal) or self._shrunk(start, goal)
        if not best.is_flaky and self._ever_passes(best):
            return self.shrunk(best._replace(is_flaky=True), goal._replace(accepts=None))
        return best.with_magnitudes(self.comparison)

    def plainest(self, shrunk: Reproducer) -> Reproducer:
        """The same bug with one command fewer, even as another kind of wrong answer. A wrong trade
        is often a wrong book, with one more order to trade against it."""
        flow, rules = shrunk.flow, shrunk.rules
        if not (shrunk.minimal and shrunk.kind.suspect_fields and len(flow) <= SHORT):
            return shrunk
        for step in range(len(flow) - 1):
            shorter = flow.with_rows(np.delete(flow.rows, step))
            if self.comparison.classifier.first_outside(shorter, rules):
                continue
            seen = observe(self.comparison, shorter, rules)
            if seen and seen.step == len(flow) - 2 and kind_named(seen.symptom.kind).suspect_fields:
                return self.plainest(self.shrunk(shrunk.seen_as(shorter, rules, seen)))
        return shrunk

    def _ever_passes(self, failed: Reproducer) -> bool:
        runs = range(min(failed.kind.repeats, MOST_REPEATED_COMMANDS // len(failed.flow)))
        return not all(failed.kind.reproduce(self.comparison, *failed[:2]) for _ in runs)

    def _shrunk_without_slow_views(self, start: Reproducer, goal: Goal) -> Reproducer | None:
        """None if no view is slow, if the failure needs a view, or if one shows another first."""
        comparison = self.comparison
        if not comparison.slow_views or start.kind.needs_views:
            return None
        with comparison.ignoring([*comparison.ignored, *comparison.slow_views]):
            best = self._shrunk(start, goal._replace(passed=None))
        seen = best.rerun(comparison)
        is_same = seen and len(seen.flow) == len(best.flow) and seen.symptom.is_like(best.symptom)
        return seen._replace(minimal=best.minimal) if seen and is_same else None

    def _shrunk(self, start: Reproducer, goal: Goal) -> Reproducer:
        best, attempts = start, itertools.count(1)

        def admit(flow: Flow, rules: Rules) -> Flow:
            flow = self.comparison.classifier.admitted(flow, rules)
            return flow[:0] if goal.admits and len(flow) and not goal.admits(flow, rules) else flow

        def fails_at(flow: Flow, rules: Rules) -> int | None:
            nonlocal best
            if next(attempts) > goal.most_attempts:
                raise _StopShrinking
            if not (failed := self._wanted_failure(start, goal, flow, rules)):
                return None
            # If it failed before its last command, that may have been only the flaky bug.
            if goal.meets_a_flake and not start.is_flaky and len(failed.flow) < len(flow):
                return fails_at(failed.flow, rules)
            # The shrinker also explores flows that it does not mean to adopt.
            if Op.SNAPSHOT not in failed.flow.rows["op"] and len(failed.flow) <= len(best.flow):
                best = failed
                if goal.until and goal.until(failed):
                    raise _StopShrinking
            return len(failed.flow) - 1

        seconds = min(self.seconds, self.budget.left() + GRACE_SECONDS)
        limits = self.comparison.subject.scope.limits
        try:
            flow, rules, minimal = shrink(
                start.flow, start.rules, fails_at, seconds, self.rules_may_change, admit, limits
            )
        except _StopShrinking:
            return best._replace(minimal=True)
        return best._replace(flow=flow, rules=rules, minimal=minimal)

    def _wanted_failure(
        self, start: Reproducer, goal: Goal, flow: Flow, rules: Rules
    ) -> Reproducer | None:
        """A flaky failure has to show on one of several runs, and any other on every run."""
        target = Symptom(*start.symptom[:2]) if start.is_flaky else start.symptom
        accepts = goal.accepts or (lambda failed: failed.symptom.is_like(target))
        if start.is_flaky:
            runs = (start.run_once(self.comparison, flow, rules) for _ in range(FLAKY_RUNS))
            return next(filter(accepts, filter(None, runs)), None)
        wanted = []
        for _ in range(_RUNS_BESIDE_A_FLAKE if goal.meets_a_flake else 1):
            if not (failed := start.run_once(self.comparison, flow, rules)):
                if goal.passed:
                    goal.passed(flow, rules)
                return None
            wanted += [failed] * accepts(failed)
        return max(wanted, key=lambda failed: len(failed.flow), default=None)
