"""Keeps a campaign's file up to date, and resumes from it."""

import os
import time
from pathlib import Path

import attrs
import msgspec

from twinbook.engines.errors import InputError
from twinbook.engines.model.terms import LATER_TERMS
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.run import CampaignResult
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.evidence import Evidence
from twinbook.oracle.verdict.campaign_file import (
    CampaignFile,
    LeftOut,
    read_campaign,
)

_SAVE_EVERY_SECONDS = 2


class CampaignState:
    """A finding is on disk before its stream counts as done, so a kill at any moment loses none."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path, self._saved_at, self._saved_findings = path, -float("inf"), 0
        self._file = CampaignFile(
            engine=settings.engine_name,
            seed=settings.seed,
            shard=settings.shard,
            rules=None,
            profiles=list(settings.profiles),
            left_out=LeftOut(),
            later_features=[term.feature for term in LATER_TERMS],
            replay_flags=settings.replay_flags(with_cases=False),
        )
        self._cases, self._has_begun = settings.cases, False
        if path.suffix == ".json" and path.resolve().is_relative_to(self._cases.resolve()):
            raise InputError(f"{path}: keep the campaign file out of the folder of cases")
        earlier = read_campaign(path) if path.exists() else None
        # A run that was cut off while it started left nothing to resume.
        is_blank = earlier and earlier.inconclusive and not earlier.compared
        self._earlier = None if is_blank else earlier

    def check_same_search(self, harness: Harness) -> None:
        file, earlier, rules = self._file, self._earlier, harness.search_rules
        file.engine, file.rules = harness.subject.name, rules.as_dict() if rules else None
        file.left_out = LeftOut(**harness.subject.scope.left_out())
        if earlier is None:
            return
        for name, now in file.search.items():
            then = earlier.search[name]
            if then != now and not (name == "left_out" and _is_newer_twinbook(earlier, file)):
                raise InputError(
                    f"{self._path}: this campaign has {name} {then}, not {now}; "
                    "resume it with the options that began it, or name a new file"
                )
        for case in earlier.case_paths(self._path):
            if not case.resolve().is_relative_to(self._cases.resolve()):
                raise InputError(f"{self._path}: its cases are in {case.parent}; give --cases")

    def begin(self, fixed: list[Path]) -> None:
        self._file.fixed = [os.path.relpath(path, self._path.parent) for path in fixed]
        self._has_begun = True

    def resumed(self) -> CampaignResult:
        """The result so far. It has no findings, since the search reloads those from cases."""
        earlier = self._earlier or self._file
        return CampaignResult(
            self._file.engine,
            tally=earlier.tally,
            streams=earlier.streams,
            seconds=earlier.seconds,
            unreached=earlier.never_reached,
            situations=earlier.situations,
        )

    def update(self, result: CampaignResult) -> None:
        is_stale = time.monotonic() - self._saved_at >= _SAVE_EVERY_SECONDS
        if is_stale or len(result.findings) != self._saved_findings:
            self.save(result, finished=False)

    def close(self, result: CampaignResult) -> None:
        self._file.notes = result.notes
        self._file.inconclusive = result.shortfall.words() if result.shortfall else None
        if self._has_begun:
            self.save(result, finished=not result.cut_off)
        elif self._earlier is None:
            self._file.save(self._path)

    def save(self, result: CampaignResult, finished: bool) -> None:
        cases = [os.path.relpath(finding.path, self._path.parent) for finding in result.findings]
        named = zip(cases, result.findings, strict=True)
        msgspec.structs.replace(
            self._file,
            streams=result.streams,
            seconds=round(result.seconds, 3),
            finished=finished,
            compared=attrs.asdict(result.tally),
            situations=result.situations,
            never_reached=result.unreached,
            cases=cases,
            evidence={name: self._evidence_of(finding.case) for name, finding in named},
        ).save(self._path)
        self._saved_at, self._saved_findings = time.monotonic(), len(cases)

    def _evidence_of(self, case: Case) -> Evidence:
        other = case.same_bug_as and os.path.relpath(case.same_bug_as, self._path.parent)
        return msgspec.structs.replace(Evidence.of(case), same_bug_as=other)


def _is_newer_twinbook(earlier: CampaignFile, file: CampaignFile) -> bool:
    """Whether `left_out` differs only because an older twinbook wrote the earlier file."""
    then, now = earlier.left_out, file.left_out
    # It never sent the features that it did not know, and could not list them.
    unknown = set(file.later_features) - set(earlier.later_features)
    not_sent = [name for name in now.not_sent if name not in unknown]
    # One that saved no replay flags also withheld more inputs, and did not list `lookup`.
    return then == msgspec.structs.replace(now, not_sent=not_sent) or (
        earlier.engine != "fast"
        and not earlier.replay_flags
        and set(not_sent) <= set(then.not_sent)
        and now.ranges == then.ranges
        and set(now.not_compared) - {"lookup"} == set(then.not_compared) - {"lookup"}
    )
