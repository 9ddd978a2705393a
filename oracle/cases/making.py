"""From a failure to a saved case, and from a saved case to what the engine makes of it now."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
from attrs import Factory, frozen

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.advice.advisor import advice_for
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.minimiser import Minimiser
from twinbook.oracle.cases.mirroring import fails_mirrored
from twinbook.oracle.cases.reproducer import LONG_FLOW, Reproducer, numbers_of, shape, traced
from twinbook.oracle.compare.answer import BOOK_TABLES, plain_outcome
from twinbook.oracle.compare.authority import twin_outcomes
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.empty_start import require_empty_start
from twinbook.oracle.compare.failed_call import failed_call
from twinbook.oracle.compare.failure import Failure, examine
from twinbook.oracle.compare.mismatches import mismatches
from twinbook.oracle.explain.explanation import Explanation
from twinbook.oracle.explain.magnitudes import Magnitude
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.verdict.budget import TimeBudget

_KEPT_MISMATCHES = 200
_RUNS_PAST_A_FLAKE = 5


@frozen
class Finding:
    """A case that fails now, and the file that holds it."""

    case: Case
    path: Path
    engine: str
    site: str = ""
    magnitudes: tuple[Magnitude, ...] = ()  # the large numbers that the bug needs

    @property
    def explanation(self) -> Explanation:
        return kind_named(self.case.kind).explain(self.case)

    @property
    def symptoms(self) -> tuple[str, ...]:
        return self.case.symptoms

    @property
    def advice(self) -> str:
        """What to try if it is not a bug."""
        return kind_named(self.case.kind).advice or self.case.advice


def case_of(failure: Failure, origin: Mapping[str, Any], minimal: bool) -> Case:
    outcomes = twin_outcomes(failure.flow, failure.rules)
    lines = list(failure.mismatches[:_KEPT_MISMATCHES])
    if len(failure.mismatches) > _KEPT_MISMATCHES:
        lines.append(f"and {len(failure.mismatches) - _KEPT_MISMATCHES:,} more")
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
        due=failure.comparable,
        mismatches=lines,
        detail=failure.detail.replace(os.getcwd() + os.sep, ""),  # the case will be committed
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

    @property
    def minimiser(self) -> Minimiser:
        return Minimiser(self.comparison, self.shrink_seconds, self.rules_may_change, self.budget)

    def make(self, failed: Reproducer, origin: Mapping[str, Any]) -> Finding | None:
        """Save a draft, shrink it, confirm it and keep it. None means a false alarm."""
        draft = self.draft(failed, origin)
        return self.keep(failed, self.minimiser.shrunk(failed), draft, origin)

    def make_own_fault(self, flow: Flow, rules: Rules, origin: Mapping[str, Any]) -> Finding:
        """The same for a flow on which the plain reference disagrees with a compiled engine. The
        case names the engine under test, so that the next run of that engine replays it."""
        origin = {"engine": self.comparison.subject.name, **origin}
        for maker in self._self_checkers():
            found = maker.comparison.check(flow, rules)
            failed = traced(maker.comparison, flow, rules, found) if found else None
            if failed and (finding := maker.make(failed, origin)):
                return finding
        raise AssertionError("twinbook's own engines disagreed on a flow once, and then agreed")

    def _self_checkers(self) -> list["CaseMaker"]:
        return [attrs.evolve(self, comparison=each) for each in self.comparison.self_checks]

    def draft(self, failed: Reproducer, origin: Mapping[str, Any]) -> Path | None:
        require_empty_start(self.comparison, failed.rules, failed.flow)
        ignored = tuple(sorted(self.comparison.ignored))
        case = self._case(self._examined(failed), origin, False, ignored)
        return self.folder.save_draft(case)

    def described(self, failed: Reproducer, ignored: tuple[str, ...]) -> Case:
        """A case that is not to be saved, from one more run if that is cheap."""
        with self.comparison.ignoring(ignored):
            return self._case(self._examined(failed), {}, failed.minimal, ignored)

    def _examined(self, failed: Reproducer) -> Failure:
        is_cheap = not failed.kind.is_slow and len(failed.flow) <= LONG_FLOW
        failure = examine(self.comparison, failed.flow, failed.rules) if is_cheap else None
        return failure or Failure(failed.flow, failed.rules, failed.symptom.kind)

    def confirm(self, failed: Reproducer) -> Failure | None:
        """Run a failure again, in a new process. None means a false alarm."""
        self.comparison.subject.driver.start_afresh()
        return failed.kind.confirm(self.comparison, failed.flow, failed.rules)

    def keep(
        self,
        original: Reproducer,
        shrunk: Reproducer,
        draft: Path | None,
        origin: Mapping[str, Any],
        advice: str = "",
    ) -> Finding | None:
        """Confirm the shrunk failure, or else the original, and save it in place of its draft.
        Unless the caller has `advice`, some is looked for."""
        for failed in (shrunk, original):
            ignored = failed.needs_ignoring(self.comparison)
            with self.comparison.ignoring(ignored):
                if failure := self.confirm(failed):
                    break
        else:
            self.folder.discard(draft)
            return None
        if kind_named(failure.kind).is_flaky:
            origin = {**origin, "differs_in": failed.symptom.kind}
        case = self._case(failure, origin, failed.minimal, ignored)
        case = self._diagnosed(attrs.evolve(case, advice=advice), failure, failed)
        path, kept = self.folder.keep(case, draft, lambda saved: self._is_twin(saved, case, failed))
        twin = kept.commands != case.commands and self.restate(kept, path)
        case = attrs.evolve(case, known=kept.known, symptoms=kept.symptoms)
        return twin or self._finding(case, path, failure, failed)

    def restate(self, saved: Case, path: Path) -> Finding | None:
        """A saved case, with what this engine makes of it now. None if it passes."""
        kind, flow, comparison = kind_named(saved.kind), Flow.of(saved.commands), self.comparison
        for maker in self._self_checkers() if kind.is_own_fault and len(flow) <= LONG_FLOW else ():
            if finding := maker.restate(saved, path):
                return finding
        ignored = saved.ignored_for(comparison.subject.name)
        with comparison.ignoring(ignored):
            if not (found := kind.reproduce(comparison, flow, saved.rules)):
                return None
            require_empty_start(comparison, saved.rules, flow)
            # A flaky bug may have ended that run before the known failure.
            is_retried = saved.known and not kind_named(found.kind).is_slow
            for _ in range(_RUNS_PAST_A_FLAKE * is_retried):
                if (found.step, found.kind) != (len(flow) - 1, saved.kind):
                    found = comparison.check(flow, saved.rules) or found
            failed = traced(comparison, flow, saved.rules, found)._replace(minimal=saved.minimal)
            if not (failure := self.confirm(failed)):
                return None
            failed = failed.with_magnitudes(comparison)
        case = self._in_engine_units(case_of(failure, saved.origin, saved.minimal))
        case = attrs.evolve(case, ignored=ignored)
        if _fail_alike(saved, case):
            case = attrs.evolve(case, known=saved.known, symptoms=saved.symptoms)
            # Only a probe can tell that a convention has changed, so that advice is kept.
            if "convention" in saved.origin and saved.was_found_in(comparison.subject.name):
                case = attrs.evolve(case, advice=saved.advice)
        return self._finding(self._diagnosed(case, failure, failed), path, failure, failed)

    def _diagnosed(self, case: Case, failure: Failure, failed: Reproducer) -> Case:
        """The case with its advice, the call that broke down, and how its mirror image fares."""
        kind, comparison = kind_named(case.kind), self.comparison
        with comparison.ignoring(case.ignored):
            may_be_in_a_query = kind.may_be_in_a_query or kind.is_slow
            call = failed_call(comparison, failure) if may_be_in_a_query else None
            mirror = fails_mirrored(comparison, case)
            advice = case.advice or kind.advice
            advice = advice or advice_for(comparison, failure, failed, self.budget, case.known)
        return attrs.evolve(case, failed_in=call or "", fails_mirrored=mirror, advice=advice)

    def readvised(self, finding: Finding, shrunk: Reproducer, saves: bool) -> Finding:
        """For when the bug turns out to need other numbers too, so that a limit must be lower."""
        case = finding.case
        failure = Failure(
            Flow.of(case.commands), case.rules, case.kind, actual=dict(case.actual or {}) or None
        )
        shrunk = shrunk._replace(magnitudes=finding.magnitudes)
        with self.comparison.ignoring(case.ignored):
            advice = advice_for(self.comparison, failure, shrunk, self.budget, is_known=True)
        if saves and advice != case.advice:
            self.folder.amend(finding.path, advice=advice)
        return attrs.evolve(finding, case=attrs.evolve(case, advice=advice))

    def _case(
        self, failure: Failure, origin: Mapping[str, Any], minimal: bool, ignored: tuple[str, ...]
    ) -> Case:
        subject = self.comparison.subject
        conditions = kind_named(failure.kind).conditions(subject.resource_limits)
        case = case_of(failure, {"engine": subject.name, **origin, **conditions}, minimal)
        return self._in_engine_units(attrs.evolve(case, ignored=ignored))

    def _in_engine_units(self, case: Case) -> Case:
        scope = self.comparison.subject.scope
        return attrs.evolve(case, tick_size=scope.tick_size, lot_size=scope.lot_size)

    def _finding(self, case: Case, path: Path, failure: Failure, failed: Reproducer) -> Finding:
        subject = self.comparison.subject
        magnitudes = () if kind_named(case.kind).is_flaky else failed.magnitudes
        return Finding(case, path, subject.label, failure.site, magnitudes)

    def _is_twin(self, saved: Case, new: Case, shrunk: Reproducer) -> bool:
        """Whether a saved case is the new one, apart from its sides and the order of commands."""
        if saved.kind != new.kind or not (self.rules_may_change or saved.rules == new.rules):
            return False
        if kind_named(new.kind).is_flaky:
            part = new.origin["differs_in"]
            is_same_part = bool(saved.origin.get("differs_in", part) == part)
            return is_same_part and saved.was_found_in(new.origin["engine"])
        flow = Flow.of(saved.commands)
        if shape(flow) != shape(new.commands) or numbers_of(flow) != numbers_of(shrunk.flow):
            return False
        if self.comparison.classifier.first_outside(flow, saved.rules):
            return False
        with self.comparison.ignoring(new.ignored):
            seen = shrunk.kind.observe(self.comparison, flow, saved.rules)
        return seen is not None and seen.symptom.is_like(shrunk.symptom)


def _fail_alike(saved: Case, now: Case) -> bool:
    """The mark on a known case covers only the failure that the case was saved for."""
    if saved.kind != now.kind or kind_named(now.kind).is_flaky:
        return saved.kind == now.kind
    found = [mismatches(dict(c.actual), dict(c.comparable)) for c in (saved, now) if c.actual]
    firsts = {each[0].name if each else None for each in found}
    return len(saved.commands) == len(now.commands) and len(firsts) < 2
