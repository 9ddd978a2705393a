"""Several engines on one load, side by side."""

import resource
import sys
from collections.abc import Callable, Sequence

from attrs import define, frozen

from twinbook.bench.speed.loads import Load, fitted
from twinbook.bench.speed.measuring import OFFERED_RATES, Figures, Timer, clock_nanoseconds
from twinbook.bench.speed.script import ExpectedRun, confirmed_by_reference, failing_into
from twinbook.fuzz.campaign.harness import Harness

_TIMED_COMMANDS = 15_000_000
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 50


@frozen(kw_only=True)
class BenchmarkPlan:
    rounds: int | None = None
    latency: bool = True
    reference_seconds: float = 10


@define
class Results:
    load: str
    fill: int
    timed: int
    clock_nanoseconds: float
    engines: list[Figures]
    confirmed: float = 1.0  # the least share of a flow on which the reference was heard
    peak_bytes: int = 0


def run_benchmark(
    load: Load, rigs: Sequence[Harness], plan: BenchmarkPlan, say: Callable[[str], None]
) -> Results:
    results = Results(load.name, load.fill, load.timed, clock_nanoseconds(), [])
    scripts: dict[object, ExpectedRun] = {}
    timers: list[tuple[Figures, Harness, Timer]] = []
    with_targets = any(harness.subject.name != "fast" for harness in rigs)
    for harness in rigs:
        subject, rules = harness.subject, harness.rules(load.rules)
        own = fitted(load, rules, subject.scope.limits, subject.name)
        results.engines.append(figures := Figures(subject.name, own.timed, own.remark))
        with failing_into(figures):
            key = rules, subject.scope.limits
            if key not in scripts:
                say("working out the right answers")
                confirmed = confirmed_by_reference(own.flow, rules, plan.reference_seconds)
                results.confirmed = min(results.confirmed, confirmed / len(own.flow))
                scripts[key] = ExpectedRun(own.flow, rules, with_targets)
            figures.resting = scripts[key].resting
            timers.append((figures, harness, Timer(subject, own, rules, scripts[key])))

    def for_each(task: str, measure: Callable[[Figures, Harness, Timer], None]) -> None:
        for figures, harness, timer in timers:
            if not figures.failure:
                say(f"{figures.engine}: {task}")
                with failing_into(figures):
                    measure(figures, harness, timer)

    def throughput(figures: Figures, harness: Harness, timer: Timer) -> None:
        figures.rounds.append(timer.throughput())
        figures.book_bytes, figures.process_bytes = harness.subject.driver.memory()

    def command_by_command(figures: Figures, harness: Harness, timer: Timer) -> None:
        if harness.subject.scope.is_compiled:
            figures.nanoseconds_by_kind = timer.cost_by_kind(results.clock_nanoseconds)
            figures.latency = {rate: timer.latency(rate) for rate in OFFERED_RATES if plan.latency}

    # Engines take turns within each round, so that a busy spell of the machine falls on all alike.
    rounds = plan.rounds or max(
        _FEWEST_ROUNDS, min(_MOST_ROUNDS, _TIMED_COMMANDS // len(load.flow) + 1)
    )
    for number in range(1, rounds + 1):
        for_each(f"round {number} of {rounds}", throughput)
    for_each("costs and latency", command_by_command)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    results.peak_bytes = peak if sys.platform == "darwin" else peak * 1024
    return results
