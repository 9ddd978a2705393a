"""The reference, compiled, as a `Driver`."""

from typing import Any

from twinbook.engines.compiled.codes import RuleCodes, rule_codes
from twinbook.engines.compiled.jit import inlined, kernel, types_fixed
from twinbook.engines.compiled.records import Table
from twinbook.engines.driver import Driver, Hints, Looks
from twinbook.engines.flow import CommandRow, Flow
from twinbook.engines.reference.columns import LENGTH, list_at
from twinbook.engines.reference.looks import Ranked, look
from twinbook.engines.reference.matching import execute
from twinbook.engines.reference.shelves import (
    ORDER_WIDTH,
    WORD_BITS,
    Shelves,
    Storeroom,
    headroom,
    most_events,
    with_room,
)
from twinbook.engines.reference.tuples import LiveOrder, RawEvent
from twinbook.engines.rules import Rules
from twinbook.engines.transcript import (
    Recorder,
    Tape,
    Transcript,
    has_room_for_book,
    is_time_to_look,
    write_event,
)

_EVENT_WIDTH = len(RawEvent._fields)
_RANKING_WIDTH = len(Ranked._fields)


class ReferenceDriver(Driver):
    """Plays flows on the compiled reference. It starts with empty books and the default rules."""

    def __init__(self) -> None:
        self.storeroom = Storeroom()
        self._recorder = Recorder()
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        """Start again with empty books."""
        self._rules = rule_codes(rules)
        self.storeroom.empty()

    @property
    def resting(self) -> int:
        """The number of orders in all books."""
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
            parts = self._rules[:], storeroom.shelves[:], recorder.tape[:]
            step = _play(rows, looks, plan, step, parts)
            if step == steps:
                return recorder.transcript(steps)
            symbol, resting = int(rows["symbol"][step]), self.resting
            if symbol < 0:
                raise ValueError(f"command {step} has the symbol number {symbol}")
            storeroom.make_room(symbol + 1, headroom(resting))
            recorder.make_room(most_events(resting), resting + 1)


@types_fixed
@kernel
def _play(rows: Table[CommandRow], looks: Looks, plan: bool, first_step: int, parts: Any) -> int:
    """Play until the end, or until a command might not fit. Return the first step not played."""
    rules, shelves, tape = RuleCodes(*parts[0]), Shelves(*parts[1]), Tape(*parts[2])
    tally = shelves.tally[0]
    for step in range(first_step, len(rows)):
        command = rows[step]
        if not 0 <= command.symbol < len(shelves.starts):
            return step
        _open_books(shelves, command.symbol)
        orders = shelves.cells[shelves.starts[command.symbol].book + LENGTH]
        if (
            tally.top + headroom(orders) > len(shelves.cells)
            or tape.used[0].events + most_events(orders) > len(tape.events)
            or ((plan or looks[step]) and not has_room_for_book(tape, tally.resting + 1))
        ):
            return step
        _run(command, orders, step, rules, shelves, tape)
        if plan and is_time_to_look(tally.resting, tally.now - tally.last_look):
            looks[step] = True
        if looks[step]:
            look(shelves, tape, step)
            tally.last_look = tally.now
    return len(rows)


@inlined
def _open_books(shelves: Shelves, last_symbol: int) -> None:
    """Give an empty book to each symbol up to this one that has had none since the reset."""
    tally = shelves.tally[0]
    while tally.symbols <= last_symbol:
        starts = shelves.starts[tally.symbols]
        starts.book = starts.ranking = 0
        if tally.symbols % WORD_BITS == 0:
            shelves.occupied[tally.symbols // WORD_BITS] = 0
        tally.symbols += 1


@inlined
def _run(
    command: CommandRow, orders: int, step: int, rules: RuleCodes, shelves: Shelves, tape: Tape
) -> None:
    """Run one command on its book, which has `orders` orders, and record the outcome."""
    cells, tally, starts = shelves.cells, shelves.tally[0], shelves.starts[command.symbol]
    starts.book = with_room(cells, tally, starts.book, ORDER_WIDTH, orders + 1)
    starts.ranking = with_room(cells, tally, starts.ranking, _RANKING_WIDTH, orders + 1)
    tally.events = with_room(cells, tally, tally.events, _EVENT_WIDTH, most_events(orders))
    book = list_at(LiveOrder, cells, starts.book, tally.top)
    events = list_at(RawEvent, cells, tally.events, tally.top)

    events.clear()
    tape.reasons[step] = execute(book, command, rules, tally.now, events).value
    for kind, cause, id, maker, price, qty in events:
        write_event(tape, step, kind, cause, id, maker, price, qty)

    tally.now += 1
    tally.resting += len(book) - orders
    if (len(book) == 0) != (orders == 0):
        shelves.occupied[command.symbol // WORD_BITS] ^= 1 << command.symbol % WORD_BITS
