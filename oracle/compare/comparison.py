"""Plays flows on an engine and on the compiled reference, and finds where they first part."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from twinbook.engines.driver import EngineFailure, Hints, SnapshotMask
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.loading import Subject
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits, Scope, fields_named
from twinbook.engines.model.transcript import Transcript, rows_at
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.oracle.compare.authority import AuthorityDriver
from twinbook.oracle.compare.difference import (
    KIND_BY_TABLE,
    Difference,
    first_difference,
    identical,
)
from twinbook.oracle.compare.projection import VIEWS, Projection
from twinbook.oracle.compare.sparse_snapshots import Sampler
from twinbook.oracle.coverage.classifier import Classifier
from twinbook.oracle.invariants.auditor import Auditor

REFERENCE = "reference"
"""The kind of finding in which twinbook's own engines disagree."""

_SHORTEST_CHUNK = 4096
_LONGEST_UNHURRIED = 1000
_SNAPSHOTS_PER_TRACE = 64
_SNAPSHOTS_PER_LONG_CHUNK = 64
_DEEP_BOOK = 2000


class Divergence(NamedTuple):
    step: int
    kind: str
    suspect_from: int  # the book was last seen to be right just before this step
    engine_failure: EngineFailure | None = None
    broken_invariant: str | None = None

    @property
    def breakdown(self) -> EngineFailure | None:
        """The released name of `engine_failure`."""
        return self.engine_failure

    @property
    def symptom(self) -> tuple[str, str]:
        """What shrinking must keep."""
        return self.kind, self.engine_failure.site if self.engine_failure else ""


class Round(NamedTuple):
    """One chunk of a flow and what came of it. The transcripts last until the next round."""

    start: int
    flow: Flow
    snapshots: SnapshotMask
    expected: Transcript
    actual: Transcript | None
    divergence: Divergence | None

    @property
    def looks(self) -> SnapshotMask:
        """The released name of `snapshots`."""
        return self.snapshots


@functools.cache
def _uncompared(fields: frozenset[str]) -> tuple[str, ...]:
    return tuple(view for view in VIEWS if fields.isdisjoint(fields_named(view)))


