"""The situations that a whole flow goes through."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import Op, ReasonCode, RuleCodes
from twinbook.engines.compiled.jit import inlined, kernel, types_fixed
from twinbook.engines.compiled.records import Table, picked
from twinbook.engines.errors import EventFlood
from twinbook.engines.fast.commands import execute
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import Store
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.transcript import Tape
from twinbook.oracle.coverage.bounds import Bounds, avoided_by, bounds_of, is_inside
from twinbook.oracle.coverage.describe import features_of
from twinbook.oracle.coverage.features import RULED_OUT_BY
from twinbook.oracle.coverage.history import History, begin, history_for, record
from twinbook.oracle.coverage.outcome_features import note_after

# A user's flow in nanoseconds since 1970 must stay whole as it is shrunk. Only a worked example
# goes beyond this, to the end of 64 bits.
_LATEST_REAL_TIME = 2**62


class TrackedBook(NamedTuple):
    """A book with its history, on which commands are described and then run."""

    store: Store
    rules: RuleCodes
    tape: Tape
    history: History


class TrackedBookPool:
    """Sets an empty stage with room for a whole flow, reusing memory where it can."""

    def __init__(self) -> None:
        self._book = FastDriver()
        self._stage: TrackedBook | None = None
        self._commands = self._symbols = 0

    def stage(self, rules: Rules, commands: int, symbols: int) -> TrackedBook:
        book, stage = self._book, self._stage
        book.reset(rules)
        if (
            not stage
            or stage.store is not book.store
            or commands > self._commands
            or symbols > self._symbols
        ):
            book.recorder.rewind(0)
            book.reserve(commands + 1, symbols, may_flood=True)
            stage = self._stage = TrackedBook(
                book.store, book.rules, book.recorder.tape, history_for(commands)
            )
            self._commands, self._symbols = commands, symbols
        return TrackedBook(stage.store, book.rules, stage.tape, stage.history)


@inlined
def perform(stage: TrackedBook, step: int, command: CommandRow, features: int) -> None:
    """Run a command. Its history is kept unless `features` is zero, which no command's are."""
    stage.tape.used[0].events = 0
    reason = execute(stage.store, stage.rules, stage.tape, step, command)
    if features != 0 and reason == ReasonCode.ACCEPTED:
        record(stage.history, command, features, step, stage.store, stage.tape)
        if stage.store.counters[0].has_had_terms:
            note_after(stage.store, stage.history, command, stage.tape)


@types_fixed
@kernel
def classify_rows(
    stage: TrackedBook,
    bounds: Bounds,
    avoided: NDArray[np.int64],
    commands: Table[CommandRow],
    features: NDArray[np.int64],
    inside: NDArray[np.bool_],
    earlier: int,
    runs: bool,
) -> None:
    """The stage has had `earlier` commands. Unless it `runs` these, it is left as it is."""
    if earlier == 0:
        begin(stage.history)
    for step in range(len(commands)):
        command = commands[step]
        if command.op != Op.SNAPSHOT:
            features[step] = features_of(
                stage.store, stage.rules, stage.history, earlier + step, command
            )
            resting = stage.store.counters[0].resting
            inside[step] = is_inside(bounds, avoided, command, features[step], resting)
            if inside[step] and runs:
                perform(stage, earlier + step, command, features[step])


class Classification(NamedTuple):
    """A command that is not inside is described but not run."""

    features: NDArray[np.int64]
    inside: NDArray[np.bool_]


def classify_on(
    stage: TrackedBook,
    bounds: Bounds,
    avoided: NDArray[np.int64],
    flow: Flow,
    earlier: int = 0,
    runs: bool = True,
) -> Classification:
    found = Classification(np.zeros(len(flow), np.int64), np.ones(len(flow), np.bool_))
    try:
        classify_rows(stage, bounds, avoided, flow.rows, *found, earlier, runs)
    except EventFlood:
        raise EventFlood.at(int(np.flatnonzero(found.features)[-1])) from None
    return found


class Classifier:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.has_limits = bool(limits.without or limits.ranges())
        self._avoided = avoided_by(limits)

    @functools.cached_property
    def _stagehand(self) -> TrackedBookPool:
        return TrackedBookPool()

    def classify(self, flow: Flow, rules: Rules) -> Classification:
        return self._survey(flow, rules, bounds_of(rules, self.limits), self._avoided)

    def _survey(
        self, flow: Flow, rules: Rules, bounds: Bounds, avoided: NDArray[np.int64]
    ) -> Classification:
        stage = self._stagehand.stage(rules, len(flow), len(flow.symbols))
        return classify_on(stage, bounds, avoided, flow)

    def admitted(self, flow: Flow, rules: Rules, shunning: Sequence[int] = ()) -> Flow:
        """A flow of twinbook's making, without the commands that the engine must not be sent, or
        that have all of a set of features in `shunning`."""
        if not (self.has_limits or shunning):
            return flow
        bounds = bounds_of(rules, self.limits)
        if self.limits.max_time is None and bounds.latest_time < LARGEST:
            bounds = bounds._replace(max_time=_LATEST_REAL_TIME)
        avoided = np.append(self._avoided, shunning) if shunning else self._avoided
        return flow.with_rows(picked(flow.rows, self._survey(flow, rules, bounds, avoided).inside))

    def first_outside(self, flow: Flow, rules: Rules) -> tuple[int, str] | None:
        """The first command that the engine must not be sent, and why not."""
        if not self.has_limits:
            return None
        features, inside = self.classify(flow, rules)
        if inside.all():
            return None
        step = int(inside.argmin())
        return step, refusal(self.limits, int(features[step]))


def refusal(limits: Limits, features: int) -> str:
    """Why a command with these features, which is outside the limits, is not sent."""
    for name in sorted(limits.without):
        if any(features & avoided == avoided for avoided in RULED_OUT_BY[name]):
            return f"the engine is not sent {name}"
    ranges = ", ".join(f"{name}={value}" for name, value in limits.ranges().items())
    return f"it is outside the engine's limits ({ranges})"
