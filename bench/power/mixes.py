"""How many of an engine's faults one run shows when it has several, and in how many findings."""

import functools
import math
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

from twinbook.bench.power.faults import ENDLESS, scratch_searcher
from twinbook.bench.power.parallel import measure_each
from twinbook.bench.power.shortest_flows import LONG, shortest_flow
from twinbook.engines.faults import FAULTS
from twinbook.engines.faults.planted import faulty_class
from twinbook.engines.loading import load_engine
from twinbook.engines.model.commands import Side
from twinbook.engines.model.flow import Flow
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.comparison import Comparison

CRASH, FLAKE = "reduce-to-zero-crashes", "nondeterministic-output"
IN_EVERY_TRADE = "taker-and-maker-swapped"
LEAST_SHOWN, MOST_FINDINGS = 0.95, 1.15
_FEWEST, _MOST = 3, 8
_INCLUDED = ((CRASH,), (FLAKE,), (IN_EVERY_TRADE,), (CRASH, FLAKE, IN_EVERY_TRADE), (), ())
_RUNS_OF_A_FLAKE = 30


def _answers(faults: Sequence[str], exposed: str) -> object:
    """Every answer that an engine with these faults gives to the shortest flow of `exposed`."""
    commands, rules = shortest_flow(exposed)
    book = faulty_class("+".join(faults))(rules)
    try:
        outcomes = [book.submit(command) for command in commands]
    except Exception as error:
        return repr(error)
    views = (book.orders, book.levels, book.best_price, book.side_total, book.waiting_stops)
    return outcomes, [view(side) for view in views for side in Side]


def _can_each_show(faults: Sequence[str]) -> bool:
    """One fault can switch another off, by replacing the method that it lies in."""
    steady = [name for name in faults if name != FLAKE and not faulty_class(name).may_hang]
    return len(steady) < 2 or all(
        _answers(steady, name) != _answers([each for each in steady if each != name], name)
        for name in steady
    )


def mix(number: int) -> list[str]:
    """Faults drawn at random from those that a short flow can expose."""
    rng = random.Random(f"mix {number}")
    faults = list(_INCLUDED[number % len(_INCLUDED)])
    size = rng.randint(max(_FEWEST, len(faults) + 1), _MOST)
    others = sorted(FAULTS.keys() - {*LONG, CRASH, FLAKE, IN_EVERY_TRADE})
    for name in rng.sample(others, len(others)):
        if len(faults) < size and _can_each_show([*faults, name]):
            faults.append(name)
    return faults


def _shown_by(cases: Sequence[Case], fault: str) -> list[bool]:
    """Whether each case fails on an engine that has only this fault."""
    subject = load_engine(f"fault:{fault}")
    comparison, runs = Comparison(subject), range(_RUNS_OF_A_FLAKE if fault == FLAKE else 1)

    def fails(case: Case) -> bool:
        with comparison.ignoring(case.ignored):
            return any(comparison.check(Flow.of(case.commands), case.rules) for _ in runs)

    try:
        return list(map(fails, cases))
    finally:
        subject.driver.close()


class MixRow(NamedTuple):
    faults: tuple[str, ...]
    missed: tuple[str, ...]  # no finding's case fails on an engine that has only this one
    findings: int
    unattributed: int  # findings whose case fails on no one fault alone
    commands: int


def search_mix(
    faults: Sequence[str], seed: int, seconds: float = math.inf, streams: int = ENDLESS
) -> MixRow:
    """Searches as `twinbook fuzz --jobs 1` does, within both budgets."""
    settings = Settings(engine=f"fault:{'+'.join(faults)}", seed=seed)
    with scratch_searcher(settings, seconds) as searcher:
        searched = searcher.search(range(streams), searcher.harness.budget.left())
    cases = [finding.case for finding in searched.findings]
    shown = {fault: _shown_by(cases, fault) for fault in faults}
    missed = tuple(fault for fault in faults if not any(shown[fault]))
    unattributed = sum(not any(each) for each in zip(*shown.values(), strict=True))
    return MixRow(tuple(faults), missed, len(cases), unattributed, searched.tally.commands)


def _measure(seconds: float, number: int) -> MixRow:
    return search_mix(mix(number), number + 1, seconds)


def measure_mixes(
    count: int, seconds: float, jobs: int, say: Callable[[str], None]
) -> list[MixRow]:
    return measure_each(functools.partial(_measure, seconds), range(count), jobs, say)


class MixSummary(NamedTuple):
    faults: int
    shown: int
    findings: int

    @staticmethod
    def of(rows: Sequence[MixRow]) -> "MixSummary":
        faults, missed = sum(len(row.faults) for row in rows), sum(len(row.missed) for row in rows)
        return MixSummary(faults, faults - missed, sum(row.findings for row in rows))

    @property
    def findings_per_fault(self) -> float:
        """Only the faults that were shown count, so that a miss cannot improve the figure."""
        return self.findings / max(self.shown, 1)

    @property
    def is_good(self) -> bool:
        return self.shown >= LEAST_SHOWN * self.faults and self.findings_per_fault <= MOST_FINDINGS