class Comparison:
    def __init__(self, subject: Subject, is_self_check: bool = False) -> None:
        """In a self-check the subject is one of our compiled engines, and the authority itself
        plays the reference's part."""
        self.subject, self.is_self_check = subject, is_self_check
        self._reference = AuthorityDriver() if is_self_check else ReferenceDriver()
        is_unaided = is_self_check or isinstance(subject.driver, FastDriver)
        self._stand_in = None if is_unaided else FastDriver()
        self.reference: ReferenceDriver | FastDriver | AuthorityDriver = self._reference
        self._self_checks: list[Comparison] = []
        self.projection = Projection(subject.scope)
        self.classifier = Classifier(subject.scope.limits)
        self._auditor = Auditor()
        self._sampler: Sampler | None = None
        if costs := subject.scope.query_costs:
            sampler = Sampler(costs, subject.scope.top_levels)
            self._sampler = sampler if sampler.is_needed(_DEEP_BOOK) else None

    @property
    def self_checks(self) -> list["Comparison"]:
        """One for the compiled reference, and then one for its stand-in if it has one."""
        if not (self._self_checks or self.is_self_check):
            scope = Scope(limits=attrs.evolve(self.subject.scope.limits, ignore=frozenset()))
            drivers = {"compiled reference": self._reference, "fast book": self._stand_in}
            subjects = [Subject(name, driver, scope) for name, driver in drivers.items() if driver]
            self._self_checks = [Comparison(each, is_self_check=True) for each in subjects]
        return self._self_checks

    def recheck(self, flow: Flow, rules: Rules, length: int) -> Divergence | None:
        """Put the first commands of a flow that has passed to the authority, and to the compiled
        engine that judged it. To keep this cheap, their books are compared only at the end."""
        self_check = self.self_checks[-1 if len(flow) > _LONGEST_UNHURRIED else 0]
        found = self_check.check(flow[:length], rules, glancing=True)
        return found and found._replace(kind=REFERENCE)

    @property
    def slow_views(self) -> tuple[str, ...]:
        """Those that cost more to ask for than a flow does to play. Ignored, they are free."""
        return self._sampler.slow_views if self._sampler else ()

    def reset(self, rules: Rules, hurried: bool = False) -> None:
        """If `hurried`, the fast book stands in for the reference, unless it is on trial."""
        self.reference = self._stand_in if hurried and self._stand_in else self._reference
        self.reference.reset(rules)
        self._auditor.reset(rules)
        self.subject.driver.reset(rules)

    @property
    def ignored(self) -> frozenset[str]:
        """The fields that are left uncompared only for now."""
        return self.subject.scope.compared - self.projection.fields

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
        self, flow: Flow, forced: SnapshotMask | None = None, glancing: bool = False
    ) -> Iterator[Round]:
        """Play on from where both engines stand. A snapshot is taken where `forced` says, at the
        end of each round and, unless `glancing`, wherever that is cheap."""
        start, length = 0, len(flow.rows)
        while start < length:
            # Chunks grow with the book, so that the snapshot which ends each stays a small cost.
            size = max(_SHORTEST_CHUNK, 2 * self.reference.resting)
            # If each chunk costs a replay of all before it, they double, and snapshots thin out.
            is_long = self.subject.scope.replays and start > size
            end = min(length, start + (start if is_long else size))
            snapshots = (
                np.zeros(end - start, np.bool_) if forced is None else forced[start:end].copy()
            )
            snapshots[-1] = True
            if is_long and not self._sampler:
                snapshots[:: start // _SNAPSHOTS_PER_LONG_CHUNK] = True
            chunk = flow if end - start == length else flow[start:end]
            yield self._play(start, chunk, snapshots, glancing or is_long)
            start = end

    def _play(self, start: int, chunk: Flow, snapshots: SnapshotMask, glancing: bool) -> Round:
        play = self.reference.play if glancing else self.reference.play_and_plan
        forced = snapshots.copy() if self._sampler else snapshots
        expected = play(chunk, snapshots)
        # An engine that says the same as the reference keeps the invariants if the reference does.
        broken = self._auditor.audit(chunk, snapshots, expected)
        hints = Hints(self._auditor.targets[: len(snapshots)], expected.orders, expected.levels)
        actual = engine_failure = sample = None
        if not self.projection.is_whole:
            hints = hints._replace(uncompared=_uncompared(self.projection.fields))
        if self._sampler and (
            sample := self._sampler.sample(chunk, snapshots, forced, expected, hints)
        ):
            hints = hints._replace(levels=hints.levels[:0], queries=sample.queries)
            snapshots = sample.depths | sample.bests
        try:
            actual = self.subject.driver.play(chunk, snapshots, hints)
            actual = sample.completed(actual, expected) if sample else actual
            is_same = self.projection.is_whole and identical(expected, actual)
            difference = (
                None if is_same else first_difference(*self.projection.cut(expected, actual))
            )
        except EngineFailure as error:
            engine_failure, difference = error, None
        if sample:
            snapshots = sample.depths & sample.bests
        if broken and not (difference and difference.step < broken.step):
            step, kind, engine_failure = broken.step, "invariant", None
        elif engine_failure:
            step, kind = engine_failure.step, engine_failure.kind
        elif difference:
            step, kind = difference
            if sample and actual:
                kind = self._kind_when_sampled(difference, expected, actual)
                snapshots[step] = sample.depths[step] or sample.bests[step]
        else:
            return Round(start, chunk, snapshots, expected, actual, None)
        compared = np.flatnonzero(snapshots[:step])
        # A crash or a hang leaves no transcript, so none of this chunk is known to be right.
        suspect_from = start + (int(compared[-1]) + 1 if len(compared) and actual else 0)
        invariant = broken.description if broken and kind == "invariant" else None
        divergence = Divergence(start + step, kind, suspect_from, engine_failure, invariant)
        return Round(start, chunk, snapshots, expected, actual, divergence)

    def _kind_when_sampled(
        self, difference: Difference, expected: Transcript, actual: Transcript
    ) -> str:
        """The view that is asked for more often names the failure, so that it has the same name
        at the end of a flow, where both are."""
        step, kind = difference
        if not (self._sampler and self._sampler.asks_bests_more):
            return kind
        ours, theirs = (rows_at(said.bests, step).tobytes() for said in (expected, actual))
        is_best_wrong = ours != theirs and "best.price" in self.projection.fields
        return KIND_BY_TABLE["bests"] if kind == KIND_BY_TABLE["levels"] and is_best_wrong else kind

    def check(
        self,
        flow: Flow,
        rules: Rules,
        forced: SnapshotMask | None = None,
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
        """Narrow a divergence down to the command that caused it, with ever more snapshots."""
        if self._sampler and self._sampler.is_needed(0):
            return self._bisect(flow, rules, found)
        while found.suspect_from < found.step:
            before = flow[: found.step]
            forced = np.zeros(len(before), np.bool_)
            stride = -(-(found.step - found.suspect_from) // _SNAPSHOTS_PER_TRACE)
            forced[max(found.suspect_from - 1, 0) :: stride] = True
            earlier = self.check(before, rules, forced)
            if earlier is None:
                break
            found = earlier
        return found

    def _bisect(self, flow: Flow, rules: Rules, found: Divergence) -> Divergence:
        """The same with few snapshots, for slow queries. Each check has one, at its end."""
        low, step = found.suspect_from, found.step - 1  # most often the step before is right
        while low < found.step:
            if earlier := self.check(flow[: step + 1], rules):
                found, low = earlier, max(low, earlier.suspect_from)
            else:
                low = step + 1
            step = (low + found.step - 1) // 2
        return found
