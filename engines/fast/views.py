"""The book as the fast book itself reports it: from its own cached totals and best prices."""

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.fast.icebergs import shown_by
from twinbook.engines.fast.ladder import find_level, find_page, level_after
from twinbook.engines.fast.machine import lowest_bit
from twinbook.engines.fast.page_tree import page_after
from twinbook.engines.fast.store import NIL, PAGE_BITS, Store, price_of, waiting_lane
from twinbook.engines.model.transcript import (
    Tape,
    write_lane,
    write_level,
    write_order,
    write_waiting,
)


@inlined
def _write_queue(store: Store, tape: Tape, step: int, level_slot: int) -> None:
    level = store.levels[level_slot]
    lane, price, slot = level.lane, price_of(level), level.head
    write_level(tape, step, lane, price, level.total, level.count)
    for _ in range(level.count):
        order = store.orders[slot]
        hidden = order.qty - shown_by(store, slot)
        write_order(tape, step, lane, order.id, price, order.qty, order.owner, hidden)
        slot = order.behind


@inlined
def _write_stops(store: Store, tape: Tape, step: int, lane: int) -> None:
    level_slot = store.lanes[waiting_lane(lane)].best
    while level_slot != NIL:
        level = store.levels[level_slot]
        slot = level.head
        for _ in range(level.count):
            order = store.orders[slot]
            write_waiting(tape, step, lane, order.id, price_of(level), order.qty)
            slot = order.behind
        level_slot = level_after(store, level_slot)


@inlined
def write_lanes(store: Store, tape: Tape, step: int, first: int, end: int) -> None:
    for number in range(first, end):
        _write_stops(store, tape, step, number)
        lane = store.lanes[number]
        if lane.best == NIL and lane.total == 0 and lane.count == 0:
            continue
        write_lane(tape, step, number, price_of(store.levels[lane.best]), lane.total, lane.count)
        page = find_page(store, number, lane.best_rank)
        while page != NIL:
            first_rank, left = store.pages[page].key << PAGE_BITS, store.pages[page].occupied
            while left != 0:
                _write_queue(
                    store, tape, step, find_level(store, number, first_rank + lowest_bit(left))
                )
                left ^= 1 << lowest_bit(left)
            page = page_after(store.pages, page)
