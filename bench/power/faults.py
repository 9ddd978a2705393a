"""How soon the fuzzer finds each planted fault, and how far it shrinks it."""

import contextlib
import functools
import math
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from attrs import evolve, frozen

from twinbook.bench.power import baseline
from twinbook.bench.power.parallel import measure_each
from twinbook.bench.power.shortest_flows import LONG, shortest_flow
from twinbook.engines.errors import InputError
from twinbook.engines.faults import FAULTS
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.campaign.warm_up import warm_up
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.case import Case
from twinbook.oracle.verdict.budget import TimeBudget
from twinbook.oracle.verdict.tally import Tally

ENDLESS = 2**62  # more streams than any search can play


class SearchCost(NamedTuple):
    """What it took to reach the first divergence."""

    commands: float
    seconds: float
    streams: float


MISSED = SearchCost(math.inf, math.inf, math.inf)


@contextlib.contextmanager
def scratch_searcher(settings: Settings, seconds: float = math.inf) -> Iterator[Searcher]:
    """A searcher whose compiled code is loaded, and whose cases go in a temporary folder."""
    warm_up()
    with (
        tempfile.TemporaryDirectory() as cases,
        Harness(evolve(settings, cases=Path(cases)), budget=TimeBudget(seconds)) as harness,
    ):
        yield Searcher(harness)


def find_fault(
    fault: str, seed: int, seconds: float = math.inf, streams: int = ENDLESS, shrinking: float = 0
) -> tuple[SearchCost, Case | None]:
    """Searches as `twinbook fuzz --findings 1 --jobs 1` does, within both budgets.

    There is a case only if `shrinking` allows some seconds for it.
    """
    settings = Settings(engine=f"fault:{fault}", seed=seed, shrink_seconds=shrinking)
    with scratch_searcher(settings) as searcher:
        plan, tally, done, found = searcher.triage.plan(), Tally(), 0, None
        budget = TimeBudget(seconds)
        while not found and done < streams and budget.left() > 0:
            batch = searcher.batch(range(done, streams), plan, budget.left())
            done, found = batch.streams.stop, batch.found
            tally.add(batch.tally)
        cost = SearchCost(tally.commands, budget.spent(), done)
        if not found or cost.seconds > seconds:
            return MISSED, None
        if shrinking:
            searcher.examine(done - 1, plan, found)
        return cost, next((finding.case for finding in searcher.findings()), None)


def _find_uniformly(fault: str, seed: int, seconds: float) -> SearchCost:
    """The same comparison, with the baseline's flows."""
    with scratch_searcher(Settings(engine=f"fault:{fault}")) as searcher:
        tally, flows, started = Tally(), baseline.uniform_flows(seed), time.monotonic()
        check, found, deadline = searcher.harness.comparison.check, None, started + seconds
        while not found and time.monotonic() < deadline:
            found = check(next(flows), baseline.RULES, watch=tally.count, deadline=deadline)
        spent = time.monotonic() - started
    return SearchCost(tally.commands, spent, tally.flows) if found and spent <= seconds else MISSED


@frozen
class SearchCosts:
    """One for each seed. A miss counts as infinite, so it cannot flatter a median."""

    each: tuple[SearchCost, ...]

    @property
    def found(self) -> int:
        return sum(cost != MISSED for cost in self.each)

    @property
    def median(self) -> SearchCost:
        return SearchCost(*map(median_high, zip(*self.each, strict=True)))

    @property
    def worst(self) -> SearchCost:
        return SearchCost(*map(max, zip(*self.each, strict=True)))


@frozen
class FaultRow:
    fault: str
    fuzzer: SearchCosts
    baseline: SearchCosts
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
    costs: list[SearchCost] = []
    sizes: list[int] = []
    seeds = range(1, budget.seeds + 1)
    for seed in seeds:
        # A long case takes all the time that shrinking is allowed.
        shrinking = 0 if sizes and fault in LONG else Settings().shrink_seconds
        cost, case = find_fault(fault, seed, budget.seconds, shrinking=shrinking)
        costs.append(cost)
        sizes += [len(case.commands)] if case else []
    uniform = SearchCosts(
        tuple(_find_uniformly(fault, seed, budget.baseline_seconds) for seed in seeds)
    )
    shortest = len(shortest_flow(fault).commands)
    return FaultRow(fault, SearchCosts(tuple(costs)), uniform, tuple(sizes), shortest)


def measure_faults(
    faults: Sequence[str], budget: FaultBudget, jobs: int, say: Callable[[str], None]
) -> list[FaultRow]:
    """With no `faults`, all. Each search has one process; `jobs` faults are measured at once."""
    for name in faults:
        if name not in FAULTS:
            raise InputError(f"no fault named {name!r}; choose from {', '.join(FAULTS)}")
    names = list(dict.fromkeys(faults or FAULTS))
    return measure_each(functools.partial(_measure, budget), names, jobs, say)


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
