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
from twinbook.fuzz.triage.causes import Causes
from twinbook.fuzz.triage.conventions import ConventionCheck
from twinbook.fuzz.triage.grouping import Grouper
from twinbook.fuzz.triage.steering import AvoidancePlan, StreamAvoidance
from twinbook.fuzz.triage.symptom_words import with_symptoms
from twinbook.fuzz.triage.triggers import Features
from twinbook.oracle.cases.case import Case, read_case
from twinbook.oracle.cases.making import CaseMaker, Finding
from twinbook.oracle.cases.reproducer import Reproducer, traced
from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.compare.symptom import Symptom
from twinbook.oracle.explain.magnitudes import limits_of
from twinbook.oracle.explain.wording import counted
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.verdict.budget import GRACE_SECONDS

_MANY_STREAMS = 60


class Triage:
    """Given a `harness`, it also tells bugs from changed or wrongly guessed conventions."""

    def __init__(
        self,
        maker: CaseMaker,
        usual_features: Callable[[], Features],
        harness: Harness | None = None,
    ) -> None:
        self._comparison = maker.comparison
        self._maker, self._usual = maker, functools.cache(lambda: UsualCommands(usual_features()))
        self.bugs: list[Bug] = []
        self.fixed: list[Path] = []
        """This engine's known cases that no longer fail."""
        self._grouper = Grouper(maker.minimiser, self.bugs, self._usual)
        self._conventions = ConventionCheck(harness) if harness else None
        self._recalled: set[Path] | None = None
        self._draft: Path | None = None
        self._plan: AvoidancePlan | None = None
        self._stray_crashes = 0
        self._has_gone_on = False  # whether any stream has been played since a bug was found

    def recall_saved_cases(self) -> None:
        """Load the saved cases of this engine that still fail, and its changed conventions."""
        self._recalled = set()
        for path, case in self._unread_cases():
            if "draft" in case.origin and not case.known:
                self._finish_draft(path, case)
            elif finding := self._maker.restate(case, path):
                self.add(finding)
            elif case.known and case.was_found_in(self._comparison.subject.name):
                self.fixed.append(path)
        for name, finding in self._conventions.findings() if self._conventions else ():
            bug = self.add(finding)
            bug.finding, bug.convention = finding, name

    def _unread_cases(self) -> list[tuple[Path, Case]]:
        comparison, folder, read = self._comparison, self._maker.folder, self._recalled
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
            if (case.known or case.was_found_in(comparison.subject.name)) and not case.exchange
            if not comparison.classifier.first_outside(Flow.of(case.commands), case.rules)
        ]

    def _finish_draft(self, path: Path, case: Case) -> None:
        """Shrink a draft that an interrupted run left behind."""
        flow = Flow.of(case.commands)
        with self._comparison.ignoring(case.ignored):
            if found := kind_named(case.kind).reproduce(self._comparison, flow, case.rules):
                origin = {key: value for key, value in case.origin.items() if key != "draft"}
                finding = self.sort(flow, case.rules, found, StreamAvoidance(), origin)
                if finding and finding.path != path:
                    path.unlink(missing_ok=True)

    def add(self, finding: Finding) -> Bug:
        """Add a finding that is already saved."""
        if bug := self._bug_at(finding.path):
            return bug
        case, kind = finding.case, kind_named(finding.case.kind)
        symptom = Symptom(str(case.origin.get("differs_in", case.kind)), finding.site)
        saved = Reproducer(Flow.of(case.commands), case.rules, symptom, is_flaky=kind.is_flaky)
        with self._comparison.ignoring(case.ignored):
            seen = (not kind.is_slow and saved.rerun(self._comparison)) or saved
            shrunk = seen._replace(minimal=case.minimal, magnitudes=finding.magnitudes)
            variant = self._grouper.variant(shrunk)
        return self._added(finding, variant, is_new=False)

    def _bug_at(self, path: Path) -> Bug | None:
        return next((bug for bug in self.bugs if bug.finding.path == path), None)

    def _added(self, finding: Finding, first: Variant, is_new: bool) -> Bug:
        self._plan = None
        ignorable = ignorable_fields(self._comparison, first)
        self.bugs.append(Bug(finding, [first], ignorable, is_new=is_new, is_studied=is_new))
        return self.bugs[-1]

    def unfinished(self) -> list[Finding]:
        """What was being shrunk when the run was stopped. An unconfirmed hang does not count."""
        if not (self._draft and self._draft.exists()):
            return []
        case, engine = read_case(self._draft), self._comparison.subject.label
        return [] if kind_named(case.kind).is_slow else [Finding(case, self._draft, engine)]

    def plan(self) -> AvoidancePlan:
        if self._plan is None:
            bugs = tuple(avoidance_for(bug, self._usual()) for bug in self.bugs)
            self._plan = AvoidancePlan(bugs, self._conventions.rules if self._conventions else None)
        return self._plan

    def avoidance_notes(self) -> list[str]:
        pairs = zip(self.bugs, self.plan().bugs, strict=True) if self._has_gone_on else ()
        notes = [avoidance_words(bug, avoidance) for bug, avoidance in pairs if avoidance.ways]
        if self._stray_crashes:
            notes.append(
                f"The engine also crashed {counted(self._stray_crashes, 'time')} on a flow that "
                "then passed in a new process, perhaps because a bug above had corrupted memory"
            )
        return notes

    def count_exposures(self, avoidance: StreamAvoidance) -> None:
        self._has_gone_on |= bool(self.bugs)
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
        failure = traced(self._comparison, flow, rules, found)
        if self._conventions and self._conventions.explains(failure):
            return next((bug.finding for bug in self.bugs if bug.convention), None)
        if self._is_stray_crash(failure):
            self._stray_crashes += 1
            return None
        features = self._grouper.features(*failure[:2])
        failure = self._grouper.with_flakiness(failure, features)
        found_before = len(self.bugs)
        if not (bug := self._grouper.recognised(failure, features)):
            self._draft = self._maker.draft(failure, {**origin, "draft": True})
            bug = self._shrink_and_sort(failure, features, origin)
            self._maker.folder.discard(self._draft)
            self._draft = None
        if bug and (number := self.bugs.index(bug)) < found_before:
            is_avoided = "stream" in origin and number not in avoidance.exposed
            bug.escapes += is_avoided and not avoidance.rationed
        return bug.finding if bug else None

    def _is_stray_crash(self, failure: Reproducer) -> bool:
        """Whether a crash that does not repeat may be due to memory that a reported bug corrupted
        in an earlier flow. Known bugs do not count, or the crash would not fail the run."""
        is_in_doubt = failure.is_flaky and failure.kind.may_be_delayed
        is_reported = any(not bug.finding.case.known for bug in self.bugs)
        return is_in_doubt and is_reported and not failure.rerun(self._comparison)

    def _shrink_and_sort(
        self, failure: Reproducer, features: Features, origin: Mapping[str, Any]
    ) -> Bug | None:
        grouper, meets_a_flake = self._grouper, self._grouper.meets_a_flake(features)
        grouper.study(bug for bug in self.bugs if bug.first.looks_like(failure))
        shrunk = grouper.shrunk(failure, features, meets_a_flake)
        if known := grouper.known(shrunk):
            bug, variant = known
            variant.seen_in(features, shrunk.trigger.passed)
            if variant is bug.first and shrunk.shrunk.fields < variant.shrunk.fields:
                self._review_ignorable(bug, shrunk)
            return bug
        is_convention = self._conventions and self._conventions.reconsider(shrunk.shrunk)
        if is_convention or self._was_cut_short(shrunk):
            return None
        # Another process that shares the folder may have saved this bug in the meantime.
        for path, case in self._unread_cases():
            if "draft" not in case.origin and (finding := self._maker.restate(case, path)):
                self.add(finding)
        grouper.study(self.bugs)
        causes = Causes(self._maker.minimiser, meets_a_flake)
        roots = grouper.roots(shrunk, causes)
        behind, root = next(filter(None, map(grouper.bug_behind, (*roots, shrunk))), None), roots[0]
        # A change of kind may slip into another bug, which does no harm while none is known.
        plainest = root.shrunk if self.bugs else self._maker.minimiser.plainest(root.shrunk)
        if plainest is not root.shrunk:
            root = shrunk = grouper.variant(plainest)
        equivalents = [] if behind else grouper.equivalents(root, causes)
        behind = behind or next(filter(None, map(grouper.bug_behind, equivalents)), None)
        if behind := behind or self._new_bug(failure, root, origin):
            self._add_variants(behind, [*[root] * bool(equivalents), *equivalents, shrunk])
        return behind

    def _review_ignorable(self, bug: Bug, cleaner: Variant) -> None:
        """The bug's first case may have triggered a second bug, which made more fields wrong."""
        others = (other.first for other in self.bugs if other is not bug)
        if not bug.ignorable and any(other.is_met_in(bug.first.features) for other in others):
            bug.ignorable = ignorable_fields(self._comparison, cleaner)

    def _add_variants(self, bug: Bug, variants: list[Variant]) -> None:
        bug.add_variants(variants)
        before, bug.finding = bug.finding, with_symptoms(bug, self._maker)
        # A case from an earlier run may be committed, so it is left as it is.
        if bug.is_new and bug.finding.symptoms != before.symptoms:
            self._maker.folder.amend(before.path, symptoms=bug.finding.symptoms)
        is_lower = limits_of(bug.finding.magnitudes) != limits_of(before.magnitudes)
        if is_lower and self._maker.budget.left() > 0:
            bug.finding = self._maker.readvised(bug.finding, bug.first.shrunk, saves=bug.is_new)

    def _was_cut_short(self, shrunk: Variant) -> bool:
        """Whether the run ended before a failure could be told from the bug that it looks like."""
        is_late = self._maker.budget.left() <= -GRACE_SECONDS and not shrunk.shrunk.minimal
        return is_late and any(v.looks_like(shrunk.shrunk) for _, v in self._grouper.variants())

    def _new_bug(self, failure: Reproducer, root: Variant, origin: Mapping[str, Any]) -> Bug | None:
        finding = self._maker.keep(failure, root.shrunk, self._draft, origin)
        self._draft = None
        if finding is None:
            return None
        if self._recalled is not None:
            self._recalled.add(finding.path)
        if kind_named(finding.case.kind).is_flaky:
            root = attrs.evolve(root, shrunk=root.shrunk._replace(is_flaky=True))
        bug = self._bug_at(finding.path) or self._added(finding, root, not finding.case.known)
        # The streams so far did not avoid it, though other bugs ended some of them early.
        bug.exposures = max(bug.exposures, min(int(origin.get("stream", 0)), _MANY_STREAMS) // 2)
        return bug
