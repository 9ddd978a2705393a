"""Where the compiled reference keeps its lists from one call to the next.

All symbols' blocks (see columns.py) lie in one array of cells, below `top`. A list that is full
moves to a block twice the size at the top. A list that has never held anything starts at cell 0, a
block with no capacity. Bit s of `occupied` is set exactly when symbol s has orders or stops. One
command's events have an array to themselves, since it may be huge and must then stay untouched.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import inlined, jitable
from twinbook.engines.compiled.records import I64, Table, enlarged, zeroed
from twinbook.engines.errors import EVENTS_TO_SPARE
from twinbook.engines.reference.compiled.columns import (
    CAPACITY,
    HEADER,
    LENGTH,
    Row,
    cells_of,
    list_at,
)
from twinbook.engines.reference.compiled.commands import most_events
from twinbook.engines.reference.compiled.decorators import large_jitable
from twinbook.engines.reference.compiled.tuples import (
    LiveOrder,
    Orders,
    RawEvent,
    SymbolLists,
    Ticker,
)

WORD_BITS = 64
ORDER_WIDTH = len(LiveOrder._fields)


class SymbolSlot(Ticker):
    """One symbol's ticker, and where its lists start."""

    held: I64  # orders and stops
    book: I64
    stops: I64
    ranking: I64


class ArenaCounters:
    top: I64
    now: I64  # commands so far
    step: I64  # that of the present command in its flow
    clock: I64
    last_snapshot: I64  # the value of `now` at the last look
    resting: I64  # orders and stops in all symbols
    symbols: I64  # no symbol from this one up has been used
    may_flood: I64  # whether a command might cause more than `most_events`


class Arena(NamedTuple):
    cells: NDArray[np.int64]
    events: NDArray[np.int64]
    symbols: Table[SymbolSlot]
    occupied: NDArray[np.int64]
    tally: Table[ArenaCounters]


@inlined
def lists_at(arena: Arena, symbol_slot: SymbolSlot) -> tuple[Orders, Orders]:
    """A symbol's book and stops."""
    cells, top = arena.cells, arena.tally[0].top
    return list_at(LiveOrder, cells, symbol_slot.book, top), list_at(
        LiveOrder, cells, symbol_slot.stops, top
    )


@jitable
def event_room(orders: int, may_flood: int) -> int:
    """Enough events for one command.

    A sweep checks the limit before each round, so a round and a cancel for each order may follow.
    """
    return EVENTS_TO_SPARE + 2 * most_events(orders + 1) if may_flood else most_events(orders)


def event_block(capacity: int) -> NDArray[np.int64]:
    block = np.zeros(HEADER + len(RawEvent._fields) * capacity, np.int64)
    block[CAPACITY] = capacity
    return block


@jitable
def roomy(rows: int) -> int:
    """The capacity that a list of `rows` moves to. It skips powers of 2, which collide in cache."""
    return 2 * rows + 6


@jitable
def headroom(orders: int) -> int:
    """Enough free cells for one command on a symbol: to move three lists, and to copy one."""
    return 4 * (HEADER + ORDER_WIDTH * roomy(orders + 1))


@inlined
def with_room(
    row_class: type[Row],
    width: int,
    cells: NDArray[np.int64],
    tally: ArenaCounters,
    start: int,
    rows: int,
) -> int:
    """Where the list at `start` is, once it has the capacity for `rows`."""
    if cells[start + CAPACITY] >= rows:
        return start
    new = tally.top
    tally.top += HEADER + width * roomy(rows)
    cells[new + LENGTH], cells[new + CAPACITY] = 0, roomy(rows)
    _extend(list_at(row_class, cells, new, 0), list_at(row_class, cells, start, 0))
    return new


@large_jitable
def _extend(target: list[Row], source: list[Row]) -> None:
    for row in source:
        target.append(row)


class ArenaOwner:
    """Owns the shelves, and does what compiled code cannot: allocate."""

    def __init__(self) -> None:
        cells, tally = np.zeros(1 << 16, np.int64), zeroed(ArenaCounters, 1)
        self.arena: Any = Arena(
            cells, event_block(1000), zeroed(SymbolSlot, WORD_BITS), np.zeros(1, np.int64), tally
        )
        self.tally, self._tally_cells = tally[0], tally.view(np.int64)

    def empty(self) -> None:
        """Forget every order. The kernel does the rest, for each symbol as it comes into use."""
        self._tally_cells.fill(0)
        self.tally["top"] = HEADER

    def make_room(self, symbol_count: int, free_cells: int, event_count: int) -> None:
        cells, events, symbols, occupied, tally = self.arena
        top = int(self.tally["top"])
        if top + free_cells > len(cells):
            cells = enlarged(cells, 2 * (top + free_cells), top)
        if event_count > events[CAPACITY]:
            events = event_block(roomy(event_count))
        if symbol_count > len(symbols):
            words = 2 * symbol_count // WORD_BITS + 1
            symbols = enlarged(symbols, words * WORD_BITS, len(symbols))
            occupied = enlarged(occupied, words, len(occupied))
        self.arena = Arena(cells, events, symbols, occupied, tally)

    def market(self, symbol: int) -> SymbolLists:
        """A symbol that was stocked, as it is now, in Python integers."""
        symbol_slot, ticker = self.arena.symbols[symbol], Ticker()
        for name in Ticker.__annotations__:
            setattr(ticker, name, int(symbol_slot[name]))
        return SymbolLists(
            self._orders(symbol_slot["book"]), self._orders(symbol_slot["stops"]), ticker
        )

    def _orders(self, start: int) -> Orders:
        if start == 0:
            return []
        cells = self.arena.cells
        return list(map(LiveOrder._make, cells[cells_of(LiveOrder, cells, start)].tolist()))
