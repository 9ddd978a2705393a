"""Sorts failures into distinct bugs, and keeps a case for each."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.triage.avoidance import (
    UsualCommands,
    avoidance_for,
    avoidance_words,
    ignorable_fields,
)
from twinbook.fuzz.triage.bugs import Bug, Variant
from twinbook.fuzz.triage.conventions import ConventionCheck
from twinbook.fuzz.triage.grouping import Grouper
from twinbook.fuzz.triage.steering import AvoidancePlan, StreamAvoidance
from twinbook.fuzz.triage.symptom_words import with_symptoms
from twinbook.fuzz.triage.triggers import Features
from twinbook.oracle.cases.case import Case, read_case
from twinbook.oracle.cases.making import CaseMaker, Finding
from twinbook.oracle.cases.saved_cases import was_found_in
from twinbook.oracle.cases.suspects import Suspect, failure_of
from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.compare.failure import NONDETERMINISM, SLOW_TO_SHOW
from twinbook.oracle.compare.symptom import Symptom, ignoring_only
from twinbook.oracle.explain.wording import counted
from twinbook.oracle.verdict.budget import GRACE_SECONDS

_MANY_STREAMS = 60


class Triage:
    """With a `harness`, it tells bugs from conventions too."""

    def __init__(
        self,
        maker: CaseMaker,
        usual_features: Callable[[], Features],
        harness: Harness | None = None,
    ) -> None:
        self._maker, self._usual = maker, functools.cache(lambda: UsualCommands(usual_features()))
        self.bugs: list[Bug] = []
        self.fixed: list[Path] = []
        """This engine's known cases that no longer fail."""
        self._grouper = Grouper(maker, self.bugs, self._usual)
        self._conventions = ConventionCheck(harness) if harness else None
        self._recalled: set[Path] | None = None
        self._draft: Path | None = None
        self._plan: AvoidancePlan | None = None
        self._stray_crashes = 0

    def recall_saved_cases(self) -> None:
        """Take up the saved cases of this engine that still fail, and its changed conventions."""
        self._recalled = set()
        for path, case in self._unread_cases():
            if "draft" in case.origin and not case.known:
                self._finish_draft(path, case)
            elif finding := self._maker.restate(case, path):
                self.add(finding)
            elif case.known and was_found_in(case, self._maker.comparison.subject.name):
                self.fixed.append(path)
        for name, finding in self._conventions.findings() if self._conventions else ():
            bug = self.add(finding)
            bug.finding, bug.convention = finding, name

    def _unread_cases(self) -> list[tuple[Path, Case]]:
        comparison, folder, read = self._maker.comparison, self._maker.folder, self._recalled
        if read is None or {*read, self._draft}.issuperset(folder.paths()):
            return []
        unread = {
            path: case
            for path, case in folder.read_all().items()
            # Whoever is shrinking a draft will report the result.
            if path not in read and not folder.is_being_shrunk(path)
        }
        read.update(unread)
        return [
            (path, case)
            for path, case in sorted(unread.items(), key=lambda item: "draft" in item[1].origin)
            if (case.known or was_found_in(case, comparison.subject.name)) and not case.exchange
            if not comparison.classifier.first_outside(Flow.of(case.commands), case.rules)
        ]

    def _finish_draft(self, path: Path, case: Case) -> None:
        """Shrink what a run that was stopped left behind."""
        flow = Flow.of(case.commands)
        with ignoring_only(self._maker.comparison, case.ignored):
            if found := self._maker.first_divergence(flow, case.rules, case.kind):
                origin = {key: value for key, value in case.origin.items() if key != "draft"}
                finding = self.sort(flow, case.rules, found, StreamAvoidance(), origin)
                if finding and finding.path != path:
                    path.unlink(missing_ok=True)

    def add(self, finding: Finding) -> Bug:
        """Take up a finding that is already saved."""
        if bug := self._bug_at(finding.path):
            return bug
        case, comparison = finding.case, self._maker.comparison
        symptom = Symptom(str(case.origin.get("differs_in", case.kind)), finding.site)
        saved = Suspect(Flow.of(case.commands), case.rules, symptom)
        saved = saved._replace(is_steady=case.kind != NONDETERMINISM)
        with ignoring_only(comparison, case.ignored):
            seen = None if case.kind in SLOW_TO_SHOW else failure_of(comparison, *saved[:2], saved)
            variant = self._grouper.variant((seen or saved)._replace(minimal=case.minimal))
        return self._added(finding, variant, is_new=False)

    def _bug_at(self, path: Path) -> Bug | None:
        return next((bug for bug in self.bugs if bug.finding.path == path), None)

    def _added(self, finding: Finding, first: Variant, is_new: bool) -> Bug:
        self._plan = None
        ignorable = ignorable_fields(self._maker.comparison, first)
        self.bugs.append(Bug(finding, [first], ignorable, is_new=is_new, is_studied=is_new))
        return self.bugs[-1]

    def unfinished(self) -> list[Finding]:
        """What was being shrunk when the run was stopped. A hang that is not confirmed is none."""
        if not (self._draft and self._draft.exists()):
            return []
        case, engine = read_case(self._draft), self._maker.comparison.subject.label
        return [] if case.kind in SLOW_TO_SHOW else [Finding(case, self._draft, engine)]

    def plan(self) -> AvoidancePlan:
        if self._plan is None:
            bug_avoidances = tuple(avoidance_for(bug, self._usual()) for bug in self.bugs)
            self._plan = AvoidancePlan(
                bug_avoidances, self._conventions.rules if self._conventions else None
            )
        return self._plan

    def avoidance_notes(self) -> list[str]:
        pairs = zip(self.bugs, self.plan().bug_avoidances, strict=True)
        notes = [
            avoidance_words(bug, bug_avoidance)
            for bug, bug_avoidance in pairs
            if bug_avoidance.ways
        ]
        if self._stray_crashes:
            notes.append(
                f"The engine also crashed {counted(self._stray_crashes, 'time')} on a flow that "
                "then passed in a new process, perhaps on memory that a bug above had spoiled"
            )
        return notes

    def count_exposures(self, avoidance: StreamAvoidance) -> None:
        for number, bug in enumerate(self.bugs):
            bug.exposures += number in avoidance.exposed
            bug.avoided += number not in avoidance.exposed

    def sort(
        self,
        flow: Flow,
        rules: Rules,
        found: Divergence,
        avoidance: StreamAvoidance,
        origin: Mapping[str, Any],
    ) -> Finding | None:
        """The finding that a divergence belongs to, which is saved if it is new."""
        self._plan = None
        suspect = self._maker.suspect(flow, rules, found)
        if self._conventions and self._conventions.explains(suspect):
            return next((bug.finding for bug in self.bugs if bug.convention), None)
        if self._is_aftermath(suspect):
            self._stray_crashes += 1
            return None
        features = self._grouper.causes.features(*suspect[:2])
        suspect = self._grouper.with_steadiness(suspect, features)
        found_before = len(self.bugs)
        if not (bug := self._grouper.recognised(suspect, features)):
            self._draft = self._maker.draft(suspect, {**origin, "draft": True})
            bug = self._examined(suspect, features, origin)
            self._maker.folder.discard(self._draft)
            self._draft = None
        if bug and (number := self.bugs.index(bug)) < found_before:
            is_avoided = "stream" in origin and number not in avoidance.exposed
            bug.escapes += is_avoided and not avoidance.rationed
        return bug.finding if bug else None

    def _is_aftermath(self, suspect: Suspect) -> bool:
        """Whether a crash that will not come again may be due to memory that a reported bug
        spoiled in an earlier flow. A known bug is no such excuse."""
        if suspect.is_steady or suspect.symptom.kind != "crash":
            return False
        is_reported = any(not bug.finding.case.known for bug in self.bugs)
        return is_reported and not failure_of(self._maker.comparison, *suspect[:2], suspect)

    def _examined(
        self, suspect: Suspect, features: Features, origin: Mapping[str, Any]
    ) -> Bug | None:
        grouper = self._grouper
        grouper.study(bug for bug in self.bugs if bug.variants[0].looks_like(suspect))
        shrunk = grouper.shrunk(suspect, features)
        if known := grouper.known(shrunk):
            bug, variant = known
            variant.seen_in(features, shrunk.trigger.passed)
            if variant is bug.variants[0] and shrunk.shrunk.fields < variant.shrunk.fields:
                self._review_ignorable(bug, shrunk)
            return bug
        if self._conventions and self._conventions.reconsider(shrunk.shrunk):
            return None
        if self._was_cut_short(shrunk):
            return None
        # Another process that shares the folder may have come upon this bug since.
        for path, case in self._unread_cases():
            if "draft" not in case.origin and (finding := self._maker.restate(case, path)):
                self.add(finding)
        grouper.study(self.bugs)
        roots = grouper.roots(shrunk)
        behind, root = next(filter(None, map(grouper.bug_behind, (*roots, shrunk))), None), roots[0]
        # A change of kind may slip into another bug. Until one is found, that loses nothing.
        if not self.bugs and (plainest := self._maker.plainest(root.shrunk)) is not root.shrunk:
            root = shrunk = grouper.variant(plainest)
        equivalents = [] if behind else grouper.equivalents(root)
        behind = behind or next(filter(None, map(grouper.bug_behind, equivalents)), None)
        if behind := behind or self._new_bug(suspect, root, origin):
            self._add_variants(behind, [*[root] * bool(equivalents), *equivalents, shrunk])
        return behind

    def _review_ignorable(self, bug: Bug, cleaner: Variant) -> None:
        """Its first case may have set off a second bug as well, which spoiled more."""
        others = (other.variants[0] for other in self.bugs if other is not bug)
        if not bug.ignorable and any(other.is_met_in(bug.variants[0].features) for other in others):
            bug.ignorable = ignorable_fields(self._maker.comparison, cleaner)

    def _add_variants(self, bug: Bug, variants: list[Variant]) -> None:
        bug.add_variants(variants)
        before, bug.finding = bug.finding, with_symptoms(bug)
        # A case that is committed is left as it is.
        if bug.is_new and bug.finding.symptoms != before.symptoms:
            self._maker.folder.note_symptoms(before.path, bug.finding.symptoms)

    def _was_cut_short(self, shrunk: Variant) -> bool:
        """Whether the run ended before a failure could be told from the bug that it looks like."""
        is_late = self._maker.budget.left() <= -GRACE_SECONDS and not shrunk.shrunk.minimal
        return is_late and any(v.looks_like(shrunk.shrunk) for _, v in self._grouper.variants())

    def _new_bug(self, suspect: Suspect, root: Variant, origin: Mapping[str, Any]) -> Bug | None:
        finding = self._maker.keep(suspect, root.shrunk, self._draft, origin)
        self._draft = None
        if finding is None:
            return None
        if self._recalled is not None:
            self._recalled.add(finding.path)
        if finding.case.kind == NONDETERMINISM:
            root = attrs.evolve(root, shrunk=root.shrunk._replace(is_steady=False))
        bug = self._bug_at(finding.path) or self._added(finding, root, not finding.case.known)
        # The streams so far did not avoid it, though other bugs ended some of them early.
        bug.exposures = max(bug.exposures, min(int(origin.get("stream", 0)), _MANY_STREAMS) // 2)
        return bug
