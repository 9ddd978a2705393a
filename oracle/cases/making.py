"""From a divergence to a saved, minimal case."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
from attrs import frozen

from twinbook.engines.flow import Flow
from twinbook.engines.model import Order
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.rules import Rules
from twinbook.oracle.answer import BOOK_TABLES, plain_outcome
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.comparison import Comparison, Divergence
from twinbook.oracle.failure import Failure, explain
from twinbook.oracle.shrinking.shrinker import shrink

_KEPT_MISMATCHES = 200


@frozen
class Finding:
    """A case that fails now, and the file that holds it."""

    case: Case
    path: Path
    engine: str


def case_of(failure: Failure, origin: Mapping[str, Any], minimal: bool) -> Case:
    outcomes = ReferenceOrderBook(failure.rules).run(failure.flow)
    mismatches = list(failure.mismatches[:_KEPT_MISMATCHES])
    if len(failure.mismatches) > _KEPT_MISMATCHES:
        mismatches.append(f"and {len(failure.mismatches) - _KEPT_MISMATCHES:,} more")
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
        mismatches=mismatches,
        detail=failure.detail,
        origin=origin,
        minimal=minimal,
    )


def shape(case: Case) -> tuple[Any, ...]:
    """A case without its numbers and sides. Minimal cases of one shape are taken for one bug."""
    steps = [
        (c.tif, c.price is None, c.post_only, c.budget is None) if isinstance(c, Order) else type(c)
        for c in case.commands
    ]
    return case.kind, *steps


@frozen
class CaseMaker:
    comparison: Comparison
    folder: CaseFolder
    shrink_seconds: float
    rules_may_change: bool = False

    def make(
        self, flow: Flow, rules: Rules, found: Divergence, origin: Mapping[str, Any]
    ) -> Finding:
        origin = {"engine": self.comparison.subject.name, **origin}
        failure = explain(self.comparison, flow, rules, found)
        draft = self.folder.save_draft(case_of(failure, origin, minimal=False))
        failure, minimal = self._shrunk(failure)
        case = case_of(failure, origin, minimal)
        path, kept = self.folder.keep(case, draft, lambda other: self._is_twin(other, case))
        if kept.commands != case.commands:
            flow = Flow.of(kept.commands)
            if found_again := self.comparison.check(flow, kept.rules):
                return self.restate(kept, path, flow, found_again)
        return Finding(attrs.evolve(case, known=kept.known), path, self.comparison.subject.label)

    def restate(self, saved: Case, path: Path, flow: Flow, found: Divergence) -> Finding:
        """A saved case, with what this engine makes of it now."""
        failure = explain(self.comparison, flow, saved.rules, found)
        case = attrs.evolve(case_of(failure, saved.origin, saved.minimal), known=saved.known)
        return Finding(case, path, self.comparison.subject.label)

    def _is_twin(self, saved: Case, new: Case) -> bool:
        if shape(saved) != shape(new) or not (self.rules_may_change or saved.rules == new.rules):
            return False
        return self._fails_at(Flow.of(saved.commands), saved.rules, new.kind) is not None

    def _fails_at(self, flow: Flow, rules: Rules, kind: str) -> int | None:
        found = self.comparison.check(flow, rules)
        return found.step if found and found.kind == kind else None

    def _shrunk(self, failure: Failure) -> tuple[Failure, bool]:
        flow, rules, minimal = shrink(
            failure.flow,
            failure.rules,
            lambda flow, rules: self._fails_at(flow, rules, failure.kind),
            self.shrink_seconds,
            self.rules_may_change,
        )
        found = Divergence(len(flow) - 1, failure.kind, suspect_from=0)
        return explain(self.comparison, flow, rules, found), minimal
