"""How soon the fuzzer finds each planted fault, and how far it shrinks it."""

import functools
import itertools
import math
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median_high
from typing import Any, NamedTuple, TypeVar

from attrs import evolve, frozen

from twinbook.bench.power import baseline
from twinbook.bench.power.shortest_flows import LONG, shortest_flow
from twinbook.engines.errors import InputError
from twinbook.engines.faults import FAULTS
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.campaign.warm_up import warm_up
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.triage.sorting import Triage
from twinbook.fuzz.triage.steering import StreamAvoidance
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.verdict.tally import Tally

Row = TypeVar("Row")


class Effort(NamedTuple):
    """What it took to reach the first divergence."""

    commands: float
    seconds: float
    streams: float


MISSED = Effort(math.inf, math.inf, math.inf)


class _Stopwatch(Triage):
    """Notes when the first divergence comes, which is before any shrinking."""

    struck: float | None = None

    def sort(
        self,
        flow: Flow,
        rules: Rules,
        found: Divergence,
        avoidance: StreamAvoidance,
        origin: Mapping[str, Any],
    ) -> Finding | None:
        self.struck = time.monotonic()
        if not self._maker.shrink_seconds:
            return None
        return super().sort(flow, rules, found, avoidance, origin)


class _TimedSearcher(Searcher):
    @functools.cached_property
    def triage(self) -> _Stopwatch:
        return _Stopwatch(self.harness.maker, functools.cache(self._sample_features))


def hunt(
    fault: str,
    seed: int,
    seconds: float = math.inf,
    streams: float = math.inf,
    shrinking: float = 0,
) -> tuple[Effort, Case | None]:
    """Search as `twinbook fuzz --findings 1 --jobs 1` does, within both budgets.

    There is a case only if `shrinking` allows some seconds for it.
    """
    warm_up(expects_findings=True)
    settings = Settings(engine=f"fault:{fault}", seed=seed, findings=1, shrink_seconds=shrinking)
    with (
        tempfile.TemporaryDirectory() as cases,
        Harness(evolve(settings, cases=Path(cases))) as harness,
    ):
        searcher = _TimedSearcher(harness)
        watch = searcher.triage
        numbers = itertools.takewhile(lambda n: n < streams and not watch.struck, itertools.count())
        started = time.monotonic()
        searched = searcher.search(numbers, seconds)
    if watch.struck is None or watch.struck - started > seconds:
        return MISSED, None
    effort = Effort(searched.tally.commands, watch.struck - started, searched.streams)
    return effort, searched.findings[0].case if searched.findings else None


def hunt_uniformly(fault: str, seed: int, seconds: float) -> Effort:
    """The same comparison, fed by the baseline."""
    warm_up(expects_findings=True)
    with Harness(Settings(engine=f"fault:{fault}")) as harness:
        tally, flows, started = Tally(), baseline.uniform_flows(seed), time.monotonic()
        found, deadline = None, started + seconds
        while not found and time.monotonic() < deadline:
            flow = next(flows)
            found = harness.comparison.check(
                flow, baseline.RULES, watch=tally.count, deadline=deadline
            )
        spent = time.monotonic() - started
    return Effort(tally.commands, spent, tally.flows) if found and spent <= seconds else MISSED


@frozen
class Efforts:
    """One for each seed. A miss counts as endless, so it cannot flatter a median."""

    each: tuple[Effort, ...]

    @property
    def found(self) -> int:
        return sum(effort != MISSED for effort in self.each)

    @property
    def median(self) -> Effort:
        return Effort(*map(median_high, zip(*self.each, strict=True)))

    @property
    def worst(self) -> Effort:
        return Effort(*map(max, zip(*self.each, strict=True)))


@frozen
class FaultRow:
    fault: str
    fuzzer: Efforts
    baseline: Efforts
    case_sizes: tuple[int, ...]  # one for each seed that was shrunk
    shortest_known: int

    @property
    def is_always_found(self) -> bool:
        return self.fuzzer.found == len(self.fuzzer.each)

    @property
    def is_always_shortest(self) -> bool:
        return max(self.case_sizes, default=math.inf) <= self.shortest_known


@frozen(kw_only=True)
class FaultBudget:
    seeds: int
    seconds: float
    baseline_seconds: float


def _measure(budget: FaultBudget, fault: str) -> FaultRow:
    efforts: list[Effort] = []
    sizes: list[int] = []
    seeds = range(1, budget.seeds + 1)
    for seed in seeds:
        # A long case takes all the time that shrinking is allowed.
        shrinking = 0 if sizes and fault in LONG else Settings().shrink_seconds
        effort, case = hunt(fault, seed, budget.seconds, shrinking=shrinking)
        efforts.append(effort)
        sizes += [len(case.commands)] if case else []
    uniform = Efforts(tuple(hunt_uniformly(fault, seed, budget.baseline_seconds) for seed in seeds))
    shortest = len(shortest_flow(fault).commands)
    return FaultRow(fault, Efforts(tuple(efforts)), uniform, tuple(sizes), shortest)


def measure_faults(
    faults: Sequence[str], budget: FaultBudget, jobs: int, say: Callable[[str], None]
) -> list[FaultRow]:
    """With no `faults`, all. Each search has one process; `jobs` faults are measured at once."""
    for name in faults:
        if name not in FAULTS:
            raise InputError(f"no fault named {name!r}; choose from {', '.join(FAULTS)}")
    names, measure = list(dict.fromkeys(faults or FAULTS)), functools.partial(_measure, budget)

    rows: list[FaultRow] = []
    say(f"measuring {len(names)} faults")
    for row in in_parallel(measure, names, jobs):
        rows.append(row)
        say(f"measured {len(rows)} of {len(names)}: {row.fault}")
    return rows


def in_parallel(measure: Callable[[Any], Row], items: Sequence[Any], jobs: int) -> Iterator[Row]:
    if min(jobs, len(items)) == 1:
        yield from map(measure, items)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(measure, items)


class Summary(NamedTuple):
    faults: int
    always_found: int
    always_shortest: int
    median_seconds: float  # of the faults' medians
    baseline_always_found: int

    @staticmethod
    def of(rows: Sequence[FaultRow]) -> "Summary":
        return Summary(
            len(rows),
            sum(row.is_always_found for row in rows),
            sum(row.is_always_shortest for row in rows),
            median_high(row.fuzzer.median.seconds for row in rows),
            sum(row.baseline.found == len(row.baseline.each) for row in rows),
        )
