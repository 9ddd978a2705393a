"""Where the compiled reference keeps its lists from one call to the next.

All blocks (see columns.py) lie in one array of cells, below `top`. A list that is full moves to a
block twice the size at the top. A list that has never held anything starts at cell 0, a block with
no capacity. Bit s of `occupied` is set exactly when symbol s has orders.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import inlined, jitable, subroutine
from twinbook.engines.compiled.records import I64, Table, enlarged, zeroed
from twinbook.engines.reference.columns import CAPACITY, HEADER, LENGTH
from twinbook.engines.reference.tuples import LiveOrder

WORD_BITS = 64
ORDER_WIDTH = len(LiveOrder._fields)


class Starts:
    """Where one symbol's lists are."""

    book: I64
    ranking: I64


class Tally:
    top: I64
    events: I64  # where the list of one command's events is
    now: I64  # commands so far
    last_look: I64  # the value of `now` at the last look
    resting: I64  # orders in all books
    symbols: I64  # no symbol from this one up has been used


class Shelves(NamedTuple):
    cells: NDArray[np.int64]
    starts: Table[Starts]
    occupied: NDArray[np.int64]
    tally: Table[Tally]


@jitable
def most_events(orders: int) -> int:
    """A command causes at most two events for each order of its book, and one more."""
    return 2 * orders + 1


@jitable
def roomy(rows: int) -> int:
    """The capacity that a list of `rows` moves to. It skips powers of 2, which collide in cache."""
    return 2 * rows + 6


@jitable
def headroom(orders: int) -> int:
    """Enough free cells for one command on a book: to move three lists, and to copy one."""
    return 4 * (HEADER + ORDER_WIDTH * roomy(most_events(orders + 1)))


@inlined
def with_room(cells: NDArray[np.int64], tally: Tally, start: int, width: int, rows: int) -> int:
    """Where the list at `start` is, once it has the capacity for `rows`."""
    if cells[start + CAPACITY] >= rows:
        return start
    return _moved(cells, tally, start, width, roomy(rows))


@subroutine
def _moved(cells: NDArray[np.int64], tally: Tally, old: int, width: int, capacity: int) -> int:
    new, length, old_capacity = tally.top, cells[old + LENGTH], cells[old + CAPACITY]
    tally.top += HEADER + width * capacity
    cells[new + LENGTH], cells[new + CAPACITY] = length, capacity
    for column in range(width):
        source, target = old + HEADER + column * old_capacity, new + HEADER + column * capacity
        for row in range(length):
            cells[target + row] = cells[source + row]
    return new


class Storeroom:
    """Owns the shelves, and does what compiled code cannot: allocate."""

    def __init__(self) -> None:
        tally = zeroed(Tally, 1)
        self.shelves: Any = Shelves(
            np.zeros(1 << 16, np.int64), zeroed(Starts, WORD_BITS), np.zeros(1, np.int64), tally
        )
        self.tally, self._tally_cells = tally[0], tally.view(np.int64)

    def empty(self) -> None:
        """Forget every order. The kernel does the rest, for each symbol as it comes into use."""
        self._tally_cells.fill(0)
        self.tally["top"] = HEADER

    def make_room(self, symbols: int, free_cells: int) -> None:
        cells, starts, occupied, tally = self.shelves
        top = int(self.tally["top"])
        if top + free_cells > len(cells):
            cells = enlarged(cells, 2 * (top + free_cells), top)
        if symbols > len(starts):
            words = 2 * symbols // WORD_BITS + 1
            starts = enlarged(starts, words * WORD_BITS, len(starts))
            occupied = enlarged(occupied, words, len(occupied))
        self.shelves = Shelves(cells, starts, occupied, tally)

    def stock(self, books: list[list[LiveOrder]], now: int) -> None:
        """Hold just these books, numbered in this order."""
        self.empty()
        resting = sum(map(len, books))
        self.make_room(len(books), HEADER * len(books) + ORDER_WIDTH * resting)
        cells, starts, occupied, _ = self.shelves
        starts[:], occupied[:] = 0, 0
        top = HEADER
        for symbol, book in enumerate(books):
            if book:
                starts["book"][symbol] = top
                occupied[symbol // WORD_BITS] |= np.int64(1) << symbol % WORD_BITS
                cells[top + LENGTH] = cells[top + CAPACITY] = len(book)
                self._columns(top)[:] = np.array(book, np.int64).T
                top += HEADER + ORDER_WIDTH * len(book)
        self.tally["top"], self.tally["now"] = top, now
        self.tally["resting"], self.tally["symbols"] = resting, len(books)

    def book(self, symbol: int) -> list[LiveOrder]:
        """One symbol's orders, in Python integers."""
        if symbol >= self.tally["symbols"]:
            return []
        columns = self._columns(self.shelves.starts["book"][symbol])
        return list(map(LiveOrder._make, columns.T.tolist()))

    def _columns(self, start: int) -> Any:
        block = self.shelves.cells[start:]
        length, capacity = block[LENGTH], block[CAPACITY]
        columns = block[HEADER : HEADER + ORDER_WIDTH * capacity].reshape(ORDER_WIDTH, capacity)
        return columns[:, :length]
