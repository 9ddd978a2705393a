"""From a divergence to a saved, minimal case."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from attrs import Factory, frozen

from twinbook.engines.adapters.engine_names import is_same_engine
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.goal import Goal, Pursuit, Reached
from twinbook.oracle.cases.suspects import (
    LONG_FLOW,
    UNSTEADY_RUNS,
    Suspect,
    failure_of,
    large_numbers,
    needs_ignoring,
    numbers_of,
    observation,
    shape,
    traced,
)
from twinbook.oracle.compare.answer import BOOK_TABLES, plain_outcome
from twinbook.oracle.compare.authority import authoritative_answer, twin_outcomes
from twinbook.oracle.compare.comparison import REFERENCE, Comparison, Divergence
from twinbook.oracle.compare.difference import KIND_BY_TABLE
from twinbook.oracle.compare.failure import NONDETERMINISM, SLOW_TO_SHOW, Failure, confirm, examine
from twinbook.oracle.compare.mismatches import mismatches
from twinbook.oracle.compare.symptom import Symptom, ignoring_only, observe
from twinbook.oracle.explain.magnitudes import overflow_advice
from twinbook.oracle.metamorphic.checks import METAMORPHIC, check_relations
from twinbook.oracle.shrinking.attempts import max_qty_under
from twinbook.oracle.shrinking.fewer_commands import SHORT
from twinbook.oracle.shrinking.overflows import limiting_range
from twinbook.oracle.shrinking.shrinker import shrink
from twinbook.oracle.verdict.budget import GRACE_SECONDS, TimeBudget

_KEPT_MISMATCHES = 200
_REPEATED_COMMANDS = 1000
_IN_THE_REPORTS = ("outcome", "trades", "cancels", "bad_output")
_RUNS_PAST_A_FLAKE = 5
_RUNS_OF_A_CRASH = 3  # each costs a new process
_MISMATCHES = {*KIND_BY_TABLE.values(), "cancels"}
_OWN_FAULT = (
    "This is a bug in twinbook itself, and not in your engine: one of its compiled engines "
    "disagrees with its plain reference. Please send this case to twinbook's maintainers. Until "
    "it is fixed, twinbook may misjudge your engine."
)


@frozen
class Finding:
    """A case that fails now, and the file that holds it."""

    case: Case
    path: Path
    engine: str
    site: str = ""
    advice: str = Factory(lambda self: _OWN_FAULT * (self.case.kind == REFERENCE), takes_self=True)
    """What to try if it is not a bug."""

    @property
    def symptoms(self) -> tuple[str, ...]:
        return self.case.symptoms


def case_of(failure: Failure, origin: Mapping[str, Any], minimal: bool) -> Case:
    outcomes = twin_outcomes(failure.flow, failure.rules)
    words = list(failure.mismatches[:_KEPT_MISMATCHES])
    if len(failure.mismatches) > _KEPT_MISMATCHES:
        words.append(f"and {len(failure.mismatches) - _KEPT_MISMATCHES:,} more")
    last = {part: failure.expected[part] for part in ("outcome", "events")}
    return Case(
        kind=failure.kind,
        rules=failure.rules,
        commands=failure.flow,
        expected={
            "outcomes": [*map(plain_outcome, outcomes[:-1]), last],
            **{table: failure.expected[table] for table in BOOK_TABLES},
        },
        actual=failure.actual,
        due=failure.due,
        mismatches=words,
        detail=failure.detail.replace(os.getcwd() + os.sep, ""),  # a case is for committing
        origin=origin,
        minimal=minimal,
    )


@frozen
class CaseMaker:
    comparison: Comparison
    folder: CaseFolder
    shrink_seconds: float
    rules_may_change: bool = False
    budget: TimeBudget = Factory(TimeBudget)

    def make(self, suspect: Suspect, origin: Mapping[str, Any]) -> Finding | None:
        """Save, shrink, confirm and keep. Gives None if `confirm` does."""
        draft = self.draft(suspect, origin)
        return self.keep(suspect, self.shrunk(suspect), draft, origin)

    def make_own_fault(self, flow: Flow, rules: Rules, origin: Mapping[str, Any]) -> Finding:
        """The same for a flow on which the authority disagrees with a compiled engine. The case
        names the engine under test, so that its next run takes it up again."""
        origin = {"engine": self.comparison.subject.name, **origin}
        for maker in self._self_checkers():
            found = maker.comparison.check(flow, rules)
            if found and (finding := maker.make(maker.suspect(flow, rules, found), origin)):
                return finding
        raise AssertionError("twinbook's own engines disagreed on a flow once, and then agreed")

    def _self_checkers(self) -> list["CaseMaker"]:
        return [attrs.evolve(self, comparison=each) for each in self.comparison.self_checks]

    def suspect(self, flow: Flow, rules: Rules, found: Divergence) -> Suspect:
        return traced(self.comparison, flow, rules, found)

    def draft(self, suspect: Suspect, origin: Mapping[str, Any]) -> Path | None:
        flow, rules, kind = suspect.flow, suspect.rules, suspect.symptom.kind
        failure = (
            None
            if kind in SLOW_TO_SHOW or len(flow) > LONG_FLOW
            else examine(self.comparison, flow, rules)
        )
        failure = failure or Failure(flow, rules, kind, [], authoritative_answer(flow, rules), None)
        ignored = sorted(self.comparison.ignored)
        case = attrs.evolve(self._case(failure, origin, minimal=False), ignored=ignored)
        return self.folder.save_draft(case)

    def shrunk(self, suspect: Suspect, goal: Goal | None = None) -> Suspect:
        goal = goal or Goal()
        if goal.meets_a_flake and suspect.is_steady and self._ever_passes(suspect):
            suspect, goal = suspect._replace(is_steady=False), goal._replace(accepts=None)
        best = self._shrunk_without_slow_views(suspect, goal) or self._shrunk(suspect, goal)
        if best.is_steady and self._ever_passes(best):
            return self.shrunk(best._replace(is_steady=False), goal._replace(accepts=None))
        return best

    def _shrunk(self, suspect: Suspect, goal: Goal) -> Suspect:
        pursuit, limits = (
            Pursuit(self.comparison, suspect, goal),
            self.comparison.subject.scope.limits,
        )
        seconds = min(self.shrink_seconds, self.budget.left() + GRACE_SECONDS)
        try:
            flow, rules, minimal = shrink(
                *suspect[:2],
                pursuit.fails_at,
                seconds,
                self.rules_may_change,
                pursuit.admit,
                limits,
            )
        except Reached:
            return pursuit.best._replace(minimal=True)
        return pursuit.best._replace(flow=flow, rules=rules, minimal=minimal)

    def _shrunk_without_slow_views(self, suspect: Suspect, goal: Goal) -> Suspect | None:
        """None if no view is slow, if the failure is in one, or if one shows another first."""
        comparison = self.comparison
        if not comparison.slow_views or suspect.symptom.kind not in _IN_THE_REPORTS:
            return None
        with ignoring_only(comparison, (*comparison.ignored, *comparison.slow_views)):
            best = self._shrunk(suspect, goal._replace(passed=None))
        seen = failure_of(comparison, best.flow, best.rules, best)
        is_same = seen and len(seen.flow) == len(best.flow) and seen.symptom.is_like(best.symptom)
        return seen._replace(minimal=best.minimal) if seen and is_same else None

    def _ever_passes(self, suspect: Suspect) -> bool:
        flow, rules, kind = suspect.flow, suspect.rules, suspect.symptom.kind
        most = 0 if kind in SLOW_TO_SHOW else _RUNS_OF_A_CRASH if kind == "crash" else UNSTEADY_RUNS
        runs = min(most, _REPEATED_COMMANDS // len(flow))
        return any(self.first_divergence(flow, rules, kind) is None for _ in range(runs))

    def plainest(self, shrunk: Suspect) -> Suspect:
        """The same failure a command sooner, as another kind: a wrong trade is often a wrong book
        with one more order to trade against."""
        flow, rules, (kind, *_), minimal, *_ = shrunk
        for step in range(
            len(flow) - 1 if minimal and kind in _MISMATCHES and len(flow) <= SHORT else 0
        ):
            shorter = flow.with_rows(np.delete(flow.rows, step))
            if self.comparison.classifier.first_outside(shorter, rules):
                continue
            seen = observe(self.comparison, shorter, rules)
            if seen and seen.symptom.kind in _MISMATCHES and seen.step == len(shorter) - 1:
                return self.plainest(self.shrunk(shrunk.seen_as(shorter, rules, seen)))
        return shrunk

    def keep(
        self, original: Suspect, shrunk: Suspect, draft: Path | None, origin: Mapping[str, Any]
    ) -> Finding | None:
        for suspect in (shrunk, original):
            ignored = needs_ignoring(self.comparison, suspect)
            with ignoring_only(self.comparison, ignored):
                if failure := confirm(self.comparison, *suspect[:2], suspect.symptom.kind):
                    break
        else:
            self.folder.discard(draft)
            return None
        if failure.kind == NONDETERMINISM:
            origin = {**origin, "differs_in": suspect.symptom.kind}
        case = attrs.evolve(self._case(failure, origin, suspect.minimal), ignored=ignored)
        path, kept = self.folder.keep(
            case, draft, lambda other: self._is_twin(other, case, suspect)
        )
        twin = kept.commands != case.commands and self.restate(kept, path)
        case = attrs.evolve(case, known=kept.known, symptoms=kept.symptoms)
        return twin or self._finding(case, path, failure)

    def _finding(self, case: Case, path: Path, failure: Failure) -> Finding:
        label = self.comparison.subject.label
        if case.kind == REFERENCE:
            return Finding(case, path, label)
        shrunk = Suspect(failure.flow, case.rules, Symptom(case.kind), case.minimal)
        shrunk = shrunk._replace(is_steady=case.kind != NONDETERMINISM)
        with ignoring_only(self.comparison, case.ignored):
            advice = [overflow_advice(large_numbers(self.comparison, shrunk))]
        limits = self.comparison.subject.scope.limits
        if case.minimal and limiting_range(failure.flow, case.rules, limits):
            most = max_qty_under(case.rules, limits)
            advice.insert(0, f"The case is this long because no order may be for over {most:,}.")
        return Finding(case, path, label, failure.site, " ".join(filter(None, advice)))

    def restate(self, saved: Case, path: Path) -> Finding | None:
        """A saved case, with what this engine makes of it now. None if it passes."""
        if saved.kind == REFERENCE and len(saved.commands) <= LONG_FLOW:
            for maker in self._self_checkers():
                if finding := maker.restate(saved, path):
                    return finding
        flow, ignored = Flow.of(saved.commands), saved.ignored_for(self.comparison.subject.name)
        with ignoring_only(self.comparison, ignored):
            found = self.first_divergence(flow, saved.rules, saved.kind)
            if found is None:
                return None
            # A flake may have ended that run before the saved failure.
            is_excused = saved.known and found.kind not in SLOW_TO_SHOW
            for _ in range(_RUNS_PAST_A_FLAKE * is_excused):
                if (found.step, found.kind) != (len(flow) - 1, saved.kind):
                    found = self.comparison.check(flow, saved.rules) or found
            suspect = self.suspect(flow, saved.rules, found)
            failure = confirm(self.comparison, *suspect[:2], suspect.symptom.kind)
        if failure is None:
            return None
        case = case_of(failure, saved.origin, saved.minimal)
        is_same = _fail_alike(saved, case)
        case = attrs.evolve(
            case, known=saved.known and is_same, ignored=ignored, symptoms=saved.symptoms * is_same
        )
        return self._finding(case, path, failure)

    def first_divergence(self, flow: Flow, rules: Rules, kind: str) -> Divergence | None:
        if kind == METAMORPHIC:
            breach = check_relations(self.comparison, flow, rules)
            return breach.divergence() if breach else None
        runs = UNSTEADY_RUNS if kind == NONDETERMINISM else 1
        return next(filter(None, (self.comparison.check(flow, rules) for _ in range(runs))), None)

    def _case(self, failure: Failure, origin: Mapping[str, Any], minimal: bool) -> Case:
        subject = self.comparison.subject
        if (
            failure.kind in SLOW_TO_SHOW
            and (allowed := subject.resource_limits) != ResourceLimits()
        ):
            origin = {**origin, "hang_time": allowed.seconds, "memory": allowed.megabytes}
        return case_of(failure, {"engine": subject.name, **origin}, minimal)

    def _is_twin(self, saved: Case, new: Case, shrunk: Suspect) -> bool:
        """Whether a case that differs only in its sides and its order is there already."""
        if saved.kind != new.kind or not (self.rules_may_change or saved.rules == new.rules):
            return False
        if new.kind == NONDETERMINISM:
            differs_in = saved.origin.get("differs_in", new.origin["differs_in"])
            is_ours = is_same_engine(str(saved.origin.get("engine")), new.origin["engine"])
            return is_ours and bool(differs_in == new.origin["differs_in"])
        flow = Flow.of(saved.commands)
        if shape(flow) != shape(new.commands) or numbers_of(flow) != numbers_of(shrunk.flow):
            return False
        if self.comparison.classifier.first_outside(flow, saved.rules):
            return False
        with ignoring_only(self.comparison, new.ignored):
            seen = observation(self.comparison, flow, saved.rules, shrunk.symptom.kind)
        return seen is not None and seen.symptom.is_like(shrunk.symptom)


def _fail_alike(saved: Case, now: Case) -> bool:
    """A known case excuses only the failure that it was saved for."""
    if saved.kind != now.kind or now.kind == NONDETERMINISM:
        return saved.kind == now.kind
    firsts = {
        tuple(
            each.name
            for each in mismatches(dict(case.actual), dict(case.due or case.last_answer))[:1]
        )
        for case in (saved, now)
        if case.actual
    }
    return len(saved.commands) == len(now.commands) and len(firsts) < 2
