"""Giving the store more room. Kernels cannot allocate, so they stop and let Python do it."""

from typing import Any

from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import Table, enlarged
from twinbook.engines.fast.chains import bucket_of, link
from twinbook.engines.fast.store import LEVELS, NIL, ORDERS, PAGES, Store, new_store


@inlined
def _relink_lane_slots(new: Store, buckets: Table[int], slots: Table[Any], slot: int) -> None:
    while slot != NIL:
        following = slots[slot].chain
        link(buckets, slots, bucket_of(new, slots[slot].lane, slots[slot].key), slot)
        slot = following


@kernel
def rehash(old: Store, new: Store) -> None:
    for bucket in range(len(old.order_buckets)):
        slot = old.order_buckets[bucket]
        while slot != NIL:
            order = new.orders[slot]
            following = order.chain
            link(new.order_buckets, new.orders, bucket_of(new, order.symbol, order.id), slot)
            slot = following
        _relink_lane_slots(new, new.level_buckets, new.levels, old.level_buckets[bucket])
        _relink_lane_slots(new, new.page_buckets, new.pages, old.page_buckets[bucket])


def with_room(store: Any, orders: int, symbols: int) -> Any:
    """A store with the same contents that can hold that many orders and symbols."""
    if 2 * symbols > len(store.lanes):
        store = store._replace(lanes=enlarged(store.lanes, 4 * symbols, len(store.lanes)))
    if orders < len(store.orders):
        return store
    slots = 1 << orders.bit_length()
    used = (store.pools["reached"] + 1).tolist()
    larger = new_store(slots, 0)._replace(
        orders=enlarged(store.orders, slots, used[ORDERS]),
        levels=enlarged(store.levels, slots, used[LEVELS]),
        pages=enlarged(store.pages, slots, used[PAGES]),
        lanes=store.lanes,
        pools=store.pools,
        counters=store.counters,
    )
    rehash(store, larger)
    return larger
