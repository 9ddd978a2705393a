"""Giving the store more room. Kernels cannot allocate, so they stop and let Python do it."""

from typing import Any

from twinbook.engines.compiled.jit import interpretable, kernel
from twinbook.engines.compiled.records import copy_rows, enlarged
from twinbook.engines.fast.chains import bucket_of, level_bucket_of, link, page_bucket_of
from twinbook.engines.fast.page_tree import first_page
from twinbook.engines.fast.store import LEVELS, NIL, ORDERS, PAGES, Store, new_store


@interpretable()
@kernel
def rehash(store: Store) -> None:
    """Fill empty buckets. A released order has no quantity, and a released level no orders."""
    for slot in range(1, store.pools[ORDERS].reached + 1):
        order = store.orders[slot]
        if order.qty != 0:
            link(store.order_buckets, store.orders, bucket_of(store, order.symbol, order.id), slot)
    for slot in range(1, store.pools[LEVELS].reached + 1):
        level = store.levels[slot]
        if level.count != 0:
            bucket = level_bucket_of(store, level.lane, level.key)
            link(store.level_buckets, store.levels, bucket, slot)
    for lane in range(len(store.lanes)):
        slot = first_page(store.pages, store.lanes[lane])
        while slot != NIL:
            page = store.pages[slot]
            link(store.page_buckets, store.pages, page_bucket_of(store, page.lane, page.key), slot)
            slot = page.after


def with_room(store: Any, orders: int, symbols: int) -> Any:
    """A store with the same contents that can hold that many orders and symbols."""
    if symbols > len(store.last_trades):
        half = len(store.lanes) // 2
        lanes = enlarged(store.lanes, 8 * symbols, half)
        lanes[len(lanes) - half :] = store.lanes[half:]
        last_trades = enlarged(store.last_trades, 2 * symbols, len(store.last_trades))
        store = store._replace(lanes=lanes, last_trades=last_trades)
    if orders < len(store.orders):
        return store
    kept = {name: getattr(store, name) for name in ("lanes", "last_trades", "pools", "counters")}
    larger = new_store(1 << orders.bit_length(), 0)._replace(**kept)
    reached, counters = (store.pools["reached"] + 1).tolist(), store.counters[0]
    for name, used in {
        "orders": reached[ORDERS],
        "levels": reached[LEVELS],
        "level_pages": reached[LEVELS],
        "pages": reached[PAGES],
        "placed": reached[ORDERS],
        "terms": reached[ORDERS] if counters["has_had_terms"] else 0,
        "expiries": counters["expiries"],
    }.items():
        copy_rows(getattr(store, name), getattr(larger, name), used)
    rehash(larger)
    return larger
