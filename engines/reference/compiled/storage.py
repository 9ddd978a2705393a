"""Where the twin keeps its orders.

An order stays in one slot of a pool that all symbols share. Each symbol has four lanes: its buys,
its sells, its buy stops and its sell stops. A lane is a sorted run of entries with the next to
trade or fire at the end, where taking it out moves no other. Compiled code cannot allocate, so the
driver sees to it before each command that there is room.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import BUY
from twinbook.engines.compiled.intrinsics import unsigned
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import I8, I64, Flag, Table, zeroed

NOWHERE = -1
WORD_BITS = 64
LANES, STOPS = 4, 2  # a lane's number is LANES * symbol + side, plus STOPS for waiting stops

Words: TypeAlias = NDArray[np.int64]


class OrderRecord:
    """An order that waits, rests or is matching."""

    id: I64
    price: I64  # for a market order, the worst that the rules allow
    qty: I64  # what remains, hidden or not
    shown: I64
    owner: I64  # or NO_OWNER
    symbol: I64
    reserve: I64  # LARGEST if it has none, since no price is above that
    budget_high: I64
    budget_low: I64
    min_qty: I64
    display: I64  # 0 unless it is an iceberg
    stop: I64
    expires: I64  # 0 if it never does
    traded: I64  # in its whole life
    placement: I64  # how many commands came before its own
    next_free: I64  # while the slot is free
    side: I8
    tif: I8
    post_only: Flag
    has_budget: Flag
    has_min_qty: Flag  # until it has matched
    is_waiting: Flag


class LaneRecord:
    start: I64
    end: I64
    limit: I64  # the lane moves when its end would pass this
    total: I64  # the quantity that rests in it


class SymbolRecord:
    has_traded: I64
    last_trade: I64


class ArenaCounters:
    used_slots: I64  # slot 0 is never used
    free_slot: I64  # the first of a chain, or 0
    used_entries: I64
    symbols: I64  # no symbol from this one up has been used
    resting: I64  # orders and stops in all symbols
    commands: I64  # so far
    step: I64  # that of the present command in its flow
    clock: I64
    last_snapshot: I64  # the value of `commands` then
    highest_id: I64  # of any order that has been in a lane
    may_flood: I64  # whether a command might cause more than `most_events`


class Arena(NamedTuple):
    orders: Table[OrderRecord]
    slots: Words  # for each entry, the slot of its order
    ids: Words  # and the order's id, so that a search by id reads nothing else
    lanes: Table[LaneRecord]
    symbols: Table[SymbolRecord]
    occupied: Words  # a bit for each symbol that may have orders
    queue: Words  # the slots of the orders that the present command is to deal with
    counters: Table[ArenaCounters]


def new_arena(orders: int, entries: int, symbols: int) -> Arena:
    return Arena(
        zeroed(OrderRecord, orders),
        np.zeros(entries, np.int64),
        np.zeros(entries, np.int64),
        zeroed(LaneRecord, LANES * symbols),
        zeroed(SymbolRecord, symbols),
        np.zeros(-(-symbols // WORD_BITS), np.int64),
        np.zeros(orders, np.int64),
        zeroed(ArenaCounters, 1),
    )


@inlined
def rank(side: int, price: int) -> int:
    """Among orders of `side`, the better price has the lower rank."""
    return -price if side == BUY else price


@inlined
def _rank_in_lane(order: OrderRecord) -> int:
    """The lowest goes first: the best price, or the stop that is nearest to firing."""
    return -rank(order.side, order.stop) if order.is_waiting else rank(order.side, order.price)


@inlined
def lane_of(arena: Arena, order: OrderRecord) -> LaneRecord:
    return arena.lanes[unsigned(LANES * order.symbol + order.side + STOPS * order.is_waiting)]


@inlined
def order_at(arena: Arena, index: int) -> OrderRecord:
    return arena.orders[unsigned(arena.slots[unsigned(index)])]


@inlined
def orders_in(arena: Arena, symbol: int) -> int:
    count = 0
    for number in range(LANES):
        lane = arena.lanes[unsigned(LANES * symbol + number)]
        count += lane.end - lane.start
    return count


@inlined
def find(arena: Arena, symbol: int, id: int) -> int:
    """The index of the entry with this id."""
    found = NOWHERE
    if id > arena.counters[0].highest_id:
        return found
    for number in range(LANES):
        lane = arena.lanes[unsigned(LANES * symbol + number)]
        for index in range(lane.start, lane.end):
            # At most one entry has the id. Unlike an early exit, a sum is vectorised.
            found += index - NOWHERE if arena.ids[unsigned(index)] == id else 0
    return found


@inlined
def allocate(arena: Arena) -> int:
    counters = arena.counters[0]
    slot = counters.free_slot
    if slot == 0:
        counters.used_slots += 1
        return counters.used_slots
    counters.free_slot = arena.orders[slot].next_free
    return slot


@inlined
def release(arena: Arena, slot: int) -> None:
    arena.orders[slot].next_free, arena.counters[0].free_slot = arena.counters[0].free_slot, slot


@inlined
def insert(arena: Arena, slot: int) -> None:
    """Put an order into its lane, behind all others of its rank."""
    order = arena.orders[slot]
    lane = lane_of(arena, order)
    if lane.end == lane.limit:
        _move(lane, arena.slots, arena.ids, arena.counters[0])
    index, span = lane.start, lane.end - lane.start + 1
    while span > 1:  # its place is one of the `span` from `index` on
        half = span // 2
        index += half * (_rank_in_lane(order_at(arena, index + half - 1)) > _rank_in_lane(order))
        span -= half
    for column, value in ((arena.slots, slot), (arena.ids, order.id)):
        for later in range(lane.end, index, -1):
            column[unsigned(later)] = column[unsigned(later - 1)]
        column[index] = value
    lane.end += 1
    lane.total += 0 if order.is_waiting else order.qty
    arena.counters[0].resting += 1
    arena.counters[0].highest_id = max(arena.counters[0].highest_id, order.id)


@inlined
def remove(arena: Arena, index: int) -> int:
    """Take an order out of its lane, and give its slot."""
    slot: int = arena.slots[index]
    order = arena.orders[slot]
    lane = lane_of(arena, order)
    lane.end -= 1
    for column in (arena.slots, arena.ids):
        for later in range(index, lane.end):
            column[unsigned(later)] = column[unsigned(later + 1)]
    lane.total -= 0 if order.is_waiting else order.qty
    arena.counters[0].resting -= 1
    return slot


@subroutine
def _move(lane: LaneRecord, slots: Words, ids: Words, counters: ArenaCounters) -> None:
    """Move a full lane past all others, with room for twice as many."""
    start, length = counters.used_entries, lane.end - lane.start
    for offset in range(length):
        slots[start + offset] = slots[lane.start + offset]
        ids[start + offset] = ids[lane.start + offset]
    counters.used_entries += max(16, 2 * length)
    lane.start, lane.end, lane.limit = start, start + length, counters.used_entries


@inlined
def has_room(arena: Arena, orders: int) -> bool:
    """For a command on a symbol with this many orders."""
    counters = arena.counters[0]
    has_slot = counters.resting + 1 < len(arena.orders)
    return has_slot and counters.used_entries + entries_needed(orders) <= len(arena.slots)


@inlined
def entries_needed(orders: int) -> int:
    """In one command two lanes may each move again and again, until one could hold every order."""
    return 8 * orders + 64
