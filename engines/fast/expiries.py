"""When orders expire: a binary heap, earliest on top.

Invariant: each live order that expires has one entry. An order that ends sooner leaves its entry
behind, so that no cancel or fill touches the heap. Stale entries go once they fill half of it.
"""

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import Table
from twinbook.engines.fast.store import Expiry, Store


@inlined
def _is_live(store: Store, entry: Expiry) -> bool:
    return store.orders[entry.slot].qty != 0 and store.placed[entry.slot] == entry.placed


@inlined
def _copy(source: Expiry, target: Expiry) -> None:
    target.time, target.placed, target.slot = source.time, source.placed, source.slot


@inlined
def _push(heap: Table[Expiry], position: int, time: int, placed: int, slot: int) -> None:
    """Add an entry to a heap that ends just before `position`."""
    while position > 0 and heap[(position - 1) // 2].time > time:
        _copy(heap[(position - 1) // 2], heap[position])
        position = (position - 1) // 2
    heap[position].time, heap[position].placed, heap[position].slot = time, placed, slot


@inlined
def _drop_top(heap: Table[Expiry], last: int) -> None:
    position, child = 0, 1
    while child < last:
        child += heap[child + 1].time < heap[child].time
        if heap[last].time <= heap[child].time:
            break
        _copy(heap[child], heap[position])
        position, child = child, 2 * child + 1
    _copy(heap[last], heap[position])


@inlined
def note_expiry(store: Store, slot: int, time: int) -> None:
    counters, heap = store.counters[0], store.expiries
    if counters.expiries >= 2 * counters.resting:
        entries, counters.expiries = counters.expiries, 0
        for position in range(entries):
            entry = heap[position]
            if _is_live(store, entry):
                _push(heap, counters.expiries, entry.time, entry.placed, entry.slot)
                counters.expiries += 1
    _push(heap, counters.expiries, time, store.placed[slot], slot)
    counters.expiries += 1


@inlined
def gather_expired(store: Store) -> int:
    """Put the slots of the orders whose time has come in `scratch`, and count them."""
    counters, heap, count = store.counters[0], store.expiries, 0
    while counters.expiries > 0 and heap[0].time <= counters.now:
        if _is_live(store, heap[0]):
            store.scratch[count] = heap[0].slot
            count += 1
        counters.expiries -= 1
        _drop_top(heap, counters.expiries)
    return count
