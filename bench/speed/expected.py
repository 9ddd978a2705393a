"""What a flow should do, worked out before any engine is timed on it.

The reference cannot play the largest flows in any useful time. So the answers are the fast book's,
checked against the invariants throughout, and against the reference for as long as time allows.
"""

import contextlib
import time
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.records import Rows, picked, zeroed
from twinbook.engines.driver import EngineFailure, Hints, SnapshotMask, TargetRow
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow, snapshot_rows
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import LAYOUTS, Transcript
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.difference import first_difference
from twinbook.oracle.compare.projection import Projection
from twinbook.oracle.invariants.auditor import Auditor

_CHUNK = 250_000
_MOST_FOR_THE_REFERENCE = 5_000_000
_NO_BOOK = [zeroed(layout, 0) for layout in list(LAYOUTS.values())[1:]]


class Unverified(Exception):
    """A run gave a wrong answer, so its speed is not reported."""


@contextlib.contextmanager
def recording_failure(result: Any) -> Iterator[None]:
    """Set `result.failure` if an engine goes wrong."""
    try:
        yield
    except Unverified as error:
        result.failure = str(error)
    except EngineFailure as error:
        result.failure = f"{error.kind}: {error.summary}"


class Chunk(NamedTuple):
    """Some commands, with all that is needed to play and to check them."""

    start: int
    flow: Flow
    snapshots: SnapshotMask
    hints: Hints
    expected: Transcript

    def check(self, actual: Transcript, projection: Projection) -> None:
        if found := first_difference(*projection.cut(self.expected, actual)):
            step = self.start + found.step + 1
            where = "in the final book" if self.snapshots.any() else f"at command {step:,}"
            raise Unverified(f"wrong {found.kind} {where}")


class ExpectedPlayer:
    """Plays a flow piece by piece on the fast book. A chunk is valid until the next call."""

    def __init__(self, rules: Rules) -> None:
        self._book, self._auditor, self._played = FastDriver(rules), Auditor(), 0
        self._auditor.reset(rules)

    @property
    def resting(self) -> int:
        return self._book.resting

    def play(self, flow: Flow, snapshot: bool = False) -> Chunk:
        snapshots, start = np.full(len(flow), snapshot), self._played
        expected = self._book.play(flow, snapshots)
        if broken := self._auditor.audit(flow, snapshots, expected):
            raise Unverified(f"at command {start + broken.step + 1:,}, {broken.description}")
        self._played += len(flow)
        hints = Hints(self._auditor.targets[: len(flow)], expected.orders, expected.levels)
        return Chunk(start, flow, snapshots, hints, expected)

    def snapshot(self, like: Flow) -> Chunk:
        return self.play(like.with_rows(snapshot_rows()), snapshot=True)


class ExpectedRun:
    def __init__(self, flow: Flow, rules: Rules, with_targets: bool) -> None:
        player, events = ExpectedPlayer(rules), []
        self._flow, self._reasons = flow, np.empty(len(flow), np.int8)
        self._targets: Rows = zeroed(TargetRow, len(flow))
        for start in range(0, len(flow), _CHUNK):
            part = player.play(flow[start : start + _CHUNK])
            self._reasons[start : start + _CHUNK] = part.expected.reasons
            if with_targets:
                self._targets[start : start + _CHUNK] = part.hints.targets
            events.append(part.expected.events.copy())
            events[-1]["step"] += start
        self._events = np.concatenate(events, dtype=events[0].dtype)
        self.final_snapshot, self.resting = player.snapshot(flow), player.resting

    def part(self, start: int, end: int) -> Chunk:
        steps = self._events["step"]
        events = self._events[bisect_left(steps, start) : bisect_left(steps, end)].copy()
        events["step"] -= start
        expected = Transcript(self._reasons[start:end], events, *_NO_BOOK)
        hints = Hints(self._targets[start:end], expected.orders, expected.levels)
        return Chunk(start, self._flow[start:end], np.zeros(end - start, np.bool_), hints, expected)

    def parts(self, start: int, end: int) -> Iterator[Chunk]:
        return (self.part(at, min(end, at + _CHUNK)) for at in range(start, end, _CHUNK))


def confirmed_by_reference(flow: Flow, rules: Rules, seconds: float) -> int:
    """Checks the fast book against the reference, symbol by symbol. Counts the commands checked."""
    symbols, clocks = flow.rows["symbol"], flow.rows["op"] == Op.CLOCK
    if seconds < float("inf"):
        affordable = np.cumsum(np.bincount(symbols)) <= _MOST_FOR_THE_REFERENCE
        flow = flow.with_rows(picked(flow.rows, clocks | (symbols < max(1, affordable.sum()))))
    if not clocks.any():  # a clock serves every symbol, so nothing may be moved past it
        flow = flow.with_rows(picked(flow.rows, np.argsort(flow.rows["symbol"], kind="stable")))
    comparison, deadline, confirmed = Comparison(load_engine("fast")), 0.0, 0
    comparison.reset(rules)
    for played in comparison.rounds(flow):
        if played.divergence:
            raise Unverified(f"the fast book and the reference differ in {played.divergence.kind}")
        confirmed += len(played.flow)
        deadline = deadline or time.monotonic() + seconds  # the first round may have to compile
        if time.monotonic() > deadline:
            break
    return confirmed
