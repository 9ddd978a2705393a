"""From a divergence to a saved, minimal case."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np
from attrs import Factory, frozen

from twinbook.engines.flow import Flow
from twinbook.engines.model import Command, Order
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.rules import Rules
from twinbook.oracle.answer import BOOK_TABLES, plain_outcome
from twinbook.oracle.budget import GRACE_SECONDS, TimeBudget
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.comparison import Comparison, Divergence
from twinbook.oracle.difference import KIND_BY_TABLE
from twinbook.oracle.failure import (
    NONDETERMINISM,
    SLOW_TO_SHOW,
    Failure,
    authoritative_answer,
    confirm,
    examine,
)
from twinbook.oracle.metamorphic.checks import METAMORPHIC, check_relations
from twinbook.oracle.shrinking.fewer_commands import SHORT, book_as_places
from twinbook.oracle.shrinking.shrinker import shrink

_KEPT_MISMATCHES = 200
_UNSTEADY_RUNS = 12
_LONG_FLOW = 5000
_MISMATCHES = {*KIND_BY_TABLE.values(), "cancels"}


@frozen
class Finding:
    """A case that fails now, and the file that holds it."""

    case: Case
    path: Path
    engine: str
    site: str = ""
    advice: str = ""
    """What to try if it is not a bug."""
    symptoms: tuple[str, ...] = ()
    """The other ways in which the same bug has shown."""


class Suspect(NamedTuple):
    """A flow that failed at its last command, and is yet to be confirmed."""

    flow: Flow
    rules: Rules
    symptom: tuple[str, str]
    minimal: bool = False
    cause: int = 0  # the step of that command in the flow where it was first seen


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
        due=failure.due,
        mismatches=mismatches,
        detail=failure.detail.replace(os.getcwd() + os.sep, ""),  # a case is for committing
        origin=origin,
        minimal=minimal,
    )


def shape(commands: Iterable[Command]) -> tuple[Any, ...]:
    """A flow without its numbers and sides. Minimal cases alike in this and in kind are one bug."""
    steps, placed = [], set()
    for command in commands:
        key = command.symbol, getattr(command, "id", None)
        terms: tuple[Any, ...] = ()
        if isinstance(command, Order):
            terms = command.tif, command.price is None, command.post_only, command.budget is None
            terms += command.display is None, command.stop is None, command.expires is None
        steps.append((type(command), key in placed, *terms))
        placed |= {key} if terms else set()
    return tuple(steps)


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

    def suspect(self, flow: Flow, rules: Rules, found: Divergence) -> Suspect:
        """The flow as far as the command that caused a divergence."""
        end = found.step + 1
        flow, found = self._shortcut(flow[:end], rules, found) or (flow[:end], found)
        traced = self.comparison.trace(flow, rules, found)
        cause = max(0, end - len(flow) + traced.step)
        return Suspect(flow[: traced.step + 1], rules, traced.symptom, False, cause)

    def _shortcut(
        self, flow: Flow, rules: Rules, found: Divergence
    ) -> tuple[Flow, Divergence] | None:
        """The end of a long flow, after orders that build its book, if that fails as well.

        Every later step would otherwise play the whole of it again.
        """
        tail = max(len(flow) - found.suspect_from, 1) if not found.breakdown else 1
        while len(flow) > _LONG_FLOW and tail < len(flow) // 8:
            places = book_as_places(flow[:-tail], rules)
            if len(places) > len(flow) // 2:
                break
            shorter = flow.with_rows(
                np.concatenate([places, flow.rows[-tail:]], dtype=places.dtype)
            )
            if not self.comparison.surveyor.first_outside(shorter, rules):
                again = self.comparison.check(shorter, rules)
                if again and again.step >= len(places) and again.symptom == found.symptom:
                    return shorter, again
            tail *= 16
        return None

    def draft(self, suspect: Suspect, origin: Mapping[str, Any]) -> Path | None:
        flow, rules, (kind, _), *_ = suspect
        failure = (
            None
            if kind in SLOW_TO_SHOW or len(flow) > _LONG_FLOW
            else examine(self.comparison, flow, rules)
        )
        failure = failure or Failure(flow, rules, kind, [], authoritative_answer(flow, rules), None)
        return self.folder.save_draft(self._case(failure, origin, minimal=False))

    def shrunk(
        self, suspect: Suspect, allowed: Callable[[Flow, Rules], bool] | None = None
    ) -> Suspect:
        """`allowed` is a further condition on every flow that is adopted."""
        kind = suspect.symptom[0]
        is_steady = kind in SLOW_TO_SHOW or self._fails_at(*suspect[:3]) is not None

        def fails_at(flow: Flow, rules: Rules) -> int | None:
            if not is_steady:
                found = self.first_divergence(flow, rules, NONDETERMINISM)
                return found.step if found else None
            step = self._fails_at(flow, rules, suspect.symptom)
            return (
                None if step is None or (allowed and not allowed(flow[: step + 1], rules)) else step
            )

        admit = self.comparison.surveyor.admitted
        seconds = min(self.shrink_seconds, self.budget.left() + GRACE_SECONDS)
        flow, rules, minimal = shrink(*suspect[:2], fails_at, seconds, self.rules_may_change, admit)
        return Suspect(flow, rules, suspect.symptom if is_steady else (NONDETERMINISM, ""), minimal)

    def plainest(self, shrunk: Suspect) -> Suspect:
        """The same failure a command sooner, as another kind: a wrong trade is often a wrong book
        with one more order to trade against."""
        flow, rules, (kind, _), minimal, _ = shrunk
        for step in range(
            len(flow) - 1 if minimal and kind in _MISMATCHES and len(flow) <= SHORT else 0
        ):
            shorter = flow.with_rows(np.delete(flow.rows, step))
            if self.comparison.surveyor.first_outside(shorter, rules):
                continue
            found = self.comparison.check(shorter, rules)
            if found and found.kind in _MISMATCHES and found.step == len(shorter) - 1:
                return self.plainest(self.shrunk(Suspect(shorter, rules, found.symptom)))
        return shrunk

    def keep(
        self, original: Suspect, shrunk: Suspect, draft: Path | None, origin: Mapping[str, Any]
    ) -> Finding | None:
        for flow, rules, (kind, _), minimal, _ in (shrunk, original):
            if failure := confirm(self.comparison, flow, rules, kind):
                case = self._case(failure, origin, minimal)
                break
        else:
            self.folder.discard(draft)
            return None
        path, kept = self.folder.keep(
            case, draft, lambda other: self._is_twin(other, case, failure)
        )
        twin = kept.commands != case.commands and self.restate(kept, path)
        label = self.comparison.subject.label
        return twin or Finding(attrs.evolve(case, known=kept.known), path, label, failure.site)

    def restate(self, saved: Case, path: Path) -> Finding | None:
        """A saved case, with what this engine makes of it now. None if it passes."""
        flow = Flow.of(saved.commands)
        found = self.first_divergence(flow, saved.rules, saved.kind)
        if found is None:
            return None
        flow, rules, (kind, _), *_ = self.suspect(flow, saved.rules, found)
        failure = confirm(self.comparison, flow, rules, kind)
        if failure is None:
            return None
        # A known case excuses only the failure that it was saved for.
        known = saved.known and failure.kind == saved.kind
        case = attrs.evolve(case_of(failure, saved.origin, saved.minimal), known=known)
        return Finding(case, path, self.comparison.subject.label, failure.site)

    def first_divergence(self, flow: Flow, rules: Rules, kind: str) -> Divergence | None:
        if kind == METAMORPHIC:
            breach = check_relations(self.comparison, flow, rules)
            return breach.divergence() if breach else None
        runs = _UNSTEADY_RUNS if kind == NONDETERMINISM else 1
        return next(filter(None, (self.comparison.check(flow, rules) for _ in range(runs))), None)

    def _case(self, failure: Failure, origin: Mapping[str, Any], minimal: bool) -> Case:
        return case_of(failure, {"engine": self.comparison.subject.name, **origin}, minimal)

    def _is_twin(self, saved: Case, new: Case, failure: Failure) -> bool:
        if saved.kind != new.kind or not (self.rules_may_change or saved.rules == new.rules):
            return False
        if new.kind == NONDETERMINISM:
            return bool(saved.origin.get("engine") == new.origin["engine"])
        if shape(saved.commands) != shape(new.commands):
            return False
        flow = Flow.of(saved.commands)
        is_sent = self.comparison.surveyor.first_outside(flow, saved.rules) is None
        return is_sent and self._fails_at(flow, saved.rules, failure.symptom) is not None

    def _fails_at(self, flow: Flow, rules: Rules, symptom: tuple[str, str]) -> int | None:
        if symptom[0] == METAMORPHIC:
            found = self.first_divergence(flow, rules, METAMORPHIC)
        else:
            found = self.comparison.check(flow, rules)
        return found.step if found and found.symptom == symptom else None
