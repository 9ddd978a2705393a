"""The book as the fast book itself reports it: from its own cached totals and best prices."""

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.store import NIL, Store, price_of
from twinbook.engines.transcript import Tape, write_lane, write_level, write_order


@inlined
def _write_queue(store: Store, tape: Tape, step: int, level_slot: int) -> None:
    level = store.levels[level_slot]
    price, slot = price_of(level), level.head
    write_level(tape, step, level.lane, price, level.total, level.count)
    while slot != NIL:
        order = store.orders[slot]
        write_order(tape, step, level.lane, order.id, price, order.qty, order.owner)
        slot = order.behind


@inlined
def write_lanes(store: Store, tape: Tape, step: int, first: int, end: int) -> None:
    for number in range(first, end):
        lane = store.lanes[number]
        level = lane.best
        if level != NIL or lane.total != 0 or lane.count != 0:
            write_lane(tape, step, number, price_of(store.levels[level]), lane.total, lane.count)
        while level != NIL:
            _write_queue(store, tape, step, level)
            level = level_after(store, level)
