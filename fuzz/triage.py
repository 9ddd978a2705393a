"""Sorts failures into distinct bugs."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from twinbook.engines.flow import Flow
from twinbook.engines.naming import is_same_engine
from twinbook.engines.rules import Rules
from twinbook.fuzz.bugs import LONG_CASE, Bug, Facts, holding, plot_of
from twinbook.fuzz.steering import Course, Plan, detour_round
from twinbook.oracle.cases.case import Case, read_case
from twinbook.oracle.cases.making import CaseMaker, Finding, Suspect, shape
from twinbook.oracle.comparison import Divergence
from twinbook.oracle.failure import NONDETERMINISM, SLOW_TO_SHOW, examine


class Triage:
    def __init__(self, maker: CaseMaker, usual_facts: Callable[[], Facts]) -> None:
        self._maker, self._usual_facts = maker, usual_facts
        self.bugs: list[Bug] = []
        self.fixed: list[Path] = []
        """This engine's known cases that no longer fail."""
        self._draft: Path | None = None

    def recall_saved_cases(self) -> None:
        """Take up the saved cases of this engine that still fail."""
        comparison, saved = self._maker.comparison, self._maker.folder.read_all()
        for path, case in sorted(saved.items(), key=lambda item: "draft" in item[1].origin):
            was_found_here = is_same_engine(str(case.origin.get("engine")), comparison.subject.name)
            is_ours = (case.known or was_found_here) and case.exchange is None
            # Whoever is shrinking a draft will report the result.
            if not is_ours or self._maker.folder.is_being_shrunk(path):
                continue
            if comparison.surveyor.first_outside(Flow.of(case.commands), case.rules):
                continue
            if "draft" in case.origin and not case.known:
                self._finish_draft(path, case)
            elif finding := self._maker.restate(case, path):
                self.add(finding)
            elif case.known and was_found_here:
                self.fixed.append(path)

    def _finish_draft(self, path: Path, case: Case) -> None:
        """Shrink what a run that was stopped left behind."""
        flow = Flow.of(case.commands)
        if found := self._maker.first_divergence(flow, case.rules, case.kind):
            origin = {key: value for key, value in case.origin.items() if key != "draft"}
            finding = self.sort(flow, case.rules, found, Course(), origin)
            if finding and finding.path != path:
                path.unlink(missing_ok=True)

    def unfinished(self) -> list[Finding]:
        """What was being shrunk when the run was stopped. A hang that is not confirmed is none."""
        if not (self._draft and self._draft.exists()):
            return []
        case, engine = read_case(self._draft), self._maker.comparison.subject.label
        return [] if case.kind in SLOW_TO_SHOW else [Finding(case, self._draft, engine)]

    def plan(self) -> Plan:
        return tuple(map(detour_round, self.bugs))

    def count_exposures(self, course: Course) -> None:
        for number in course.exposed:
            self.bugs[number].exposures += 1

    def sort(
        self, flow: Flow, rules: Rules, found: Divergence, course: Course, origin: Mapping[str, Any]
    ) -> Finding | None:
        """The finding that a divergence belongs to, which is saved if it is new."""
        suspect = self._maker.suspect(flow, rules, found)
        facts = self._facts(*suspect[:2])
        likely = next((bug for bug in self.bugs if bug.explains(suspect.symptom, facts)), None)
        likely = next((bug for bug in self.bugs if bug.symptom[0] == NONDETERMINISM), likely)
        if likely:
            self._sighted(likely, facts)
            # Now and then it is shrunk all the same: two bugs can look alike from here.
            is_due = _is_power_of_four(likely.sightings) and likely.sightings > 16 * likely.is_slow
            is_due &= likely.finding.case.minimal
            if not is_due or likely.symptom != suspect.symptom:
                return likely.finding
        draft = self._draft = self._maker.draft(suspect, {**origin, "draft": True})
        apart = suspect if likely else self._shrunk_apart(suspect, int(facts[-1]), course)
        shrunk = self._maker.shrunk(apart)
        # With a bug known, a change of kind could slip into it and so lose this one.
        shrunk = shrunk if self.bugs else self._maker.plainest(shrunk)
        bug = self._bug_of(shrunk)
        if bug is None:
            finding = self._maker.keep(suspect, shrunk, draft, origin)
            if finding is None:
                return None
            bug = self.add(finding)
        else:
            self._maker.folder.discard(draft)
        self._draft = None
        if apart is not suspect:
            self._sighted(bug, self._facts(*apart[:2]))
        return bug.finding

    def _facts(self, flow: Flow, rules: Rules) -> Facts:
        return self._maker.comparison.surveyor.survey(flow, rules).facts

    def _shrunk_apart(self, suspect: Suspect, last: int, course: Course) -> Suspect:
        """Shrink while keeping all that sets a failure apart from the known bugs.

        A long flow is full of chances to meet a known bug, and a free shrinker would slip into one.
        From a flow that is already minimal it seldom can, unless it is that bug in another form.
        """
        lacking = 0
        for bug in self.bugs:
            lacking |= bug.last & ~last if bug.symptom == suspect.symptom else 0
        if not lacking:
            return suspect

        def stays_apart(flow: Flow, rules: Rules) -> bool:
            facts = self._facts(flow, rules)
            return not facts[-1] & lacking and not any(
                holding(facts, s).any() for s in course.shunned
            )

        return self._maker.shrunk(suspect, stays_apart)

    def _bug_of(self, shrunk: Suspect) -> Bug | None:
        form, facts = shape(shrunk.flow), self._facts(*shrunk[:2])
        is_slow = shrunk.symptom[0] in SLOW_TO_SHOW
        failure = None if is_slow else examine(self._maker.comparison, *shrunk[:2])
        plot = plot_of(failure.mismatches if failure else shrunk.symptom, facts)
        for bug in self.bugs:
            # A long case is about a threshold, and its length says more than its shape.
            shorter, longer = sorted((len(shrunk.flow), len(bug.finding.case.commands)))
            is_settled = shrunk.minimal and bug.finding.case.minimal
            both_long = shorter > LONG_CASE and (2 * shorter > longer or not is_settled)
            if bug.symptom == shrunk.symptom and (
                form == bug.shape or both_long or (plot and plot == bug.plot)
            ):
                return bug
        return next(
            (b for b in self.bugs if b.is_certain and b.explains(shrunk.symptom, facts)), None
        )

    def add(self, finding: Finding) -> Bug:
        for bug in self.bugs:
            if bug.finding.path == finding.path:
                return bug
        case = finding.case
        bug = Bug.first_seen(
            finding, shape(case.commands), self._facts(Flow.of(case.commands), case.rules)
        )
        bug.plan(self._usual_facts())
        self.bugs.append(bug)
        return bug

    def _sighted(self, bug: Bug, facts: Facts) -> None:
        before = (bug.last, *bug.leads)
        bug.seen_in(facts)
        if before != (bug.last, *bug.leads):
            bug.plan(self._usual_facts())


def _is_power_of_four(number: int) -> bool:
    return number.bit_count() == 1 and number.bit_length() % 2 == 1
