"""Generates streams, compares, and hands what differs to triage."""

import contextlib
import functools
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from attrs import Factory, define

from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.sample import SHORTEST_PREFIX, sampled_length
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.scale import MOST_DOUBLINGS
from twinbook.fuzz.streams.schedule import Schedule, Stream
from twinbook.fuzz.triage.skipping import rationed, without_failures
from twinbook.fuzz.triage.sorting import Triage
from twinbook.fuzz.triage.steering import AvoidancePlan, StreamAvoidance, avoidance_of
from twinbook.fuzz.triage.triggers import Features
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.coverage.bounds import OutsideLimits
from twinbook.oracle.coverage.situations import Coverage, Trace
from twinbook.oracle.examples import EXAMPLES
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.metamorphic.checks import check_relations
from twinbook.oracle.verdict.budget import OutOfTime
from twinbook.oracle.verdict.tally import Tally

BATCH_SECONDS = 0.25

_SAMPLED_STREAMS = 40
_METAMORPHIC_ONE_IN = 401  # a prime, since profiles and workers take stream numbers in strides
_LONGEST_METAMORPHIC = 100
_DEEPEST_FOR_THE_REFERENCE = 8


@define
class SearchResult:
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    unreached: list[str] | None = None  # by this process so far
    situations: int = 0


class Batch(NamedTuple):
    """The result of consecutive streams. Only the last can have failed or been cut short."""

    streams: range
    tally: Tally
    found: Divergence | None
    was_cut: bool
    unreached: list[str]  # by this process so far
    situations: int


