"""The compiled view: every book, sorted, written to a tape. Matching never reads any of this.

A symbol's ranking lists the slots of its book as they were sorted at the last look. No two of its
orders ever share a `queued`, and a new price comes with a new one. So a slot whose `queued` is
unchanged is still in order, and only the others need to be sorted in.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from twinbook.engines.compiled.codes import BUY, SELL
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.model.transcript import Tape, write_lane, write_waiting
from twinbook.engines.reference.compiled.arena import WORD_BITS, Arena, lists_at
from twinbook.engines.reference.compiled.columns import Scanned, list_at
from twinbook.engines.reference.compiled.decorators import large_jitable
from twinbook.engines.reference.compiled.orders import rank
from twinbook.engines.reference.compiled.sorting import sorter
from twinbook.engines.reference.compiled.stops import by_stop_price
from twinbook.engines.reference.compiled.tuples import LiveOrder, Orders

_unsigned: Any = np.uint64  # as an index, it spares numba's test for a negative one
_sort_stops = sorter(by_stop_price)


class Ranked(NamedTuple):
    slot: Scanned
    queued: Scanned


@inlined
def take_snapshot(arena: Arena, tape: Tape, step: int) -> None:
    """Record every book. The tape must have room, and so must the rankings."""
    for word in range((arena.tally[0].symbols + WORD_BITS - 1) // WORD_BITS):
        bits = arena.occupied[word]
        while bits:
            symbol = word * WORD_BITS + trailing_zeros(bits)
            bits &= bits - 1
            symbol_slot = arena.symbols[symbol]
            book, stops = lists_at(arena, symbol_slot)
            ranking = list_at(Ranked, arena.cells, symbol_slot.ranking, 0)
            _sort(ranking, book)
            _write(ranking, book, tape, step, symbol)
            if symbol_slot.held > len(book):
                _write_stops(stops, tape, step, symbol)


@large_jitable
def _write_stops(stops: Orders, tape: Tape, step: int, symbol: int) -> None:
    _sort_stops(stops)
    for stop in stops:
        write_waiting(tape, step, 2 * symbol + stop.side, stop.id, stop.stop, stop.qty)


@inlined
def _sort(ranking: list[Ranked], book: Orders) -> None:
    """Bring the ranking up to date with the book."""
    ranked = _unchanged_to_front(ranking, book)
    if len(ranking) > len(book):
        _drop_slots_from(len(book), ranking, ranked)
    for slot in range(len(ranking), len(book)):
        ranking.append(Ranked(slot, 0))
    for end in range(ranked, len(book)):
        _insert(ranking, end, book)


@inlined
def _unchanged_to_front(ranking: list[Ranked], book: Orders) -> int:
    """Put first, still in order, the entries whose slot holds the same order. Count them."""
    slots, kept = len(book), 0
    for place, entry in enumerate(ranking):
        if entry.slot < slots and book[entry.slot].queued == entry.queued:
            ranking[place], ranking[kept] = ranking[kept], entry
            kept += 1
    return kept


@inlined
def _drop_slots_from(slots: int, ranking: list[Ranked], first: int) -> None:
    """Drop the entries, all at `first` or later, of slots that the book no longer has."""
    kept = first
    for place in range(first, len(ranking)):
        ranking[kept] = ranking[place]
        kept += ranking[kept].slot < slots
    for _ in range(kept, len(ranking)):
        ranking.pop()


@inlined
def _insert(ranking: list[Ranked], end: int, book: Orders) -> None:
    """Move the entry at `end` to its place among those before it, which are sorted."""
    slot = ranking[end].slot
    order, low, span = book[slot], 0, end + 1
    while span > 1:  # its place is one of the `span` from `low` on
        half = span // 2
        low += half * _precedes(book[ranking[low + half - 1].slot], order)
        span -= half
    for place in range(end, low, -1):
        ranking[place] = ranking[place - 1]
    ranking[low] = Ranked(slot, order.queued)


@inlined
def _precedes(one: LiveOrder, other: LiveOrder) -> bool:
    # Bitwise, because the processor cannot predict which of the three will decide.
    mine, theirs = rank(one.side, one.price), rank(other.side, other.price)
    in_side = (mine < theirs) | ((mine == theirs) & (one.queued < other.queued))
    return (one.side < other.side) | ((one.side == other.side) & in_side)


@inlined
def _write(ranking: list[Ranked], book: Orders, tape: Tape, step: int, symbol: int) -> None:
    buys = 0
    for order in book:
        buys += order.side == BUY
    if buys > 0:
        _write_side(ranking, 0, buys, book, tape, step, 2 * symbol + BUY)
    if buys < len(book):
        _write_side(ranking, buys, len(book), book, tape, step, 2 * symbol + SELL)


@inlined
def _write_side(
    ranking: list[Ranked], first: int, end: int, book: Orders, tape: Tape, step: int, lane: int
) -> None:
    # Where a level ends cannot be predicted, so each order rewrites its level's row instead.
    used = tape.used[0]
    next_order, last_level = used.orders, used.levels
    best_price = price = book[ranking[first].slot].price
    side_total = total = count = 0
    for place in range(first, end):
        order = book[ranking[place].slot]
        same_level = int(order.price == price)
        last_level += 1 - same_level
        price, total, count = order.price, total * same_level + order.qty, count * same_level + 1
        side_total += order.qty
        row, level = tape.orders[_unsigned(next_order)], tape.levels[_unsigned(last_level)]
        row.step, row.lane, row.id, row.price = step, lane, order.id, price
        row.qty, row.owner, row.hidden = order.qty, order.owner, order.hidden
        level.step, level.lane, level.price, level.total, level.count = (
            step,
            lane,
            price,
            total,
            count,
        )
        next_order += 1
    used.orders, used.levels = next_order, last_level + 1
    write_lane(tape, step, lane, best_price, side_total, end - first)
