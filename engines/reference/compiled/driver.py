"""The reference, compiled, as a `Driver`."""

import functools
from typing import Any

import numpy as np

from twinbook.engines.compiled.codes import AllocationCode, Op, ReasonCode, RuleCodes, rule_codes
from twinbook.engines.compiled.jit import inlined, kernel, types_fixed
from twinbook.engines.compiled.records import Rows, Table
from twinbook.engines.driver import Driver, Hints, SnapshotMask
from twinbook.engines.errors import EventFlood
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import (
    Recorder,
    Tape,
    Transcript,
    has_room_for_book,
    is_snapshot_due,
    write_event,
)
from twinbook.engines.reference.compiled.arena import (
    ORDER_WIDTH,
    WORD_BITS,
    Arena,
    ArenaOwner,
    SymbolSlot,
    event_room,
    headroom,
    lists_at,
    with_room,
)
from twinbook.engines.reference.compiled.checks import can_set_clock
from twinbook.engines.reference.compiled.columns import CAPACITY, list_at
from twinbook.engines.reference.compiled.commands import execute, expire
from twinbook.engines.reference.compiled.decorators import large_jitable
from twinbook.engines.reference.compiled.snapshots import Ranked, take_snapshot
from twinbook.engines.reference.compiled.sorting import sort_by_placement
from twinbook.engines.reference.compiled.tuples import Events, LiveOrder, RawEvent, SymbolLists

_RANKING_WIDTH = len(Ranked._fields)
_RULE_ROW = np.dtype([(name, np.int64) for name in RuleCodes._fields], align=True)


def rule_row(rules: RuleCodes) -> Rows:
    """The rules as a record, which compiled calls pass as one pointer, not field by field."""
    return np.array([rules], _RULE_ROW)


@functools.lru_cache(maxsize=4096)
def _row_of(rules: Rules) -> Rows:
    return rule_row(rule_codes(rules))


class ReferenceDriver(Driver):
    """Plays flows on the compiled reference. It starts with empty books and the default rules."""

    def __init__(self) -> None:
        self.arena_owner = ArenaOwner()
        self._recorder = Recorder()
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        """Start again with empty books."""
        self._rules = _row_of(rules)
        self.arena_owner.empty()

    @property
    def resting(self) -> int:
        """The number of orders and waiting stops in all books."""
        return int(self.arena_owner.tally["resting"])

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints | None = None) -> Transcript:
        """Run more commands, recording all books after each step that `snapshots` marks."""
        return self._play(flow, snapshots, plan=False)

    def play_and_plan(self, flow: Flow, snapshots: SnapshotMask) -> Transcript:
        """Like `play`, but also look wherever that is cheap, and mark those steps in `snapshots`.

        That is after every command while the books are small, and otherwise once in resting/4.
        """
        return self._play(flow, snapshots, plan=True)

    def _play(self, flow: Flow, snapshots: SnapshotMask, plan: bool) -> Transcript:
        rows: Any = flow.rows
        steps, recorder, arena_owner = len(rows), self._recorder, self.arena_owner
        if len(snapshots) != steps:
            raise ValueError(f"{len(snapshots)} looks for a flow of {steps} commands")
        recorder.rewind(steps)
        step = 0
        while True:
            # numba takes microseconds to recognise a named tuple, so they cross as plain ones.
            parts = self._rules, arena_owner.arena[:], recorder.tape[:]
            try:
                step = _play(rows, snapshots, plan, step, parts)
            except EventFlood:
                raise EventFlood.at(int(arena_owner.tally["step"])) from None
            if step == steps:
                return recorder.transcript(steps)
            symbol, resting = int(rows["symbol"][step]), self.resting
            if symbol < 0:
                raise ValueError(f"command {step} has the symbol number {symbol}")
            events = event_room(resting, arena_owner.tally["may_flood"])
            arena_owner.make_room(symbol + 1, headroom(resting), events)
            recorder.make_room(events, resting + 1)


