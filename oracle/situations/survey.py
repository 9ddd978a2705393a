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
from twinbook.engines.flow import CommandRow, Flow
from twinbook.engines.rules import LARGEST, Rules
from twinbook.engines.scope import Limits
from twinbook.engines.transcript import Tape
from twinbook.oracle.situations.describe import facts_of
from twinbook.oracle.situations.facts import RULED_OUT_BY
from twinbook.oracle.situations.fence import Bounds, bounds_of, is_inside, shunned_by
from twinbook.oracle.situations.history import History, begin, history_for, record
from twinbook.oracle.situations.twists import note_after

# A user's flow in nanoseconds since 1970 must stay whole as it is shrunk. Only a worked example
# goes beyond this, to the end of 64 bits.
_LATEST_REAL_TIME = 2**62


class Stage(NamedTuple):
    """A book with its history, on which commands are described and then run."""

    store: Store
    rules: RuleCodes
    tape: Tape
    history: History


class Stagehand:
    """Sets an empty stage with room for a whole flow, reusing memory where it can."""

    def __init__(self) -> None:
        self._book = FastDriver()
        self._stage: Stage | None = None
        self._commands = self._symbols = 0

    def stage(self, rules: Rules, commands: int, symbols: int) -> Stage:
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
            stage = self._stage = Stage(
                book.store, book.rules, book.recorder.tape, history_for(commands)
            )
            self._commands, self._symbols = commands, symbols
        return Stage(stage.store, book.rules, stage.tape, stage.history)


@inlined
def perform(stage: Stage, step: int, command: CommandRow, facts: int) -> None:
    """Run a command. Its history is kept unless `facts` is zero, which no command's are."""
    stage.tape.used[0].events = 0
    reason = execute(stage.store, stage.rules, stage.tape, step, command)
    if facts != 0 and reason == ReasonCode.ACCEPTED:
        record(stage.history, command, facts, step, stage.store, stage.tape)
        if stage.store.counters[0].has_had_terms:
            note_after(stage.store, stage.history, command, stage.tape)


@types_fixed
@kernel
def survey_rows(
    stage: Stage,
    bounds: Bounds,
    shunned: NDArray[np.int64],
    commands: Table[CommandRow],
    facts: NDArray[np.int64],
    inside: NDArray[np.bool_],
    earlier: int,
    runs: bool,
) -> None:
    """The stage has had `earlier` commands. Unless it `runs` these, it is left as it is."""
    if earlier == 0:
        begin(stage.history)
    for step in range(len(commands)):
        command = commands[step]
        if command.op != Op.LOOK:
            facts[step] = facts_of(stage.store, stage.rules, stage.history, earlier + step, command)
            resting = stage.store.counters[0].resting
            inside[step] = is_inside(bounds, shunned, command, facts[step], resting)
            if inside[step] and runs:
                perform(stage, earlier + step, command, facts[step])


class Survey(NamedTuple):
    """A command that is not inside is described but not run."""

    facts: NDArray[np.int64]
    inside: NDArray[np.bool_]


def survey_on(
    stage: Stage,
    bounds: Bounds,
    shunned: NDArray[np.int64],
    flow: Flow,
    earlier: int = 0,
    runs: bool = True,
) -> Survey:
    found = Survey(np.zeros(len(flow), np.int64), np.ones(len(flow), np.bool_))
    try:
        survey_rows(stage, bounds, shunned, flow.rows, *found, earlier, runs)
    except EventFlood:
        raise EventFlood.at(int(np.flatnonzero(found.facts)[-1])) from None
    return found


class Surveyor:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.has_limits = bool(limits.without or limits.ranges())
        self._shunned = shunned_by(limits)

    @functools.cached_property
    def _stagehand(self) -> Stagehand:
        return Stagehand()

    def survey(self, flow: Flow, rules: Rules) -> Survey:
        return self._survey(flow, rules, bounds_of(rules, self.limits), self._shunned)

    def _survey(
        self, flow: Flow, rules: Rules, bounds: Bounds, shunned: NDArray[np.int64]
    ) -> Survey:
        stage = self._stagehand.stage(rules, len(flow), len(flow.symbols))
        return survey_on(stage, bounds, shunned, flow)

    def admitted(self, flow: Flow, rules: Rules, shunning: Sequence[int] = ()) -> Flow:
        """A flow of twinbook's making, without the commands that the engine must not be sent, or
        that have all of a set of facts in `shunning`."""
        if not (self.has_limits or shunning):
            return flow
        bounds = bounds_of(rules, self.limits)
        if self.limits.max_time is None and bounds.latest_time < LARGEST:
            bounds = bounds._replace(max_time=_LATEST_REAL_TIME)
        shunned = np.append(self._shunned, shunning) if shunning else self._shunned
        return flow.with_rows(picked(flow.rows, self._survey(flow, rules, bounds, shunned).inside))

    def first_outside(self, flow: Flow, rules: Rules) -> tuple[int, str] | None:
        """The first command that the engine must not be sent, and why not."""
        if not self.has_limits:
            return None
        facts, inside = self.survey(flow, rules)
        if inside.all():
            return None
        step = int(inside.argmin())
        return step, refusal(self.limits, int(facts[step]))


def refusal(limits: Limits, facts: int) -> str:
    """Why a command with these facts, which is outside the limits, is not sent."""
    for name in sorted(limits.without):
        if any(facts & shunned == shunned for shunned in RULED_OUT_BY[name]):
            return f"the engine is not sent {name}"
    ranges = ", ".join(f"{name}={value}" for name, value in limits.ranges().items())
    return f"it is outside the engine's limits ({ranges})"
