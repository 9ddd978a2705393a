"""Generates streams, compares, and hands what differs to triage."""

import contextlib
import functools
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from attrs import Factory, define

from twinbook.engines.errors import InputError
from twinbook.engines.flow import Flow
from twinbook.engines.rules import Rules
from twinbook.fuzz.rig import Rig
from twinbook.fuzz.skipping import rationed, without_failures
from twinbook.fuzz.steering import Course, Plan, course_of
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.scale import HIGHEST_RUNG
from twinbook.fuzz.streams.schedule import Schedule, Stream
from twinbook.fuzz.triage import Triage
from twinbook.fuzz.triage.triggers import Facts
from twinbook.oracle.budget import OutOfTime
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.comparison import Divergence
from twinbook.oracle.examples import EXAMPLES
from twinbook.oracle.metamorphic.checks import check_relations
from twinbook.oracle.situations.coverage import Coverage, Trace
from twinbook.oracle.situations.fence import OutsideLimits
from twinbook.oracle.tally import Tally

STINT_SECONDS = 0.25

_SAMPLED_STREAMS = 40
_RELATED_ONE_IN = 401  # a prime, since profiles and workers take stream numbers in strides
_LONGEST_RELATED = 100
_DEEPEST_FOR_THE_REFERENCE = 8


@define
class Haul:
    streams: int = 0
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    unreached: list[str] | None = None  # by this process so far
    situations: int = 0


class Stint(NamedTuple):
    """Some streams in a row, of which only the last can have gone wrong or been cut short."""

    streams: range
    tally: Tally
    found: Divergence | None
    was_cut: bool
    unreached: list[str]  # by this process so far
    situations: int


