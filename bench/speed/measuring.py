"""Times one engine on one load. Every pass fills the book afresh, and checks all that it times."""

import statistics
from collections.abc import Iterator

import numpy as np
from attrs import Factory, define
from hdrh.histogram import HdrHistogram
from numpy.typing import NDArray

from twinbook.bench.speed.expected import Chunk, ExpectedRun
from twinbook.bench.speed.loads import Load
from twinbook.engines.compiled.clock import Pace, await_turn, pace_for, stamp
from twinbook.engines.compiled.codes import Op, Tif
from twinbook.engines.compiled.jit import kernel
from twinbook.engines.compiled.records import Rows
from twinbook.engines.loading import Subject
from twinbook.engines.model.rules import Rules
from twinbook.oracle.compare.projection import Projection

OFFERED_RATES = (125_000, 1_000_000, 3_000_000, 5_000_000)

_SIGNIFICANT_DIGITS = 2
_HOUR_IN_NANOSECONDS = 3600 * 10**9
_MOST_PACED = 1_000_000
_PACED_SECONDS = 2

Stamps = NDArray[np.int64]


@define
class Figures:
    engine: str
    commands: int = 0
    remark: str = ""
    failure: str | None = None
    rounds: list[float] = Factory(list)  # commands a second
    nanoseconds_by_kind: dict[str, float] = Factory(dict)
    latency: dict[int, HdrHistogram] = Factory(dict)  # by offered rate
    resting: int = 0
    book_bytes: int | None = None
    process_bytes: int | None = None

    @property
    def commands_per_second(self) -> float | None:
        return None if self.failure else statistics.fmean(self.rounds)


@kernel
def _tick(pace: Pace) -> None:
    for step in range(len(pace.stamps) - 1):
        await_turn(pace, step)
        stamp(pace, step)


def clock_nanoseconds() -> float:
    """What it costs to read the clock after a command."""
    paces = [pace_for(100_000, 0) for _ in range(5)]
    for pace in paces:
        _tick(pace)
    return min(float(np.diff(pace.stamps).mean()) for pace in paces)


def kinds_of(rows: Rows) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    places, budgets = rows["op"] == Op.PLACE, rows["has_budget"]
    for tif in Tif:
        yield tif.name.lower(), places & (rows["tif"] == tif) & ~budgets
    yield "budget", budgets
    for op in (Op.CANCEL, Op.REDUCE, Op.REPLACE, Op.MOVE, Op.CLEAR):
        yield op.name.lower(), rows["op"] == op


class Timer:
    """Raises `Unverified`, or the driver's `EngineFailure`."""

    def __init__(self, subject: Subject, load: Load, rules: Rules, expected: ExpectedRun) -> None:
        self._driver, self._projection = subject.driver, Projection(subject.scope)
        self._load, self._rules, self._expected = load, rules, expected
        self._run(next(expected.parts(0, 1)), None, fresh=True)  # loads or compiles its kernels

    def _run(self, part: Chunk, interval: float | None, fresh: bool = False) -> Stamps:
        if fresh:
            self._driver.reset(self._rules)
        actual, stamps = self._driver.timed(part.flow, part.hints, interval)
        part.check(actual, self._projection)
        return stamps

    def _fill(self) -> None:
        self._driver.start_afresh()
        self._driver.reset(self._rules)
        for part in self._expected.parts(0, self._load.fill):
            self._run(part, None)

    def _benchmark(self, interval: float | None) -> list[Stamps]:
        self._fill()
        parts = self._expected.parts(self._load.fill, len(self._load.flow))
        stamps = [self._run(part, interval) for part in parts]
        snapshot = self._expected.final_snapshot
        snapshot.check(
            self._driver.play(snapshot.flow, snapshot.snapshots, snapshot.hints), self._projection
        )
        return stamps

    def throughput(self) -> float:
        nanoseconds = sum(int(stamps[-1] - stamps[0]) for stamps in self._benchmark(None))
        return self._load.timed / nanoseconds * 1e9

    def cost_by_kind(self, clock: float) -> dict[str, float]:
        costs = np.concatenate([np.diff(stamps) for stamps in self._benchmark(0)])
        kinds = kinds_of(self._load.flow.rows[self._load.fill :])
        return {
            kind: max(0, float(costs[mask].mean()) - clock) for kind, mask in kinds if mask.any()
        }

    def latency(self, rate: int) -> HdrHistogram:
        """Each command is timed from its scheduled start, so that queueing delay counts."""
        self._fill()
        start, interval = self._load.fill, 1e9 / rate
        count = min(self._load.timed, _MOST_PACED, _PACED_SECONDS * rate)
        stamps = self._run(self._expected.part(start, start + count), interval)
        waits = stamps[1:] - stamps[0] - (np.arange(count) * interval).astype(np.int64)
        histogram = HdrHistogram(1, _HOUR_IN_NANOSECONDS, _SIGNIFICANT_DIGITS)
        # Recording is slow in Python, so waits are first grouped, far more finely than it does.
        spare_bits = np.maximum(np.frexp(waits)[1] - 12, 0)
        values, counts = np.unique(waits >> spare_bits << spare_bits, return_counts=True)
        for value, times in zip(values.tolist(), counts.tolist(), strict=True):
            histogram.record_value(value, times)
        return histogram
