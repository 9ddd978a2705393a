"""The result of a run: a pass, findings, or too little to say."""

from pathlib import Path
from typing import Any

from attrs import Factory, define

from twinbook.engines.model.scope import Scope
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.explain.wording import (
    FINDINGS,
    INCONCLUSIVE,
    PASS,
    headline,
    inconclusive_headline,
)
from twinbook.oracle.verdict.omissions import Omissions
from twinbook.oracle.verdict.sufficiency import Shortfall
from twinbook.oracle.verdict.tally import Tally


@define
class RunResult:
    engine: str
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    fixed: list[Path] = Factory(list)
    """Cases that are marked known and now pass. The mark would hide the bug's return."""
    shortfall: Shortfall | None = None
    left_out: dict[str, Any] = Factory(lambda: Scope().left_out())
    notes: list[str] = Factory(list)
    omissions: Omissions = Factory(Omissions)

    @property
    def known(self) -> int:
        return sum(finding.case.known for finding in self.findings)

    @property
    def verdict(self) -> str:
        if self.fixed or len(self.findings) > self.known:
            return FINDINGS
        return INCONCLUSIVE if self.shortfall else PASS

    @property
    def is_inconclusive(self) -> bool:
        return self.verdict == INCONCLUSIVE

    @property
    def headline(self) -> str:
        words = headline(len(self.findings), self.known, len(self.fixed))
        if self.is_inconclusive:
            return inconclusive_headline(words)
        return words or "Engines agree"

    def note_scope(self, scope: Scope, *notes: str) -> None:
        self.left_out = scope.left_out()
        self.omissions.add_notes(notes)
        # As plain strings, which is all that the campaign file can hold.
        self.notes = list(dict.fromkeys(map(str, [*scope.notes, *notes, *self.notes])))