class Searcher:
    def __init__(self, rig: Rig) -> None:
        settings = rig.settings
        for name in settings.profiles:
            if name not in PROFILES:
                raise InputError(f"no profile named {name!r}; choose from {', '.join(PROFILES)}")
        rig.maker.folder.check_writable()
        self.rig = rig
        self._schedule = functools.cache(self._new_schedule)
        self._rules = rig.search_rules
        self._schedule(self._rules)
        self._coverage = Coverage(rig.subject.scope.limits, rig.search_rules)
        self._reported = 0

    def _new_schedule(self, rules: Rules | None) -> Schedule:
        settings = self.rig.settings
        # Against our own engines the reference plays every book itself, at the square of its depth.
        is_ours = settings.engine in ("fast", "reference")
        deepest = _DEEPEST_FOR_THE_REFERENCE if is_ours else HIGHEST_RUNG
        profiles = settings.profiles or list(PROFILES)
        return Schedule(settings.seed_of_shard, rules, profiles, self.rig.subject.scope, deepest)

    @functools.cached_property
    def triage(self) -> Triage:
        triage = Triage(self.rig.maker, functools.cache(self._sample_facts), self.rig)
        triage.recall_saved_cases()
        return triage

    def _sample_facts(self) -> Facts:
        streams = map(self._schedule(self._rules).stream, range(_SAMPLED_STREAMS))
        surveyor = self.rig.comparison.surveyor
        return np.concatenate(
            [surveyor.survey(flow[:200], rules).facts for flow, rules, *_ in streams]
        )

    def new_findings(self) -> list[Finding]:
        """Those that have not been handed out before."""
        bugs, self._reported = self.triage.bugs[self._reported :], len(self.triage.bugs)
        return [bug.finding for bug in bugs]

    def avoidance_notes(self) -> list[str]:
        """What a verdict says of how the streams kept out of the way of the bugs found."""
        return self.triage.avoidance_notes()

    def run_examples(self) -> Haul:
        """The worked examples, as far as the engine is sent them."""
        haul, comparison = Haul(), self.rig.comparison
        for example in EXAMPLES:
            rules = self.rig.search_rules or example.rules
            if (
                not self.rig.search_rules
                and rules.allocation in self.rig.subject.scope.limits.without
            ):
                continue
            with contextlib.suppress(OutsideLimits):
                flow = comparison.surveyor.admitted(Flow.of(example.commands), rules)
                if found := comparison.check(flow, rules, watch=haul.tally.count):
                    self.triage.sort(flow, rules, found, Course(), {"example": example.name})
        haul.findings = self.new_findings()
        return haul

    def search(self, streams: Iterable[int], seconds: float, profile: str = "") -> Haul:
        """Run streams until they or the `seconds` run out, sorting each divergence at once."""
        haul, deadline = Haul(), time.monotonic() + seconds
        for number in streams:
            haul.streams += 1
            course = course_of(self.triage.plan(), number)
            self.triage.count_exposures(course)
            if found := self._play(number, course, profile, haul.tally, deadline):
                self.sort(number, course, found, profile)
            if time.monotonic() >= deadline or len(self.triage.bugs) >= self.rig.settings.findings:
                break
        haul.findings = self.new_findings()
        haul.unreached, haul.situations = self._coverage.missing(), self._coverage.due
        return haul

    def stint(self, streams: range, plan: Plan, seconds_left: float) -> Stint:
        """Run streams for a moment, or until one diverges, and leave the sorting to the caller."""
        tally, started = Tally(), time.monotonic()
        for number in streams:
            try:
                course = course_of(plan, number)
                found = self._play(number, course, "", tally, started + seconds_left)
            except OutOfTime:  # what it had compared still counts
                found, seconds_left = None, 0
            spent = time.monotonic() - started
            if found or spent >= min(STINT_SECONDS, seconds_left):
                break
        was_cut, coverage = not found and spent >= seconds_left, self._coverage
        played = range(streams.start, number + 1)
        return Stint(played, tally, found, was_cut, coverage.missing(), coverage.due)

    def sort(self, number: int, course: Course, found: Divergence, profile: str = "") -> None:
        flow, rules, profile, _ = self._stream(number, course, profile)
        origin = {"seed": self.rig.settings.seed_of_shard, "profile": profile, "stream": number}
        with self.rig.comparison.ignoring(course.ignored):
            # Skipping plays the engine, so a flaky one may have been given another flow this time.
            again = self.rig.comparison.check(flow, rules) if course.skipped else found
            if again:
                self.triage.sort(flow, rules, again, course, origin)

    def _stream(self, number: int, course: Course, profile: str, traced: bool = False) -> Stream:
        schedule = self._schedule(course.rules or self._rules)
        if course.shunned_under:
            allocation = schedule.allocation_of(number, profile)
            more = (facts for under, facts in course.shunned_under if under == allocation)
            course = course._replace(shunned=(*course.shunned, *more))
        stream = schedule.stream(number, course.shunned, profile, traced, course.within)
        if not (course.skipped or course.rationed):
            return stream
        comparison, flow = self.rig.comparison, stream.flow
        if course.rationed:
            flow = rationed(comparison.surveyor, flow, stream.rules, course, number)
        if course.skipped:
            with comparison.ignoring(course.ignored):
                flow = without_failures(comparison, flow, stream.rules, course)
        return stream._replace(flow=flow, trace=None)

    def _play(
        self, number: int, course: Course, profile: str, tally: Tally, deadline: float
    ) -> Divergence | None:
        comparison, coverage, before = self.rig.comparison, self._coverage, tally.commands
        flow, rules, _, trace = self._stream(number, course, profile, not coverage.is_complete)
        with comparison.ignoring(course.ignored):
            found = comparison.check(flow, rules, watch=tally.count, deadline=deadline)
        if trace and not coverage.is_complete:
            compared = tally.commands - before
            pairs = trace.pairs if compared == len(flow) else 0
            coverage.add(Trace(trace.facts[:compared], trace.twists[:compared], pairs), rules)
        if found or course.ignored or number % _RELATED_ONE_IN or not len(flow):
            return found
        tally.related += 1
        breach = check_relations(comparison, flow[:_LONGEST_RELATED], rules)
        return breach.divergence() if breach else None
