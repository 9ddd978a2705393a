"""The compiled view: every book, sorted, written to a tape. Matching never reads any of this.

A symbol's ranking lists the slots of its book as they were sorted at the last look. It is only
where the next sort starts: few orders change between looks, so little is left to do.
"""

from typing import NamedTuple

from numba.cpython.unsafe.numbers import trailing_zeros

from twinbook.engines.compiled.codes import BUY, SELL
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.reference.columns import list_at
from twinbook.engines.reference.matching import Orders, rank
from twinbook.engines.reference.shelves import WORD_BITS, Shelves
from twinbook.engines.reference.tuples import LiveOrder
from twinbook.engines.transcript import Tape, write_lane, write_level, write_order


class Ranked(NamedTuple):
    slot: int


@inlined
def look(shelves: Shelves, tape: Tape, step: int) -> None:
    """Record every book. The tape must have room, and so must the rankings."""
    for word in range((shelves.tally[0].symbols + WORD_BITS - 1) // WORD_BITS):
        bits = shelves.occupied[word]
        while bits:
            symbol = word * WORD_BITS + trailing_zeros(bits)
            bits &= bits - 1
            starts = shelves.starts[symbol]
            book = list_at(LiveOrder, shelves.cells, starts.book, 0)
            ranking = list_at(Ranked, shelves.cells, starts.ranking, 0)
            _cover(ranking, len(book))
            _sort(ranking, book)
            _write(ranking, book, tape, step, symbol)


@inlined
def _cover(ranking: list[Ranked], slots: int) -> None:
    """Make the ranking hold each slot below `slots`, and no other."""
    if len(ranking) > slots:
        kept = 0
        for entry in ranking:
            ranking[kept] = entry
            kept += entry.slot < slots
        while len(ranking) > slots:
            ranking.pop()
    while len(ranking) < slots:
        ranking.append(Ranked(len(ranking)))


@subroutine
def _sort(ranking: list[Ranked], book: Orders) -> None:
    """Shell sort, which on a small book is one pass of insertion sort."""
    gap = len(ranking) // 512 + 1
    while gap > 0:
        for end in range(gap, len(ranking)):
            entry, place = ranking[end], end
            order = book[entry.slot]
            while place >= gap and _precedes(order, book[ranking[place - gap].slot]):
                ranking[place] = ranking[place - gap]
                place -= gap
            ranking[place] = entry
        gap = (gap + 1) // 3


@inlined
def _precedes(one: LiveOrder, other: LiveOrder) -> bool:
    # Bitwise, because the processor cannot predict which of the three will decide.
    mine, theirs = rank(one.side, one.price), rank(other.side, other.price)
    in_side = (mine < theirs) | ((mine == theirs) & (one.queued < other.queued))
    return (one.side < other.side) | ((one.side == other.side) & in_side)


@inlined
def _write(ranking: list[Ranked], book: Orders, tape: Tape, step: int, symbol: int) -> None:
    place = 0
    for side in range(BUY, SELL + 1):
        lane, first, total = 2 * symbol + side, place, 0
        while place < len(ranking) and book[ranking[place].slot].side == side:
            price, level_first, level_total = book[ranking[place].slot].price, place, 0
            while place < len(ranking):
                order = book[ranking[place].slot]
                if order.price != price or order.side != side:
                    break
                write_order(tape, step, lane, order.id, order.price, order.qty, order.owner)
                level_total += order.qty
                place += 1
            write_level(tape, step, lane, price, level_total, place - level_first)
            total += level_total
        if place > first:
            write_lane(tape, step, lane, book[ranking[first].slot].price, total, place - first)