class Searcher:
    def __init__(self, harness: Harness) -> None:
        settings = harness.settings
        for name in settings.profiles:
            if name not in PROFILES:
                raise InputError(f"no profile named {name!r}; choose from {', '.join(PROFILES)}")
        harness.maker.folder.check_writable()
        self.harness = harness
        self._schedule = functools.cache(self._new_schedule)
        self._rules = harness.search_rules
        self._schedule(self._rules)
        self._coverage = Coverage(harness.subject.scope.limits, harness.search_rules)
        self._reported = 0

    def _new_schedule(self, rules: Rules | None) -> Schedule:
        settings = self.harness.settings
        # The fast book cannot judge itself, and the reference's cost is quadratic in a book's size.
        is_ours = settings.engine in ("fast", "reference")
        deepest = _DEEPEST_FOR_THE_REFERENCE if is_ours else MOST_DOUBLINGS
        profiles = settings.profiles or list(PROFILES)
        return Schedule(
            settings.seed_of_shard, rules, profiles, self.harness.subject.scope, deepest
        )

    @functools.cached_property
    def triage(self) -> Triage:
        triage = Triage(self.harness.maker, functools.cache(self._sample_features), self.harness)
        triage.recall_saved_cases()
        return triage

    def _sample_features(self) -> Features:
        streams = map(self._schedule(self._rules).stream, range(_SAMPLED_STREAMS))
        classifier = self.harness.comparison.classifier
        return np.concatenate(
            [classifier.classify(flow[:200], rules).features for flow, rules, *_ in streams]
        )

    def findings(self) -> list[Finding]:
        return [bug.finding for bug in self.triage.bugs]

    def new_findings(self) -> list[Finding]:
        """Those that this method has not returned before."""
        new, self._reported = self.findings()[self._reported :], len(self.triage.bugs)
        return new

    def avoidance_notes(self) -> list[str]:
        return self.triage.avoidance_notes()

    def skipped_cases(self) -> int:
        """How many saved cases of this engine are not replayed, being outside its limits."""
        name, classifier = self.harness.subject.name, self.harness.comparison.classifier
        return sum(
            bool(classifier.first_outside(Flow.of(case.commands), case.rules))
            for case in self.harness.maker.folder.read_all().values()
            if case.was_found_in(name) and not case.exchange
        )

    def run_examples(self) -> SearchResult:
        """Runs the worked examples, without the commands that are outside the engine's limits."""
        searched, comparison = SearchResult(), self.harness.comparison
        limits = self.harness.subject.scope.limits
        for example in EXAMPLES:
            rules = self.harness.search_rules or example.rules
            if not self.harness.search_rules and not limits.has_allocation(rules.allocation):
                continue
            with contextlib.suppress(OutsideLimits):
                flow = comparison.classifier.admitted(Flow.of(example.commands), rules)
                origin = {"example": example.name}
                if found := comparison.check(flow, rules, watch=searched.tally.count):
                    self.triage.sort(flow, rules, found, StreamAvoidance(), origin)
                elif self._recheck(flow, rules, len(flow), searched.tally):
                    self._save_own_bug(flow, rules, origin)
        searched.findings = self.new_findings()
        return searched

    def search(self, streams: range, seconds: float, profile: str = "") -> SearchResult:
        """Plays and triages in this process, until the streams or the `seconds` run out."""
        spent = self.harness.budget.spent  # which leaves out the time that compiling takes
        searched, deadline = SearchResult(), spent() + seconds
        while streams:
            plan = self.triage.plan()
            batch = self.batch(streams, plan, deadline - spent(), profile)
            for number, found in self.accept(batch, plan, searched.tally, profile):
                self.examine(number, plan, found, profile)
            searched.unreached, searched.situations = batch.unreached, batch.situations
            streams = streams[len(batch.streams) :]
            has_enough = len(self.triage.bugs) >= self.harness.settings.findings
            if has_enough or spent() >= deadline:
                break
        searched.findings = self.new_findings()
        return searched

    def batch(
        self, streams: range, plan: AvoidancePlan, seconds_left: float, profile: str = ""
    ) -> Batch:
        """Plays streams for a moment, or until one fails. This is all that a worker does."""
        tally, started, played = Tally(), time.monotonic(), 0
        for number in streams:
            played += 1
            try:
                avoidance = avoidance_of(plan, number)
                found = self._play(number, avoidance, profile, tally, started + seconds_left)
            except OutOfTime:  # what it had compared still counts
                found, seconds_left = None, 0
            spent = time.monotonic() - started
            if found or spent >= min(BATCH_SECONDS, seconds_left):
                break
        was_cut, coverage = not found and spent >= seconds_left, self._coverage
        return Batch(streams[:played], tally, found, was_cut, coverage.missing(), coverage.expected)

    def accept(
        self, batch: Batch, plan: AvoidancePlan, tally: Tally, profile: str = ""
    ) -> Iterator[tuple[int, Divergence]]:
        """Adds a batch to the run's tally, and yields each failure with its stream's number."""
        # So that every run has a recheck, the first stream to pass gets one, sampled or not.
        first_passed = len(batch.streams) > 1 or not (batch.found or batch.was_cut)
        if first_passed and not tally.rechecked_flows:
            first = batch.streams[0]
            flow, rules, *_ = self._stream(first, avoidance_of(plan, first), profile)
            length = 0 if sampled_length(first, len(flow), bool(profile)) else SHORTEST_PREFIX
            if found := self._recheck(flow, rules, length, tally):
                yield first, found
        tally.add(batch.tally)
        for number in batch.streams:
            self.triage.count_exposures(avoidance_of(plan, number))
        if batch.found:
            yield batch.streams[-1], batch.found

    def examine(
        self, number: int, plan: AvoidancePlan, found: Divergence, profile: str = ""
    ) -> None:
        """Generates a stream that failed once more, and hands it to triage."""
        avoidance = avoidance_of(plan, number)
        flow, rules, profile, _ = self._stream(number, avoidance, profile)
        origin = {"seed": self.harness.settings.seed_of_shard, "profile": profile, "stream": number}
        if kind_named(found.kind).is_own_fault:
            self._save_own_bug(flow[: found.step + 1], rules, origin)
            return
        with self.harness.comparison.ignoring(avoidance.ignored):
            # Skipping plays the engine, so a flaky one may have been given another flow this time.
            again = self.harness.comparison.check(flow, rules) if avoidance.skipped else found
            if again:
                self.triage.sort(flow, rules, again, avoidance, origin)

    def _recheck(self, flow: Flow, rules: Rules, length: int, tally: Tally) -> Divergence | None:
        if not (length := min(length, len(flow))):
            return None
        tally.count_recheck(length)
        return self.harness.comparison.recheck(flow, rules, length)

    def _save_own_bug(self, flow: Flow, rules: Rules, origin: dict[str, Any]) -> None:
        """Saves a bug in twinbook itself. One is enough, since the user can only report it."""
        if any(kind_named(bug.finding.case.kind).is_own_fault for bug in self.triage.bugs):
            return
        self.triage.add(self.harness.maker.make_own_fault(flow, rules, origin))

    def _stream(
        self, number: int, avoidance: StreamAvoidance, profile: str, traced: bool = False
    ) -> Stream:
        schedule = self._schedule(avoidance.rules or self._rules)
        if avoidance.avoided_under:
            allocation = schedule.allocation_of(number, profile)
            more = (features for under, features in avoidance.avoided_under if under == allocation)
            avoidance = avoidance._replace(avoided=(*avoidance.avoided, *more))
        stream = schedule.stream(number, avoidance.avoided, profile, traced, avoidance.within)
        if not (avoidance.skipped or avoidance.rationed):
            return stream
        comparison, flow = self.harness.comparison, stream.flow
        if avoidance.rationed:
            flow = rationed(comparison.classifier, flow, stream.rules, avoidance, number)
        if avoidance.skipped:
            with comparison.ignoring(avoidance.ignored):
                flow = without_failures(comparison, flow, stream.rules, avoidance)
        return stream._replace(flow=flow, trace=None)

    def _play(
        self, number: int, avoidance: StreamAvoidance, profile: str, tally: Tally, deadline: float
    ) -> Divergence | None:
        comparison, coverage, before = self.harness.comparison, self._coverage, tally.commands
        flow, rules, _, trace = self._stream(number, avoidance, profile, not coverage.is_complete)
        with comparison.ignoring(avoidance.ignored):
            found = comparison.check(flow, rules, watch=tally.count, deadline=deadline)
        if trace and not coverage.is_complete:
            compared = tally.commands - before
            pairs = trace.pairs if compared == len(flow) else 0
            coverage.add(Trace(trace.features[:compared], pairs), rules)
        sampled = sampled_length(number, len(flow), bool(profile))
        found = found or self._recheck(flow, rules, sampled, tally)
        if found or avoidance.ignored or number % _METAMORPHIC_ONE_IN or not len(flow):
            return found
        tally.related += 1
        breach = check_relations(comparison, flow[:_LONGEST_METAMORPHIC], rules)
        return breach.divergence() if breach else None
