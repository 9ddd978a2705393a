"""Plays flows on an engine and on the compiled reference, and finds where they first differ."""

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
from twinbook.oracle.compare.authority import AuthorityDriver, no_snapshots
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
# A chunk that starts on a deep book may be long, and then be snapshotted after every command.
_MOST_ROWS = 2**20
_ROWS_IN_CACHE = 2**14  # for an engine so quick that writing to memory is most of its cost
_LONGEST_UNHURRIED = 1000
_SNAPSHOTS_PER_TRACE = 64
_SNAPSHOTS_PER_LONG_CHUNK = 64
_DEEP_BOOK = 2000


class Divergence(NamedTuple):
    step: int
    kind: str
    suspect_from: int  # the earliest step that can be the cause: the book was right just before it
    engine_failure: EngineFailure | None = None
    broken_invariant: str | None = None

    @property
    def breakdown(self) -> EngineFailure | None:
        """The released name of `engine_failure`."""
        return self.engine_failure

    @property
    def symptom(self) -> tuple[str, str]:
        """The kind and the site of the failure, which shrinking must not change."""
        return self.kind, self.engine_failure.site if self.engine_failure else ""


class Round(NamedTuple):
    """One chunk of a flow and its results. The transcripts are valid until the next round."""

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
        """In a self-check the subject is one of our compiled engines, and it is compared with
        the plain reference."""
        self.subject, self.is_self_check = subject, is_self_check
        self._reference = AuthorityDriver() if is_self_check else ReferenceDriver()
        is_unaided = is_self_check or isinstance(subject.driver, FastDriver)
        self._stand_in = None if is_unaided else FastDriver()
        self.reference: ReferenceDriver | FastDriver | AuthorityDriver = self._reference
        is_in_process = isinstance(subject.driver, FastDriver)
        self._rows_in_a_check = _ROWS_IN_CACHE if is_in_process else _MOST_ROWS
        self._self_checks: list[Comparison] = []
        self.projection_ignoring = functools.cache(
            lambda fields: Projection(subject.scope.limited(Limits(ignore=fields)))
        )
        self.projection = Projection(subject.scope)
        self.classifier = Classifier(subject.scope.limits)
        self._auditor = Auditor()
        self._sampler: Sampler | None = None
        self.before_next_flow: Callable[[Flow], None] | None = None
        """It is called once, with the next flow, just before that is played."""
        if costs := subject.scope.query_costs:
            sampler = Sampler(costs, subject.scope.top_levels)
            self._sampler = sampler if sampler.is_needed(_DEEP_BOOK) else None

    @property
    def self_checks(self) -> list["Comparison"]:
        """A self-check of the compiled twin, and one of the fast book if that stands in for it."""
        if not (self._self_checks or self.is_self_check):
            scope = Scope(limits=attrs.evolve(self.subject.scope.limits, ignore=frozenset()))
            drivers = {"compiled reference": self._reference, "fast book": self._stand_in}
            subjects = [Subject(name, driver, scope) for name, driver in drivers.items() if driver]
            self._self_checks = [Comparison(each, is_self_check=True) for each in subjects]
        return self._self_checks

    def recheck(self, flow: Flow, rules: Rules, length: int) -> Divergence | None:
        """Compare the plain reference with the compiled engine that judged a passing flow, on its
        first commands. To keep this cheap, their books are compared only at the end."""
        self_check = self.self_checks[-1 if len(flow) > _LONGEST_UNHURRIED else 0]
        found = self_check.check(flow[:length], rules, glancing=True)
        return found and found._replace(kind=REFERENCE)

    @property
    def slow_views(self) -> tuple[str, ...]:
        """The views that take longer to query than a flow takes to play."""
        return self._sampler.slow_views if self._sampler else ()

    def reset(self, rules: Rules, hurried: bool = False) -> None:
        """If `hurried`, the fast book stands in for the reference, unless it is under test."""
        self.reference = self._stand_in if hurried and self._stand_in else self._reference
        self.reference.reset(rules)
        self._auditor.reset(rules)
        self.subject.driver.reset(rules)

    @property
    def ignored(self) -> frozenset[str]:
        """The fields that `ignoring` leaves uncompared at the moment."""
        return self.subject.scope.compared - self.projection.fields

    @contextlib.contextmanager
    def ignoring(self, fields: Iterable[str]) -> Iterator[None]:
        """Inside the block, compare everything that the engine reports except these fields."""
        usual, self.projection = self.projection, self.projection_ignoring(frozenset(fields))
        try:
            yield
        finally:
            self.projection = usual

    def rounds(
        self,
        flow: Flow,
        forced: SnapshotMask | None = None,
        glancing: bool = False,
        most_rows: int = _MOST_ROWS,
    ) -> Iterator[Round]:
        """Continue both engines with `flow`. A snapshot is taken where `forced` says, at the
        end of each round and, unless `glancing`, wherever that is cheap. A round ends early once
        its snapshots hold `most_rows` orders."""
        if call := self.before_next_flow:
            self.before_next_flow = None
            call(flow)
        start, length = 0, len(flow.rows)
        while start < length:
            # Chunks grow with the book, so that the snapshot which ends each stays a small cost.
            size = max(_SHORTEST_CHUNK, 2 * self.reference.resting)
            # An engine that replays all earlier chunks gets longer ones, with fewer snapshots.
            is_long = self.subject.scope.replays and start > size
            end = min(length, start + (start if is_long else size))
            chunk = flow if end - start == length else flow[start:end]
            snapshots = no_snapshots(chunk) if forced is None else forced[start:end].copy()
            snapshots[-1] = True
            if is_long and not self._sampler:
                snapshots[:: start // _SNAPSHOTS_PER_LONG_CHUNK] = True
            played = self._play(start, chunk, snapshots, glancing or is_long, most_rows)
            yield played
            start += len(played.snapshots)

    def send(self, flow: Flow) -> Divergence | None:
        """Continue both engines with a short flow, and do not query the book."""
        return self._play(
            0, flow, no_snapshots(flow), is_sparse=True, most_rows=_MOST_ROWS
        ).divergence

    def _play(
        self, start: int, chunk: Flow, snapshots: SnapshotMask, is_sparse: bool, most_rows: int
    ) -> Round:
        forced = snapshots.copy() if self._sampler else snapshots
        if is_sparse:
            expected = self.reference.play(chunk, snapshots)
        else:
            expected = self.reference.play_and_plan(chunk, snapshots, most_rows)
        if (steps := len(expected.reasons)) < len(snapshots):
            chunk, snapshots, forced = chunk[:steps], snapshots[:steps], forced[:steps]
            forced[-1] = True
        # Only the reference is audited: an engine that agrees with it keeps the same invariants.
        broken = self._auditor.audit(chunk, snapshots, expected)
        hints = Hints(self._auditor.targets[: len(snapshots)], expected.orders, expected.levels)
        actual = engine_failure = sample = difference = invariant = None
        if not self.projection.is_whole:
            hints = hints._replace(uncompared=_uncompared(self.projection.fields))
        if self._sampler and snapshots.any():
            sample = self._sampler.sample(chunk, snapshots, forced, expected, hints)
        if sample:
            hints = hints._replace(levels=hints.levels[:0], queries=sample.queries)
            snapshots = sample.depths | sample.bests
        try:
            actual = self.subject.driver.play(chunk, snapshots, hints)
            actual = sample.completed(actual, expected) if sample else actual
            if not (self.projection.is_whole and identical(expected, actual)):
                difference = first_difference(*self.projection.cut(expected, actual))
        except EngineFailure as error:
            engine_failure = error
        if sample:
            snapshots = sample.depths & sample.bests
        if broken and not (difference and difference.step < broken.step):
            step, kind, invariant = broken.step, "invariant", broken.description
            engine_failure = None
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
        divergence = Divergence(start + step, kind, suspect_from, engine_failure, invariant)
        return Round(start, chunk, snapshots, expected, actual, divergence)

    def _kind_when_sampled(
        self, difference: Difference, expected: Transcript, actual: Transcript
    ) -> str:
        """If both the levels and the best price are wrong, name the failure after the view that is
        queried more often. It then has the same kind whether or not the other was queried."""
        step, kind = difference
        if not (self._sampler and self._sampler.asks_bests_more):
            return kind
        ours, theirs = (
            rows_at(transcript.bests, step).tobytes() for transcript in (expected, actual)
        )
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

        The compiled twin is slow on deep books. So with `may_hurry` the fast book stands in for it
        on a long flow, and the reference only confirms what that finds.
        """
        self.reset(rules, may_hurry and len(flow.rows) > _LONGEST_UNHURRIED)
        for played in self.rounds(flow, forced, glancing, self._rows_in_a_check):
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
            forced = no_snapshots(before)
            stride = -(-(found.step - found.suspect_from) // _SNAPSHOTS_PER_TRACE)
            forced[max(found.suspect_from - 1, 0) :: stride] = True
            earlier = self.check(before, rules, forced)
            if earlier is None:
                break
            found = earlier
        return found

    def _bisect(self, flow: Flow, rules: Rules, found: Divergence) -> Divergence:
        """Trace by bisection, for an engine with slow queries. Each run ends in one snapshot."""
        low, step = found.suspect_from, found.step - 1  # most often the step before is right
        while low < found.step:
            if earlier := self.check(flow[: step + 1], rules):
                found, low = earlier, max(low, earlier.suspect_from)
            else:
                low = step + 1
            step = (low + found.step - 1) // 2
        return found
