"""Orders, in a queue at each level: a doubly linked ring, so that the last is ahead of the first.

Invariant: a level exists exactly while its queue holds an order, and the totals and counts of
levels and lanes are those of their queues.
"""

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.fast.chains import bucket_of, link, unlink
from twinbook.engines.fast.ladder import close_level, level_for
from twinbook.engines.fast.store import ORDERS, LevelSlot, OrderSlot, Store, release_slot, take_slot
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST


@inlined
def open_order(store: Store, place: CommandRow, owner: int, qty: int, traded: int) -> int:
    """A slot that can be found by id, and is not yet in a queue."""
    slot, counters = take_slot(store.pools[ORDERS], store.orders), store.counters[0]
    counters.resting += 1
    counters.placed += 1
    order, store.placed[slot] = store.orders[slot], counters.placed
    order.id, order.symbol, order.owner = place.id, place.symbol, owner
    order.qty, order.traded = qty, traded
    order.post_only, order.is_iceberg, order.is_waiting = place.post_only, False, False
    order.reserve = place.reserve if place.has_reserve else LARGEST
    link(store.order_buckets, store.orders, bucket_of(store, place.symbol, place.id), slot)
    return slot


@inlined
def close_order(store: Store, slot: int) -> None:
    """Forget an order that is in no queue."""
    order = store.orders[slot]
    unlink(store.order_buckets, store.orders, bucket_of(store, order.symbol, order.id), slot)
    order.qty = 0
    release_slot(store.pools[ORDERS], store.orders, slot)
    store.counters[0].resting -= 1


@inlined
def _link_last(store: Store, level: LevelSlot, slot: int) -> None:
    order = store.orders[slot]
    order.ahead, order.behind = store.orders[level.head].ahead, level.head
    store.orders[order.ahead].behind = store.orders[level.head].ahead = slot


@inlined
def _unlink(store: Store, level: LevelSlot, slot: int) -> None:
    order = store.orders[slot]
    store.orders[order.ahead].behind = order.behind
    store.orders[order.behind].ahead = order.ahead
    level.head = order.behind if level.head == slot else level.head


@inlined
def move_to_back(store: Store, slot: int) -> None:
    level = store.levels[store.orders[slot].level]
    _unlink(store, level, slot)
    _link_last(store, level, slot)


@inlined
def join_queue(store: Store, slot: int, lane: int, rank: int) -> None:
    order = store.orders[slot]
    qty = order.qty
    store.lanes[lane].total += qty
    store.lanes[lane].count += 1
    order.level = level_for(store, lane, rank)
    level = store.levels[order.level]
    if level.count == 0:
        level.head = order.ahead = order.behind = slot
    else:
        _link_last(store, level, slot)
    level.total += qty
    level.count += 1


@inlined
def leave_queue(store: Store, slot: int) -> None:
    order = store.orders[slot]
    level_slot = order.level
    level = store.levels[level_slot]
    lane = store.lanes[level.lane]
    lane.total -= order.qty
    lane.count -= 1
    if level.count == 1:
        close_level(store, lane, level_slot)
        return
    _unlink(store, level, slot)
    level.total -= order.qty
    level.count -= 1


@inlined
def last_in(store: Store, level: int) -> int:
    return store.orders[store.levels[level].head].ahead


@inlined
def resize_in_place(store: Store, slot: int, qty: int) -> None:
    order = store.orders[slot]
    level = store.levels[order.level]
    level.total += qty - order.qty
    store.lanes[level.lane].total += qty - order.qty
    order.qty = qty


@inlined
def note_traded(order: OrderSlot, qty: int) -> None:
    """An order that is replaced often enough could trade more than a word holds."""
    order.traded += min(qty, LARGEST - order.traded)


@inlined
def take_from(store: Store, slot: int, qty: int) -> None:
    """Lower a resting order by `qty`, and remove it if that is all of it."""
    if qty < store.orders[slot].qty:
        resize_in_place(store, slot, store.orders[slot].qty - qty)
    else:
        leave_queue(store, slot)
        close_order(store, slot)
