"""The reference, compiled, as a `Driver`."""

import functools
from typing import Any

import numpy as np

from twinbook.engines.compiled.codes import AllocationCode, Op, ReasonCode, RuleCodes, rule_codes
from twinbook.engines.compiled.jit import inlined, kernel, types_fixed
from twinbook.engines.compiled.records import Rows, Table
from twinbook.engines.driver import Driver, Hints, Looks
from twinbook.engines.errors import EventFlood
from twinbook.engines.flow import CommandRow, Flow
from twinbook.engines.reference.checks import can_set_clock
from twinbook.engines.reference.columns import CAPACITY, list_at
from twinbook.engines.reference.commands import execute, expire
from twinbook.engines.reference.looks import Ranked, look
from twinbook.engines.reference.marks import large_jitable
from twinbook.engines.reference.shelves import (
    ORDER_WIDTH,
    WORD_BITS,
    Shelf,
    Shelves,
    Storeroom,
    event_room,
    headroom,
    lists_at,
    with_room,
)
from twinbook.engines.reference.sorting import sort_by_placement
from twinbook.engines.reference.tuples import Events, LiveOrder, Market, RawEvent
from twinbook.engines.rules import Rules
from twinbook.engines.transcript import (
    Recorder,
    Tape,
    Transcript,
    has_room_for_book,
    is_time_to_look,
    write_event,
)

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
        self.storeroom = Storeroom()
        self._recorder = Recorder()
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        """Start again with empty books."""
        self._rules = _row_of(rules)
        self.storeroom.empty()

    @property
    def resting(self) -> int:
        """The number of orders and waiting stops in all books."""
        return int(self.storeroom.tally["resting"])

    def play(self, flow: Flow, looks: Looks, hints: Hints | None = None) -> Transcript:
        """Run more commands, recording all books after each step that `looks` marks."""
        return self._play(flow, looks, plan=False)

    def play_and_plan(self, flow: Flow, looks: Looks) -> Transcript:
        """Like `play`, but also look wherever that is cheap, and mark those steps in `looks`.

        That is after every command while the books are small, and otherwise once in resting/4.
        """
        return self._play(flow, looks, plan=True)

    def _play(self, flow: Flow, looks: Looks, plan: bool) -> Transcript:
        rows: Any = flow.rows
        steps, recorder, storeroom = len(rows), self._recorder, self.storeroom
        if len(looks) != steps:
            raise ValueError(f"{len(looks)} looks for a flow of {steps} commands")
        recorder.rewind(steps)
        step = 0
        while True:
            # numba takes microseconds to recognise a named tuple, so they cross as plain ones.
            parts = self._rules, storeroom.shelves[:], recorder.tape[:]
            try:
                step = _play(rows, looks, plan, step, parts)
            except EventFlood:
                raise EventFlood.at(int(storeroom.tally["step"])) from None
            if step == steps:
                return recorder.transcript(steps)
            symbol, resting = int(rows["symbol"][step]), self.resting
            if symbol < 0:
                raise ValueError(f"command {step} has the symbol number {symbol}")
            events = event_room(resting, storeroom.tally["may_flood"])
            storeroom.make_room(symbol + 1, headroom(resting), events)
            recorder.make_room(events, resting + 1)


@types_fixed
@kernel
def _play(rows: Table[CommandRow], looks: Looks, plan: bool, first_step: int, parts: Any) -> int:
    """Play until the end, or until a command might not fit. Return the first step not played."""
    rules, shelves, tape = parts[0][0], Shelves(*parts[1]), Tape(*parts[2])
    tally, events = shelves.tally[0], list_at(RawEvent, shelves.events, 0, 0)
    for step in range(first_step, len(rows)):
        command = rows[step]
        if not 0 <= command.symbol < len(shelves.symbols):
            return step
        _open_markets(shelves, command.symbol)
        # Without stops, pro rata meets each maker once.
        if command.has_display or (command.has_stop and rules.allocation != AllocationCode.FIFO):
            tally.may_flood = 1
        shelf = shelves.symbols[command.symbol]
        orders = tally.resting if command.op == Op.CLOCK else shelf.held
        room = event_room(orders, tally.may_flood)
        if (
            tally.top + headroom(orders) > len(shelves.cells)
            or room > min(shelves.events[CAPACITY], len(tape.events) - tape.used[0].events)
            or ((plan or looks[step]) and not has_room_for_book(tape, tally.resting + 1))
        ):
            return step

        tally.step = step
        events.clear()
        if command.op == Op.CLOCK:
            tape.reasons[step] = _set_clock(shelves, command, events).value
        else:
            tape.reasons[step] = _run(shelves, shelf, command, rules, events).value
        for kind, cause, id, maker, price, qty, _ in events:
            write_event(tape, step, kind, cause, id, maker, price, qty)
        tally.now += 1

        if plan and is_time_to_look(tally.resting, tally.now - tally.last_look):
            looks[step] = True
        if looks[step]:
            look(shelves, tape, step)
            tally.last_look = tally.now
    return len(rows)


@inlined
def _open_markets(shelves: Shelves, last_symbol: int) -> None:
    """Start afresh each symbol up to this one that has not been used since the reset."""
    tally = shelves.tally[0]
    while tally.symbols <= last_symbol:
        shelf = shelves.symbols[tally.symbols]
        shelf.book = shelf.stops = shelf.ranking = 0
        shelf.held = shelf.has_traded = shelf.last_queued = 0
        if tally.symbols % WORD_BITS == 0:
            shelves.occupied[tally.symbols // WORD_BITS] = 0
        tally.symbols += 1


@inlined
def _run(
    shelves: Shelves, shelf: Shelf, command: CommandRow, rules: RuleCodes, events: Events
) -> ReasonCode:
    """Run one command on its symbol."""
    cells, tally, rows = shelves.cells, shelves.tally[0], shelf.held + 1
    shelf.book = with_room(LiveOrder, ORDER_WIDTH, cells, tally, shelf.book, rows)
    if command.has_stop:
        shelf.stops = with_room(LiveOrder, ORDER_WIDTH, cells, tally, shelf.stops, rows)
    shelf.ranking = with_room(Ranked, _RANKING_WIDTH, cells, tally, shelf.ranking, rows)
    book, stops = lists_at(shelves, shelf)
    reason = execute(Market(book, stops, shelf), command, rules, tally.now, tally.clock, events)
    _recount(shelves, shelf, command.symbol, len(book) + len(stops))
    return reason


@large_jitable
def _set_clock(shelves: Shelves, command: CommandRow, events: Events) -> ReasonCode:
    tally = shelves.tally[0]
    if not can_set_clock(command, tally.clock):
        return ReasonCode.INVALID
    tally.clock = command.time
    for symbol in range(tally.symbols):
        shelf = shelves.symbols[symbol]
        book, stops = lists_at(shelves, shelf)
        expire(Market(book, stops, shelf), symbol, tally.clock, events)
        _recount(shelves, shelf, symbol, len(book) + len(stops))
    sort_by_placement(events)
    return ReasonCode.ACCEPTED


@inlined
def _recount(shelves: Shelves, shelf: Shelf, symbol: int, held: int) -> None:
    shelves.tally[0].resting += held - shelf.held
    if (held == 0) != (shelf.held == 0):
        shelves.occupied[symbol // WORD_BITS] ^= 1 << symbol % WORD_BITS
    shelf.held = held
