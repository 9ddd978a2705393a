"""One process's share of a campaign: generate, compare, and hand what differs to triage."""

import contextlib
import functools
import gc
import time
from collections.abc import Iterable

import numpy as np
from attrs import Factory, define

from twinbook.engines.errors import InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.flow import Flow
from twinbook.engines.loading import load_engine
from twinbook.engines.rules import Rules
from twinbook.fuzz.bugs import Facts
from twinbook.fuzz.rig import Rig
from twinbook.fuzz.streams.profiles import EXCHANGE_CORE, PROFILES
from twinbook.fuzz.streams.scale import HIGHEST_RUNG
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.fuzz.triage import Course, Triage
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.comparison import Comparison
from twinbook.oracle.examples import EXAMPLES
from twinbook.oracle.metamorphic.checks import check_relations
from twinbook.oracle.situations.coverage import Coverage, Trace
from twinbook.oracle.situations.facts import Fact
from twinbook.oracle.situations.fence import OutsideLimits
from twinbook.oracle.tally import Tally

_SAMPLED_STREAMS = 40
_RELATED_ONE_IN, _LONGEST_RELATED = 400, 100
_DEEPEST_FOR_THE_REFERENCE = 8


@define
class Haul:
    streams: int = 0
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    unreached: list[str] | None = None  # by this process so far
    situations: int = 0


@functools.cache
def warm_up(expects_findings: bool) -> None:
    """Load or compile the kernels, so that this is not charged to the time budget."""
    schedule = Schedule(0, Rules(), ["mixed"])
    flow, rules, *_ = schedule.stream(0)
    comparison = Comparison(load_engine("fast"))
    comparison.check(flow[:1], rules)
    FastDriver().reserve(orders=4096, symbols=1)
    schedule.stream(0, [Fact.CLEAR] * expects_findings, EXCHANGE_CORE)
    if expects_findings:
        comparison.surveyor.survey(flow[:1], rules)
    # numba leaves many objects behind, which every full collection would walk again.
    gc.freeze()


class Searcher:
    def __init__(self, rig: Rig) -> None:
        settings = rig.settings
        for name in settings.profiles:
            if name not in PROFILES:
                raise InputError(f"no profile named {name!r}; choose from {', '.join(PROFILES)}")
        rig.maker.folder.check_writable()
        self.rig = rig
        profiles = settings.profiles or list(PROFILES)
        # Against our own engines the reference plays every book itself, at the square of its depth.
        deepest = (
            _DEEPEST_FOR_THE_REFERENCE if settings.engine in ("fast", "reference") else HIGHEST_RUNG
        )
        self._schedule = Schedule(
            settings.seed, rig.search_rules, profiles, rig.subject.scope, deepest
        )
        self._coverage = Coverage(rig.subject.scope.limits, rig.search_rules)
        self._until_related = 0  # counted here, since pytest deals out stream numbers in strides
        self._reported = 0

    @functools.cached_property
    def triage(self) -> Triage:
        triage = Triage(self.rig.maker, functools.cache(self._sample_facts))
        triage.recall_saved_cases()
        return triage

    def _sample_facts(self) -> Facts:
        streams = map(self._schedule.stream, range(_SAMPLED_STREAMS))
        surveyor = self.rig.comparison.surveyor
        return np.concatenate(
            [surveyor.survey(flow[:200], rules).facts for flow, rules, *_ in streams]
        )

    def new_findings(self) -> list[Finding]:
        """Those that have not been handed out before."""
        bugs, self._reported = self.triage.bugs[self._reported :], len(self.triage.bugs)
        return [bug.finding for bug in bugs]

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

    def search(
        self,
        streams: Iterable[int],
        seconds: float,
        profile: str = "",
        at_most: float | None = None,
    ) -> Haul:
        """Run streams until they or the `seconds` run out. A long one is cut off only `at_most`."""
        haul, started = Haul(), time.monotonic()
        for number in streams:
            haul.streams += 1
            self._run(number, profile, haul.tally, started + (at_most or seconds))
            is_late = time.monotonic() - started >= seconds
            if is_late or len(self.triage.bugs) >= self.rig.settings.findings:
                break
        haul.findings = self.new_findings()
        haul.unreached, haul.situations = self._coverage.missing(), self._coverage.due
        return haul

    def _relate(self, flow: Flow, rules: Rules, tally: Tally, origin: dict[str, int]) -> None:
        flow = flow[:_LONGEST_RELATED]
        tally.related += 1
        if breach := check_relations(self.rig.comparison, flow, rules):
            self.triage.sort(flow, rules, breach.divergence(), Course(), origin)

    def _run(self, number: int, profile: str, tally: Tally, deadline: float) -> None:
        comparison, coverage = self.rig.comparison, self._coverage
        course = self.triage.course(number)
        stream = self._schedule.stream(number, course.shunned, profile, not coverage.is_complete)
        flow, rules, before = stream.flow, stream.rules, tally.commands
        with comparison.ignoring(course.ignored):
            found = comparison.check(flow, rules, watch=tally.count, deadline=deadline)
            if found:
                origin = {
                    "seed": self.rig.settings.seed,
                    "profile": stream.profile,
                    "stream": number,
                }
                self.triage.sort(flow, rules, found, course, origin)
        self._until_related -= 1
        if not (found or course.ignored) and len(flow) and self._until_related <= 0:
            self._until_related = _RELATED_ONE_IN
            self._relate(flow, rules, tally, {"seed": self.rig.settings.seed, "stream": number})
        if stream.trace and not coverage.is_complete:
            compared = tally.commands - before
            facts, twists, pairs = stream.trace
            pairs *= compared == len(flow)
            coverage.add(Trace(facts[:compared], twists[:compared], pairs), rules)