@types_fixed
@kernel
def _play(
    rows: Table[CommandRow], snapshots: SnapshotMask, plan: bool, first_step: int, parts: Any
) -> int:
    """Play until the end, or until a command might not fit. Return the first step not played."""
    rules, arena, tape = parts[0][0], Arena(*parts[1]), Tape(*parts[2])
    tally, events = arena.tally[0], list_at(RawEvent, arena.events, 0, 0)
    for step in range(first_step, len(rows)):
        command = rows[step]
        if not 0 <= command.symbol < len(arena.symbols):
            return step
        _open_markets(arena, command.symbol)
        # Without stops, pro rata meets each maker once.
        if command.has_display or (command.has_stop and rules.allocation != AllocationCode.FIFO):
            tally.may_flood = 1
        symbol_slot = arena.symbols[command.symbol]
        orders = tally.resting if command.op == Op.CLOCK else symbol_slot.held
        room = event_room(orders, tally.may_flood)
        if (
            tally.top + headroom(orders) > len(arena.cells)
            or room > min(arena.events[CAPACITY], len(tape.events) - tape.used[0].events)
            or ((plan or snapshots[step]) and not has_room_for_book(tape, tally.resting + 1))
        ):
            return step

        tally.step = step
        events.clear()
        if command.op == Op.CLOCK:
            tape.reasons[step] = _set_clock(arena, command, events).value
        else:
            tape.reasons[step] = _run(arena, symbol_slot, command, rules, events).value
        for kind, cause, id, maker, price, qty, _ in events:
            write_event(tape, step, kind, cause, id, maker, price, qty)
        tally.now += 1

        if plan and is_snapshot_due(tally.resting, tally.now - tally.last_snapshot):
            snapshots[step] = True
        if snapshots[step]:
            take_snapshot(arena, tape, step)
            tally.last_snapshot = tally.now
    return len(rows)


@inlined
def _open_markets(arena: Arena, last_symbol: int) -> None:
    """Start afresh each symbol up to this one that has not been used since the reset."""
    tally = arena.tally[0]
    while tally.symbols <= last_symbol:
        symbol_slot = arena.symbols[tally.symbols]
        symbol_slot.book = symbol_slot.stops = symbol_slot.ranking = 0
        symbol_slot.held = symbol_slot.has_traded = symbol_slot.last_queued = 0
        if tally.symbols % WORD_BITS == 0:
            arena.occupied[tally.symbols // WORD_BITS] = 0
        tally.symbols += 1


@inlined
def _run(
    arena: Arena, symbol_slot: SymbolSlot, command: CommandRow, rules: RuleCodes, events: Events
) -> ReasonCode:
    """Run one command on its symbol."""
    cells, tally, rows = arena.cells, arena.tally[0], symbol_slot.held + 1
    symbol_slot.book = with_room(LiveOrder, ORDER_WIDTH, cells, tally, symbol_slot.book, rows)
    if command.has_stop:
        symbol_slot.stops = with_room(LiveOrder, ORDER_WIDTH, cells, tally, symbol_slot.stops, rows)
    symbol_slot.ranking = with_room(Ranked, _RANKING_WIDTH, cells, tally, symbol_slot.ranking, rows)
    book, stops = lists_at(arena, symbol_slot)
    reason = execute(
        SymbolLists(book, stops, symbol_slot), command, rules, tally.now, tally.clock, events
    )
    _recount(arena, symbol_slot, command.symbol, len(book) + len(stops))
    return reason


@large_jitable
def _set_clock(arena: Arena, command: CommandRow, events: Events) -> ReasonCode:
    tally = arena.tally[0]
    if not can_set_clock(command, tally.clock):
        return ReasonCode.INVALID
    tally.clock = command.time
    for symbol in range(tally.symbols):
        symbol_slot = arena.symbols[symbol]
        book, stops = lists_at(arena, symbol_slot)
        expire(SymbolLists(book, stops, symbol_slot), symbol, tally.clock, events)
        _recount(arena, symbol_slot, symbol, len(book) + len(stops))
    sort_by_placement(events)
    return ReasonCode.ACCEPTED


@inlined
def _recount(arena: Arena, symbol_slot: SymbolSlot, symbol: int, held: int) -> None:
    arena.tally[0].resting += held - symbol_slot.held
    if (held == 0) != (symbol_slot.held == 0):
        arena.occupied[symbol // WORD_BITS] ^= 1 << symbol % WORD_BITS
    symbol_slot.held = held
