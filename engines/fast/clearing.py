"""Emptying a symbol. Orders go in order of placement, which no queue keeps, so they are sorted."""

from twinbook.engines.compiled.codes import BUY, SELL, CauseCode
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.matching import write_cancelled
from twinbook.engines.fast.queues import take_from
from twinbook.engines.fast.store import NIL, Store, lane_of
from twinbook.engines.transcript import Tape


@inlined
def _gather(store: Store, symbol: int) -> int:
    """Put the symbol's order slots in `scratch`, and count them."""
    count = 0
    for side in (BUY, SELL):
        level = store.lanes[lane_of(symbol, side)].best
        while level != NIL:
            slot = store.levels[level].head
            for _ in range(store.levels[level].count):
                store.scratch[count] = slot
                count += 1
                slot = store.orders[slot].behind
            level = level_after(store, level)
    return count


@inlined
def _sift_down(store: Store, position: int, count: int) -> None:
    """Restore a heap in `scratch` that has the earliest placed on top."""
    heap, placed = store.scratch, store.placed
    while 2 * position + 1 < count:
        child = 2 * position + 1
        if child + 1 < count and placed[heap[child + 1]] < placed[heap[child]]:
            child += 1
        if placed[heap[position]] < placed[heap[child]]:
            return
        heap[position], heap[child] = heap[child], heap[position]
        position = child


@subroutine
def clear(store: Store, tape: Tape, step: int, symbol: int) -> None:
    count = _gather(store, symbol)
    for position in range(count // 2 - 1, -1, -1):
        _sift_down(store, position, count)
    while count > 0:
        order = store.orders[store.scratch[0]]
        write_cancelled(tape, step, order.id, order.qty, CauseCode.CLEAR)
        take_from(store, store.scratch[0], order.qty)
        count -= 1
        store.scratch[0] = store.scratch[count]
        _sift_down(store, 0, count)
