"""The reference's compiled twin as a `Driver`."""

from typing import Any

import numpy as np

from twinbook.engines.compiled.codes import AllocationCode, Op, RuleCodes, rule_codes
from twinbook.engines.compiled.jit import inlined, interpretable, kernel, types_fixed
from twinbook.engines.compiled.records import Table, copy_rows
from twinbook.engines.driver import Driver, Hints, SnapshotMask
from twinbook.engines.errors import EVENTS_TO_SPARE, EventFlood
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.transcript import (
    Recorder,
    Tape,
    Transcript,
    has_room_for_book,
    is_snapshot_due,
    orders_recorded,
)
from twinbook.engines.reference.compiled.commands import execute, most_events
from twinbook.engines.reference.compiled.snapshots import take_snapshot
from twinbook.engines.reference.compiled.storage import (
    LANES,
    WORD_BITS,
    Arena,
    entries_needed,
    has_room,
    new_arena,
    orders_in,
)


class ReferenceDriver(Driver):
    """Plays flows on the compiled reference. It starts with empty books and the default rules."""

    def __init__(self) -> None:
        self._use(new_arena(orders=512, entries=4096, symbols=WORD_BITS))
        self._recorder = Recorder()
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        """Start again with empty books."""
        self._rules = rule_codes(rules)
        self._counter_words.fill(0)  # the kernel does the rest, as each symbol comes into use

    @property
    def resting(self) -> int:
        """The number of orders and waiting stops in all books."""
        return int(self.counters["resting"])

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints | None = None) -> Transcript:
        """Run more commands, recording all books after each step that `snapshots` marks."""
        return self._play(flow, snapshots, plan=False, most_rows=LARGEST)

    def play_and_plan(
        self, flow: Flow, snapshots: SnapshotMask, most_rows: int = LARGEST
    ) -> Transcript:
        """Like `play`, but with a snapshot wherever that is cheap too, marked in `snapshots`.

        That is after every command while the books are small, and every N/4 with N orders. It
        stops early, after the snapshot that brings the orders in all its snapshots to `most_rows`.
        """
        return self._play(flow, snapshots, plan=True, most_rows=most_rows)

    def _play(self, flow: Flow, snapshots: SnapshotMask, plan: bool, most_rows: int) -> Transcript:
        rows: Any = flow.rows
        steps, recorder = len(rows), self._recorder
        if len(snapshots) != steps:
            raise ValueError(f"{len(snapshots)} snapshots for a flow of {steps} commands")
        recorder.rewind(steps)
        step = 0
        while True:
            try:
                step = play_rows(
                    self.arena, self._rules, recorder.tape, rows, snapshots, step, plan, most_rows
                )
            except EventFlood:
                raise EventFlood.at(int(self.counters["step"])) from None
            if step == steps or recorder.orders_recorded() >= most_rows:
                return recorder.transcript(step)
            symbol, resting = int(rows["symbol"][step]), self.resting
            if symbol < 0:
                raise ValueError(f"command {step} has the symbol number {symbol}")
            self._make_room(symbol + 1)
            recorder.make_room(_event_room(resting, self.counters["may_flood"]), resting + 1)

    def _make_room(self, symbols: int) -> None:
        entries = int(self.counters["used_entries"]) + entries_needed(self.resting)
        needed = self.resting + 2, entries, symbols
        sizes = len(self.arena.orders), len(self.arena.slots), len(self.arena.symbols)
        grown = tuple(2 * n if n > size else size for n, size in zip(needed, sizes, strict=True))
        if grown != sizes:
            larger = new_arena(*grown)
            for old, new in zip(self.arena, larger, strict=True):
                copy_rows(old, new, len(old))
            self._use(larger)

    def _use(self, arena: Any) -> None:
        self.arena, self.counters = arena, arena.counters[0]
        self._counter_words = arena.counters.view(np.int64)


@inlined
def _event_room(orders: int, may_flood: int) -> int:
    """Enough events for one command.

    A sweep checks the limit before each round, so a round and a cancel for each order may follow.
    """
    return EVENTS_TO_SPARE + 2 * most_events(orders + 1) if may_flood else most_events(orders)


@interpretable("rows")
@types_fixed
@kernel
def play_rows(
    arena: Arena,
    rules: RuleCodes,
    tape: Tape,
    rows: Table[CommandRow],
    snapshots: SnapshotMask,
    first_step: int,
    plan: bool,
    most_rows: int,
) -> int:
    """Play until the end, or until a command might not fit. Return the first step not played."""
    counters = arena.counters[0]
    for step in range(first_step, len(rows)):
        command = rows[step]
        if not 0 <= command.symbol < len(arena.symbols):
            return step
        _open_symbols(arena, command.symbol)
        # Without stops, pro rata meets each maker once.
        if command.has_display or (command.has_stop and rules.allocation != AllocationCode.FIFO):
            counters.may_flood = 1
        orders = counters.resting if command.op == Op.CLOCK else orders_in(arena, command.symbol)
        if (
            not has_room(arena, orders)
            or _event_room(orders, counters.may_flood) > len(tape.events) - tape.used[0].events
            or ((plan or snapshots[step]) and not has_room_for_book(tape, counters.resting + 1))
        ):
            return step

        counters.step = step
        tape.reasons[step] = execute(arena, tape, rules, command, orders).value
        arena.occupied[command.symbol // WORD_BITS] |= 1 << command.symbol % WORD_BITS
        counters.commands += 1

        if plan and is_snapshot_due(counters.resting, counters.commands - counters.last_snapshot):
            snapshots[step] = True
        if snapshots[step]:
            take_snapshot(arena, tape, step)
            counters.last_snapshot = counters.commands
            if orders_recorded(tape) >= most_rows:
                return step + 1
    return len(rows)


@inlined
def _open_symbols(arena: Arena, last_symbol: int) -> None:
    """Start afresh each symbol up to this one that has not been used since the reset."""
    counters = arena.counters[0]
    for symbol in range(counters.symbols, last_symbol + 1):
        for number in range(LANES * symbol, LANES * (symbol + 1)):
            lane = arena.lanes[number]
            lane.start = lane.end = lane.limit = lane.total = 0
        arena.symbols[symbol].has_traded = 0
        if symbol % WORD_BITS == 0:
            arena.occupied[symbol // WORD_BITS] = 0
        counters.symbols += 1
