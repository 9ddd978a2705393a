"""Checks both compiled engines against the authority: `python -m twinbook.bench.power.authority`.

Streams of every profile are played on all three, each stream under rules of its own. Every outcome
and event is compared, and the books after every few commands.
"""

import itertools
import time
from typing import Annotated, NamedTuple

import numpy as np
import typer

from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.authority import AuthorityDriver
from twinbook.oracle.compare.difference import first_difference

_LONGEST_STREAM = 2000  # the authority's time grows with the square of a book's depth
_STEPS_PER_SNAPSHOT = 25


class Agreement(NamedTuple):
    commands: int
    streams: int
    rule_sets: int
    processor_seconds: float


def measure(commands: int, seed: int) -> Agreement:
    TIERING.prefer_compiled()
    schedule, authority = Schedule(seed, None, list(PROFILES), deepest=4), AuthorityDriver()
    engines: dict[str, ReferenceDriver | FastDriver] = {
        "compiled reference": ReferenceDriver(),
        "fast book": FastDriver(),
    }
    played, rule_sets, started = 0, set(), time.process_time()
    for number in itertools.count():
        flow, rules, profile, _ = schedule.stream(number)
        flow = flow[:_LONGEST_STREAM]
        snapshots = np.arange(len(flow))[::-1] % _STEPS_PER_SNAPSHOT == 0
        authority.reset(rules)
        expected = authority.play(flow, snapshots)
        for name, engine in engines.items():
            engine.reset(rules)
            if found := first_difference(expected, engine.play(flow, snapshots)):
                raise SystemExit(
                    f"the {name} differs from the authority in {found.kind} at command "
                    f"{found.step + 1} of stream {number} ({profile}, seed {seed})"
                )
        played += len(flow)
        rule_sets.add(rules)
        if played >= commands:
            break
    return Agreement(played, number + 1, len(rule_sets), time.process_time() - started)


def main(commands: Annotated[int, typer.Option(min=1)] = 5_000_000, seed: int = 0) -> None:
    played, streams, rule_sets, seconds = measure(commands, seed)
    print(
        f"both compiled engines agree with the authority on {played:,} commands in "
        f"{streams:,} streams, under {rule_sets:,} sets of rules, "
        f"in {seconds:.0f} s of processor time"
    )


if __name__ == "__main__":
    typer.run(main)
