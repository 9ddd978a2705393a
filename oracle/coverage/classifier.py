"""Plays a flow on the fast book to find each command's features, and whether it may be sent."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import Op, ReasonCode, RuleCodes, rule_codes
from twinbook.engines.compiled.jit import inlined, interpretable, kernel, types_fixed
from twinbook.engines.compiled.records import Rows, Table, picked, zeroed
from twinbook.engines.errors import EventFlood
from twinbook.engines.fast.commands import execute
from twinbook.engines.fast.driver import FastDriver, empty
from twinbook.engines.fast.store import Store, new_store
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.transcript import Tape
from twinbook.oracle.coverage.bounds import Bounds, avoided_by, bounds_of, is_within
from twinbook.oracle.coverage.describe import describe
from twinbook.oracle.coverage.features import RULED_OUT_BY, Features, FeatureSet, has_all, unpacked
from twinbook.oracle.coverage.history import History, begin, history_for, record
from twinbook.oracle.coverage.outcome_features import describe_outcome

# A user's flow in nanoseconds since 1970 must stay whole as it is shrunk. Only a worked example
# goes beyond this, to the end of 64 bits.
_LATEST_REAL_TIME = 2**62
_FEWEST_SLOTS, _MOST_SLOTS_KEPT, _MOST_SYMBOLS_KEPT = 512, 16384, 256


class TrackedBook(NamedTuple):
    """A book with its history, on which commands are described and then run."""

    store: Store
    rules: RuleCodes
    tape: Tape
    history: History


class TrackedBookPool:
    """Gives one `TrackedBook` at a time. It keeps a small one of each size, to use again."""

    def __init__(self) -> None:
        self._driver, self._history = FastDriver(), history_for(0)
        self._kept: dict[int, TrackedBook] = {}

    def empty_book(self, rules: Rules, commands: int, symbols: int) -> TrackedBook:
        """An empty book with room for so many commands."""
        driver, slots = self._driver, max(_FEWEST_SLOTS, 1 << (commands + 1).bit_length())
        driver.rules, book = rule_codes(rules), self._kept.get(slots)
        if book and symbols <= len(book.store.last_trades):
            driver.store, self._history = book.store, book.history
            empty(book.store)
            return self._book()
        driver.store = new_store(slots, symbols)
        is_kept = slots <= _MOST_SLOTS_KEPT and symbols <= _MOST_SYMBOLS_KEPT
        room = slots - 2 if is_kept else commands
        book = self.with_room(room, symbols, history_for(room))
        if is_kept:
            self._kept[slots] = book
        return book

    def with_room(self, commands: int, symbols: int, history: History) -> TrackedBook:
        """The book as it stands, with this history, and room for so many more commands."""
        driver = self._driver
        driver.recorder.rewind(0)
        driver.reserve(driver.resting + commands + 1, symbols, may_flood=True)
        self._history = history
        return self._book()

    def _book(self) -> TrackedBook:
        driver = self._driver
        return TrackedBook(driver.store, driver.rules, driver.recorder.tape, self._history)


@inlined
def may_send(
    book: TrackedBook,
    bounds: Bounds,
    avoided: Table[FeatureSet],
    step: int,
    command: CommandRow,
    features: FeatureSet,
) -> bool:
    """Judge a command before it is played, by the preview that this leaves in `features`."""
    describe(book.store, book.rules, book.history, step, command, features)
    is_avoided = False
    for index in range(len(avoided)):
        is_avoided |= has_all(features, avoided[index])
    return not is_avoided and is_within(bounds, command, features, book.store.counters[0].resting)


@inlined
def play(book: TrackedBook, step: int, command: CommandRow) -> bool:
    """Run a command, and say whether it was accepted. The tape then holds only its events."""
    book.tape.used[0].events = 0
    return execute(book.store, book.rules, book.tape, step, command) == ReasonCode.ACCEPTED


@interpretable("commands")
@types_fixed
@kernel
def classify_rows(
    book: TrackedBook,
    bounds: Bounds,
    avoided: Table[FeatureSet],
    commands: Table[CommandRow],
    sets: Table[FeatureSet],
    inside: NDArray[np.bool_],
    earlier: int,
    runs: bool,
) -> None:
    """`earlier` commands have been played. If `runs` is false, these are only previewed."""
    store, rules, tape, history = book.store, book.rules, book.tape, book.history
    if earlier == 0:
        begin(history)
    for index in range(len(commands)):
        step, command, features = earlier + index, commands[index], sets[index]
        if command.op != Op.SNAPSHOT:
            inside[index] = may_send(book, bounds, avoided, step, command, features)
            if inside[index] and runs and play(book, step, command):
                describe_outcome(store, rules, history, tape, step, command, features)
                record(history, command, features, step, store, tape)


class Classification(NamedTuple):
    """A command outside the limits is not played, so it has only the features of its preview."""

    sets: Rows
    inside: NDArray[np.bool_]

    @property
    def features(self) -> Features:
        return unpacked(self.sets)

    def first_outside(self, limits: Limits) -> tuple[int, str] | None:
        """The first command that the engine must not be sent, and why not."""
        if self.inside.all():
            return None
        step = int(self.inside.argmin())
        features = self.features[step]
        for name in sorted(limits.without):
            if any(features & avoided == avoided for avoided in RULED_OUT_BY[name]):
                return step, f"the engine is not sent {name}"
        ranges = ", ".join(f"{name}={value}" for name, value in limits.ranges().items())
        return step, f"it is outside the engine's limits ({ranges})"


def classify_on(
    book: TrackedBook,
    bounds: Bounds,
    avoided: Table[FeatureSet],
    flow: Flow,
    earlier: int = 0,
    runs: bool = True,
) -> Classification:
    sets, inside = zeroed(FeatureSet, len(flow)), np.ones(len(flow), np.bool_)
    try:
        classify_rows(book, bounds, avoided, flow.rows, sets, inside, earlier, runs)
    except EventFlood:
        raise EventFlood.at(int(np.flatnonzero(unpacked(sets))[-1])) from None
    return Classification(sets, inside)


class Classifier:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.has_limits = limits.restricts_commands

    @functools.cached_property
    def _pool(self) -> TrackedBookPool:
        return TrackedBookPool()

    def classify(self, flow: Flow, rules: Rules) -> Classification:
        return self._classify(flow, rules, bounds_of(rules, self.limits))

    def _classify(self, flow: Flow, rules: Rules, bounds: Bounds, *avoided: int) -> Classification:
        book = self._pool.empty_book(rules, len(flow), len(flow.symbols))
        return classify_on(book, bounds, avoided_by(self.limits, *avoided), flow)

    def admitted(self, flow: Flow, rules: Rules, avoided: Sequence[int] = ()) -> Flow:
        """A generated flow, without the commands that the engine must not be sent, and without
        those that may have all the features of one of the sets in `avoided`."""
        if not (self.has_limits or avoided):
            return flow
        bounds = bounds_of(rules, self.limits)
        if self.limits.max_time is None and bounds.latest_time < LARGEST:
            bounds = bounds._replace(max_time=_LATEST_REAL_TIME)
        inside = self._classify(flow, rules, bounds, *avoided).inside
        return flow.with_rows(picked(flow.rows, inside))

    def first_outside(self, flow: Flow, rules: Rules) -> tuple[int, str] | None:
        """The first command that the engine must not be sent, and why not."""
        return self.classify(flow, rules).first_outside(self.limits) if self.has_limits else None
