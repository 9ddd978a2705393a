"""Several engines on one load, side by side."""

import math
import resource
import sys
from collections.abc import Callable, Sequence

from attrs import define

from twinbook.bench.speed.expected import ExpectedRun, confirmed_by_reference, recording_failure
from twinbook.bench.speed.loads import Load, fitted
from twinbook.bench.speed.measuring import OFFERED_RATES, Figures, Timer, clock_nanoseconds
from twinbook.engines.compiled.tiering import TIERING
from twinbook.fuzz.campaign.harness import Harness

_TIMED_COMMANDS = 15_000_000
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 50
_REFERENCE_SECONDS = 10


@define
class Results:
    load: str
    fill: int
    timed: int
    clock_nanoseconds: float
    engines: list[Figures]
    confirmed: float = 1.0  # the smallest share of a flow that the reference checked
    peak_bytes: int = 0


def run_benchmark(
    load: Load,
    harnesses: Sequence[Harness],
    say: Callable[[str], None],
    rounds: int | None,
    latency: bool,
    full_check: bool,
) -> Results:
    TIERING.prefer_compiled()
    results = Results(load.name, load.fill, load.timed, clock_nanoseconds(), [])
    expected: dict[object, ExpectedRun] = {}
    timers: list[tuple[Figures, Harness, Timer]] = []
    seconds = math.inf if full_check else _REFERENCE_SECONDS
    with_targets = any(harness.subject.name != "fast" for harness in harnesses)
    for harness in harnesses:
        subject, rules = harness.subject, harness.rules(load.rules)
        own = fitted(load, rules, subject.scope.limits, subject.name)
        results.engines.append(figures := Figures(subject.name, own.timed, own.remark))
        with recording_failure(figures):
            key = rules, subject.scope.limits
            if key not in expected:
                say("working out the right answers")
                confirmed = confirmed_by_reference(own.flow, rules, seconds)
                results.confirmed = min(results.confirmed, confirmed / len(own.flow))
                expected[key] = ExpectedRun(own.flow, rules, with_targets)
            figures.resting = expected[key].resting
            timers.append((figures, harness, Timer(subject, own, rules, expected[key])))

    def for_each(task: str, measure: Callable[[Figures, Harness, Timer], None]) -> None:
        for figures, harness, timer in timers:
            if not figures.failure:
                say(f"{figures.engine}: {task}")
                with recording_failure(figures):
                    measure(figures, harness, timer)

    def throughput(figures: Figures, harness: Harness, timer: Timer) -> None:
        figures.rounds.append(timer.throughput())
        figures.book_bytes, figures.process_bytes = harness.subject.driver.memory()

    def command_by_command(figures: Figures, harness: Harness, timer: Timer) -> None:
        if harness.subject.scope.is_compiled:
            figures.nanoseconds_by_kind = timer.cost_by_kind(results.clock_nanoseconds)
            figures.latency = {rate: timer.latency(rate) for rate in OFFERED_RATES if latency}

    # Engines take turns within each round, so that a busy spell of the machine falls on all alike.
    needed = _TIMED_COMMANDS // len(load.flow) + 1
    rounds = rounds or max(_FEWEST_ROUNDS, min(_MOST_ROUNDS, needed))
    for number in range(1, rounds + 1):
        for_each(f"round {number} of {rounds}", throughput)
    for_each("costs and latency", command_by_command)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    results.peak_bytes = peak if sys.platform == "darwin" else peak * 1024
    return results
