"""Cancelling many orders at once, in order of placement: by a clear, or by the clock."""

from twinbook.engines.compiled.codes import BUY, SELL, CauseCode, EventKind
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.expiries import gather_expired
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.placement import sort_by_placement
from twinbook.engines.fast.queues import take_from
from twinbook.engines.fast.store import NIL, Store, lane_of, waiting_lane
from twinbook.engines.model.transcript import Tape, write_event


@inlined
def _gather(store: Store, symbol: int) -> int:
    """Put the symbol's order slots in `scratch`, and count them."""
    count, buys, sells = 0, lane_of(symbol, BUY), lane_of(symbol, SELL)
    for lane in (buys, sells, waiting_lane(buys), waiting_lane(sells)):
        level = store.lanes[lane].best
        while level != NIL:
            slot = store.levels[level].head
            for _ in range(store.levels[level].count):
                store.scratch[count] = slot
                count += 1
                slot = store.orders[slot].behind
            level = level_after(store, level)
    return count


@subroutine
def cancel_many(store: Store, tape: Tape, step: int, symbol: int, by_clock: bool) -> None:
    """All that has expired, or else all of one symbol."""
    count = gather_expired(store) if by_clock else _gather(store, symbol)
    sort_by_placement(store.scratch, store.placed, 0, count)
    for position in range(count):
        order = store.orders[store.scratch[position]]
        cause, named = CauseCode.EXPIRED if by_clock else CauseCode.CLEAR, order.symbol * by_clock
        write_event(tape, step, EventKind.CANCELLED, cause, order.id, named, 0, order.qty)
        take_from(store, store.scratch[position], order.qty)
