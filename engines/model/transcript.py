"""Every answer that an engine gave while it played a flow, as tables of numbers.

Every engine is reduced to this one form, so one comparison serves them all. A row's `step` is the
index of its command. The five book tables hold a complete picture of all books after each step
that has a snapshot, ordered by lane, then best price first, then by place in the queue. Waiting
stops go nearest to firing first, then in order of placement. A lane is one side of one symbol:
2 * the symbol's number + BUY or SELL. An empty lane has no rows. The layouts have no padding, so
equal answers are equal bytes.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import CAUSES, REASONS, CauseCode, EventKind
from twinbook.engines.compiled.intrinsics import unsigned
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I16, I32, I64, Rows, Table, enlarged, zeroed
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.events import Cancelled, Event, Outcome, Trade


class EventRow:
    step: I32
    kind: I16
    cause: I16  # zero on a trade
    id: I64  # the taker, or the cancelled order
    maker: I64  # of a trade; of an expiry, the number of its order's symbol; else zero
    price: I64  # zero unless a trade
    qty: I64


class OrderRow:
    step: I32
    lane: I32
    id: I64
    price: I64
    qty: I64
    owner: I64  # or NO_OWNER
    hidden: I64


class WaitingRow:
    step: I32
    lane: I32
    id: I64
    stop: I64
    qty: I64


class LevelRow:
    step: I32
    lane: I32
    price: I64
    total: I64
    count: I64


class BestRow:
    step: I32
    lane: I32
    price: I64


class TotalRow:
    step: I32
    lane: I32
    total: I64
    count: I64


class Transcript(NamedTuple):
    reasons: NDArray[np.int8]  # a ReasonCode for each step
    events: Rows
    orders: Rows
    levels: Rows
    bests: Rows
    totals: Rows
    waiting: Rows = zeroed(WaitingRow, 0)
    lookups: Rows = zeroed(OrderRow, 0)
    """The orders that an engine found when asked by id: those of `Hints.orders`, in that order, and
    after them at each step any that should have been gone."""


class RowCounts:
    events: I64
    orders: I64
    levels: I64
    bests: I64
    totals: I64
    waiting: I64


class Tape(NamedTuple):
    """The buffers in which compiled code writes a transcript. Writers check for room first."""

    reasons: NDArray[np.int8]
    events: Table[EventRow]
    orders: Table[OrderRow]
    levels: Table[LevelRow]
    bests: Table[BestRow]
    totals: Table[TotalRow]
    waiting: Table[WaitingRow]
    used: Table[RowCounts]


LAYOUTS: dict[str, type] = {
    "events": EventRow,
    "orders": OrderRow,
    "levels": LevelRow,
    "bests": BestRow,
    "totals": TotalRow,
    "waiting": WaitingRow,
}


class Recorder:
    """Owns a tape and reuses it, since fresh memory costs more than filling it does.

    A transcript taken from it is valid until the next `rewind`.
    """

    def __init__(self) -> None:
        tables = (zeroed(layout, 1024) for layout in LAYOUTS.values())
        counts = zeroed(RowCounts, 1)
        self.tape: Any = Tape(np.zeros(1024, np.int8), *tables, counts)  # type: ignore[call-arg]
        self._used = counts.view(np.int64)

    def rewind(self, steps: int) -> None:
        self._used.fill(0)
        if steps > len(self.tape.reasons):
            self.tape = self.tape._replace(reasons=np.zeros(steps, np.int8))

    def make_room(self, events: int, book_rows: int) -> None:
        """Leave room for that many more events, and that many more rows in each book table."""
        for name, used in zip(LAYOUTS, self._used.tolist(), strict=True):
            rows = getattr(self.tape, name)
            needed = used + (events if name == "events" else book_rows)
            if needed > len(rows):
                self.tape = self.tape._replace(**{name: enlarged(rows, 2 * needed, used)})

    def orders_recorded(self) -> int:
        return int(self._used[1] + self._used[5])

    def transcript(self, steps: int) -> Transcript:
        tape = self.tape
        events, orders, levels, bests, totals, waiting = self._used.tolist()
        return Transcript(
            tape.reasons[:steps],
            tape.events[:events],
            tape.orders[:orders],
            tape.levels[:levels],
            tape.bests[:bests],
            tape.totals[:totals],
            tape.waiting[:waiting],
        )


@inlined
def is_snapshot_due(resting: int, steps_since: int) -> bool:
    """A book of up to 256 orders is compared after every command, and one of N after every N/4."""
    return resting <= 256 or resting <= 4 * steps_since


@inlined
def orders_recorded(tape: Tape) -> int:
    """How many orders and stops the snapshots on a tape hold between them."""
    return tape.used[0].orders + tape.used[0].waiting


@inlined
def has_room_for_book(tape: Tape, rows: int) -> bool:
    used = tape.used[0]
    return (
        used.orders + rows <= len(tape.orders)
        and used.levels + rows <= len(tape.levels)
        and used.bests + rows <= len(tape.bests)
        and used.totals + rows <= len(tape.totals)
        and used.waiting + rows <= len(tape.waiting)
    )


@inlined
def write_event(
    tape: Tape, step: int, kind: int, cause: int, id: int, maker: int, price: int, qty: int
) -> None:
    row = tape.events[tape.used[0].events]
    tape.used[0].events += 1
    row.step, row.kind, row.cause = step, kind, cause
    row.id, row.maker, row.price, row.qty = id, maker, price, qty


@inlined
def write_order(
    tape: Tape, step: int, lane: int, id: int, price: int, qty: int, owner: int, hidden: int
) -> None:
    row = tape.orders[unsigned(tape.used[0].orders)]
    tape.used[0].orders += 1
    row.step, row.lane, row.id, row.price, row.qty, row.owner = step, lane, id, price, qty, owner
    row.hidden = hidden


@inlined
def write_waiting(tape: Tape, step: int, lane: int, id: int, stop: int, qty: int) -> None:
    row = tape.waiting[tape.used[0].waiting]
    tape.used[0].waiting += 1
    row.step, row.lane, row.id, row.stop, row.qty = step, lane, id, stop, qty


@inlined
def write_level(tape: Tape, step: int, lane: int, price: int, total: int, count: int) -> None:
    row = tape.levels[unsigned(tape.used[0].levels)]
    tape.used[0].levels += 1
    row.step, row.lane, row.price, row.total, row.count = step, lane, price, total, count


@inlined
def write_lane(tape: Tape, step: int, lane: int, best_price: int, total: int, count: int) -> None:
    best, sums = tape.bests[tape.used[0].bests], tape.totals[tape.used[0].totals]
    tape.used[0].bests += 1
    tape.used[0].totals += 1
    best.step, best.lane, best.price = step, lane, best_price
    sums.step, sums.lane, sums.total, sums.count = step, lane, total, count


def rows_at(rows: Rows, step: int) -> Rows:
    """The rows of one table that belong to one step."""
    steps = rows["step"]
    return rows[bisect_left(steps, step) : bisect_left(steps, step + 1)]


def unpack_event(row: tuple[Any, ...], symbols: Sequence[Symbol]) -> Event:
    _, kind, cause, id, maker, price, qty = row
    if kind == EventKind.TRADE:
        return Trade(id, maker, price, qty)
    symbol = symbols[maker] if cause == CauseCode.EXPIRED else None
    return Cancelled(id, qty, CAUSES[cause], symbol=symbol)


def events_at(events: Rows, step: int, symbols: Sequence[Symbol]) -> list[Event]:
    return [unpack_event(row, symbols) for row in rows_at(events, step).tolist()]


class Outcomes(Sequence[Outcome]):
    """The outcome of each command of a batch, unpacked only when asked for."""

    def __init__(self, transcript: Transcript, symbols: Sequence[Symbol]) -> None:
        self._symbols = symbols
        self._reasons = transcript.reasons.copy()
        self._events = transcript.events.copy()

    def __len__(self) -> int:
        return len(self._reasons)

    @overload
    def __getitem__(self, index: int) -> Outcome: ...
    @overload
    def __getitem__(self, index: slice) -> list[Outcome]: ...
    def __getitem__(self, index: int | slice) -> Outcome | list[Outcome]:
        if isinstance(index, slice):
            return [self[step] for step in range(len(self))[index]]
        step = range(len(self))[index]
        events = events_at(self._events, step, self._symbols)
        return Outcome(events, reason=REASONS[self._reasons[step]])
