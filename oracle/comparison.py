"""Plays flows on an engine and on the compiled reference, and finds where they first part."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from twinbook.engines.driver import Breakdown, Hints, Looks
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.flow import Flow
from twinbook.engines.loading import Subject
from twinbook.engines.reference.driver import ReferenceDriver
from twinbook.engines.rules import Rules
from twinbook.engines.scope import Limits
from twinbook.engines.transcript import Transcript
from twinbook.oracle.difference import first_difference, identical
from twinbook.oracle.invariants.auditor import Auditor
from twinbook.oracle.projection import Projection
from twinbook.oracle.situations.survey import Surveyor

_SHORTEST_CHUNK = 4096
_LONGEST_UNHURRIED = 1000
_LOOKS_PER_TRACE = 64


class Divergence(NamedTuple):
    step: int
    kind: str
    suspect_from: int  # the book was last seen to be right just before this step
    breakdown: Breakdown | None = None
    broken_invariant: str | None = None

    @property
    def symptom(self) -> tuple[str, str]:
        """What shrinking must keep."""
        return self.kind, self.breakdown.site if self.breakdown else ""


class Round(NamedTuple):
    """One chunk of a flow and what came of it. The transcripts last until the next round."""

    start: int
    flow: Flow
    looks: Looks
    expected: Transcript
    actual: Transcript | None
    divergence: Divergence | None


class Comparison:
    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self._reference = ReferenceDriver()
        self._stand_in = None if isinstance(subject.driver, FastDriver) else FastDriver()
        self.reference: ReferenceDriver | FastDriver = self._reference
        self.projection = Projection(subject.scope)
        self.surveyor = Surveyor(subject.scope.limits)
        self._auditor = Auditor()

    def reset(self, rules: Rules, hurried: bool = False) -> None:
        """If `hurried`, the fast book stands in for the reference, unless it is on trial."""
        self.reference = self._stand_in if hurried and self._stand_in else self._reference
        self.reference.reset(rules)
        self._auditor.reset(rules)
        self.subject.driver.reset(rules)

    @contextlib.contextmanager
    def ignoring(self, fields: Iterable[str]) -> Iterator[None]:
        """For a while, leave more fields uncompared."""
        usual = self.projection
        if fields:
            self.projection = Projection(self.subject.scope.limited(Limits(ignore=fields)))
        try:
            yield
        finally:
            self.projection = usual

    def rounds(
        self, flow: Flow, forced: Looks | None = None, glancing: bool = False
    ) -> Iterator[Round]:
        """Play on from where both engines stand. The book is looked at where `forced` says, at the
        end of each round and, unless `glancing`, wherever that is cheap."""
        start, length = 0, len(flow.rows)
        while start < length:
            # Chunks grow with the book, so that the look which ends each stays a small cost.
            end = min(length, start + max(_SHORTEST_CHUNK, 2 * self.reference.resting))
            looks = np.zeros(end - start, np.bool_) if forced is None else forced[start:end].copy()
            looks[-1] = True
            chunk = flow if end - start == length else flow[start:end]
            yield self._play(start, chunk, looks, glancing)
            start = end

    def _play(self, start: int, chunk: Flow, looks: Looks, glancing: bool) -> Round:
        play = self.reference.play if glancing else self.reference.play_and_plan
        expected = play(chunk, looks)
        # An engine that says the same as the reference keeps the invariants if the reference does.
        broken = self._auditor.audit(chunk, looks, expected)
        hints = Hints(self._auditor.targets[: len(looks)], expected.orders, expected.levels)
        actual = breakdown = None
        try:
            actual = self.subject.driver.play(chunk, looks, hints)
            is_same = self.projection.is_whole and identical(expected, actual)
            difference = (
                None if is_same else first_difference(*self.projection.cut(expected, actual))
            )
        except Breakdown as error:
            breakdown, difference = error, None
        if broken and not (difference and difference.step < broken.step):
            step, kind, breakdown = broken.step, "invariant", None
        elif breakdown:
            step, kind = breakdown.step, breakdown.kind
        elif difference:
            step, kind = difference
        else:
            return Round(start, chunk, looks, expected, actual, None)
        looked = np.flatnonzero(looks[:step])
        # A breakdown leaves no transcript, so nothing in this chunk is known to have been right.
        suspect_from = start + (int(looked[-1]) + 1 if len(looked) and actual else 0)
        invariant = broken.description if broken and kind == "invariant" else None
        divergence = Divergence(start + step, kind, suspect_from, breakdown, invariant)
        return Round(start, chunk, looks, expected, actual, divergence)

    def check(
        self,
        flow: Flow,
        rules: Rules,
        forced: Looks | None = None,
        watch: Callable[[Round], None] | None = None,
        may_hurry: bool = True,
        deadline: float = math.inf,
        glancing: bool = False,
    ) -> Divergence | None:
        """Play a flow from empty books, as far as the first divergence that shows.

        A linear scan would spend a whole search on a few deep books. So on a long flow the fast
        book stands in for it, and the reference is left to confirm what that finds.
        """
        self.reset(rules, may_hurry and len(flow.rows) > _LONGEST_UNHURRIED)
        for played in self.rounds(flow, forced, glancing):
            if watch:
                watch(played)
            if played.divergence:
                return played.divergence
            if played.start and time.monotonic() > deadline:
                break
        return None

    def trace(self, flow: Flow, rules: Rules, found: Divergence) -> Divergence:
        """Narrow a divergence down to the command that caused it, by looking ever more closely."""
        while found.suspect_from < found.step:
            before = flow[: found.step]
            forced = np.zeros(len(before), np.bool_)
            stride = -(-(found.step - found.suspect_from) // _LOOKS_PER_TRACE)
            forced[max(found.suspect_from - 1, 0) :: stride] = True
            earlier = self.check(before, rules, forced)
            if earlier is None:
                break
            found = earlier
        return found
