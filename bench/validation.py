"""How fast commands are validated, and where the time goes: `python -m twinbook.bench.validation`.

One core, 200-command streams of every profile, the whole book compared after every command.
"""

import contextlib
import sys
import time
from collections.abc import Callable

import numpy as np

from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.loading import load_engine
from twinbook.fuzz.probing.probe import probe
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.verdict.tally import Tally

_STREAM_LENGTH = 200
_ROUNDS = 5


def _rate(step: Callable[[int], object], seconds: float) -> float:
    """Commands a second: the median of several rounds."""
    step(0)
    rates, number = [], 0
    for _ in range(_ROUNDS):
        first, started = number, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < seconds / _ROUNDS:
            step(number)
            number += 1
        rates.append((number - first) * _STREAM_LENGTH / elapsed)
    return float(np.median(rates))


def measure(engine: str, seconds: float) -> dict[str, float]:
    TIERING.prefer_compiled()
    subject = load_engine(engine)
    with contextlib.closing(subject.driver):
        return _rates(Comparison(subject), seconds)


def _rates(comparison: Comparison, seconds: float) -> dict[str, float]:
    profiles = [name for name, profile in PROFILES.items() if profile.length == _STREAM_LENGTH]
    engine, tally = comparison.subject.name, Tally()
    scope = comparison.subject.scope
    schedule = Schedule(1, None if scope.takes_rules else probe(comparison).rules, profiles, scope)

    def validate(number: int) -> None:
        flow, rules, *_ = schedule.stream(number)
        if comparison.check(flow, rules, watch=tally.count):
            raise SystemExit(f"{engine} fails stream {number} of seed 1, so no speed is reported")

    rates = {
        "generated": _rate(schedule.stream, seconds / 2),
        "validated": _rate(validate, seconds),
    }
    assert tally.books == tally.commands, "the book must be compared after every command"
    return rates


if __name__ == "__main__":
    for name in sys.argv[1:] or ["fast"]:
        rates = measure(name, seconds=5)
        share = rates["validated"] / rates["generated"]
        print(
            f"{name}: {rates['validated']:,.0f} commands/s validated; {share:.0%} of it generating"
        )
