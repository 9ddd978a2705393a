"""How the oracle runs any engine: flows go in and transcripts come out."""

import time
import traceback
from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from twinbook.engines.compiled.records import I8, I32, I64, Flag, Rows
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Scope
from twinbook.engines.model.transcript import Transcript

_ADAPTERS = Path(__file__).with_name("adapters")

SnapshotMask: TypeAlias = NDArray[np.bool_]
"""For each step of a flow, whether to record the whole book after it."""

Timed: TypeAlias = tuple[Transcript, NDArray[np.int64]]


class TargetRow:
    """The order that a command's id names, as the reference has it just before that command.

    For a finished order, `side` and `price` are the last that it had. Every field is zero for an id
    that was never used, or whose order finished long ago.
    """

    remaining: I64  # zero unless it is resting
    traded: I64
    price: I64
    side: I32
    known: Flag


class QueryRow:
    """One query after a step: for the depth at a price, or for the best price of a side."""

    price: I64
    step: I32
    side: I8
    is_best: Flag


class Hints(NamedTuple):
    """What a driver needs from the reference to build its requests. It is never used to answer."""

    targets: Rows  # a TargetRow for each step
    orders: Rows  # the reference's, so that an order lookup knows which ids to ask for
    levels: Rows  # the reference's, so that a depth query knows which prices to ask for
    # Only for an engine whose scope has `query_costs`: the queries to make, sorted in book order.
    queries: Rows | None = None
    uncompared: tuple[str, ...] = ()  # views that need not be asked for, such as "level"


class EngineFailure(Exception):
    """The engine gave no usable answer at `step`. That is a finding, not an error of ours.

    `kind` is exception, bad_output, crash, hang or memory. Two failures with one `site`, such as
    an exception's type and line or a signal's name, may be the same bug.
    """

    def __init__(
        self, kind: str, step: int, summary: str, detail: str = "", site: str = ""
    ) -> None:
        super().__init__(kind, step, summary, detail, site)
        self.kind, self.step, self.summary = kind, step, summary
        self.detail, self.site = detail, site
        self.is_bad_output = kind == "bad_output"
        self.is_crash, self.is_hang = kind == "crash", kind == "hang"
        self.is_fatal = kind in ("crash", "hang", "memory")  # its process cannot be used again

    @staticmethod
    def of_exception(step: int, error: BaseException) -> "EngineFailure":
        """The traceback starts where our own frames end."""
        report = traceback.TracebackException.from_exception(error)
        while len(report.stack) > 1 and Path(report.stack[0].filename).parent == _ADAPTERS:
            del report.stack[0]
        frames = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in report.stack[-1:]]
        site = " ".join([type(error).__name__, *frames])
        kind = "memory" if isinstance(error, MemoryError) else "exception"
        summary = "".join(report.format_exception_only()).strip().splitlines()[0]
        return EngineFailure(kind, step, summary, "".join(report.format()), site)


@frozen(kw_only=True)
class ResourceLimits:
    """What an engine in a child process may use."""

    seconds: float = 2.0  # on one command and the snapshot after it, before it counts as hung
    megabytes: int = 2048


class Driver(ABC):
    scope = Scope()

    @abstractmethod
    def reset(self, rules: Rules) -> None:
        """Start again with empty books. If the engine fails here, the next `play` says so."""

    @abstractmethod
    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        """Run more commands. The transcript counts steps from 0 and is valid until the next call.

        All flows between two resets number their symbols alike, and stay inside the scope's limits.
        A column that the scope does not report may hold anything. Raises `EngineFailure`.
        """

    def timed(self, flow: Flow, hints: Hints, interval: float | None) -> Timed:
        """Play without snapshots, and return timestamps too. With an `interval` (compiled engines
        only), start a command every `interval` nanoseconds and stamp each one. Otherwise stamp only
        the start and the end."""
        snapshots, started = np.zeros(len(flow), np.bool_), time.perf_counter_ns()
        transcript = self.play(flow, snapshots, hints)
        return transcript, np.array([started, time.perf_counter_ns()])

    def memory(self) -> tuple[int | None, int | None]:
        """The bytes that its books take, and those of its own process, where they are known."""
        return None, None

    def start_afresh(self) -> None:  # noqa: B027
        """A finding is about to be confirmed. From the next reset until the one after, use a
        process that has run nothing, and give it the full time limit before calling it hung."""

    def close(self) -> None:  # noqa: B027
        """End whatever processes the driver started. A later reset starts them again."""
