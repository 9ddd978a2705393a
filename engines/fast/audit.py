"""Checks each invariant that the fast book's structures state, in plain Python.

These cover what no answer shows: a leaked slot, a lopsided tree, an entry in the wrong bucket.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from twinbook.engines.fast.chains import bucket_of, page_bucket_of
from twinbook.engines.fast.store import LEVELS, NIL, ORDERS, PAGE_BITS, PAGE_MASK, PAGES, Store

_WORD = 2**64  # nothing limits the total of waiting stops, and nothing reads it


def _plain(rows: Any) -> Any:
    if not hasattr(rows, "dtype"):
        return rows
    if not rows.dtype.names:
        return rows.tolist()
    return [SimpleNamespace(**dict(zip(rows.dtype.names, r, strict=True))) for r in rows.tolist()]


def _walk(slots: Any, slot: int, link: str) -> list[int]:
    """The slots of a linked list or ring. Any other loop comes out longer than the pool."""
    found: list[int] = []
    while slot != NIL and found[:1] != [slot] and len(found) <= len(slots):
        found.append(slot)
        slot = getattr(slots[slot], link)
    return found


def structural_faults(arrays: Store) -> Iterator[str]:
    store = Store(*map(_plain, arrays))
    in_use: dict[int, list[int]] = {ORDERS: [], LEVELS: [], PAGES: []}
    levels_by_page: dict[tuple[int, int], list[int]] = {}
    for bucket in range(len(store.level_buckets)):
        for slot in _walk(store.levels, store.level_buckets[bucket], "chain"):
            found = store.levels[slot]
            levels_by_page.setdefault((found.lane, found.key >> PAGE_BITS), []).append(slot)
    for lane in range(-len(store.lanes) // 2, len(store.lanes) // 2):
        pages: list[int] = []
        yield from _tree_faults(store, store.lanes[lane].root, NIL, pages)
        marked = {page: levels_by_page.get((lane, store.pages[page].key), []) for page in pages}
        levels = [level for page in pages for level in marked[page]]
        yield from _lane_faults(store, lane, pages, levels)
        for page in pages:
            yield from _page_faults(store, page, marked[page])
        for level in levels:
            queue = _walk(store.orders, store.levels[level].head, "behind")
            yield from _queue_faults(store, level, queue)
            in_use[ORDERS] += queue
        in_use[LEVELS] += levels
        in_use[PAGES] += pages
    if store.counters[0].resting != len(in_use[ORDERS]):
        yield "the count of resting orders is off"
    for pool, slots in in_use.items():
        yield from _pool_faults(store, pool, slots)
    times = [store.expiries[position].time for position in range(store.counters[0].expiries)]
    if any(times[(position - 1) // 2] > times[position] for position in range(1, len(times))):
        yield "the expiries are no heap"


def _tree_faults(store: Store, slot: int, parent: int, in_order: list[int]) -> Iterator[str]:
    if slot == NIL:
        return
    page = store.pages[slot]
    if page.parent != parent:
        yield f"page {slot} has the wrong parent"
        return
    if parent != NIL and page.weight > store.pages[parent].weight:
        yield f"page {slot} outweighs its parent"
    yield from _tree_faults(store, page.left, slot, in_order)
    in_order.append(slot)
    yield from _tree_faults(store, page.right, slot, in_order)


def _lane_faults(store: Store, number: int, pages: list[int], levels: list[int]) -> Iterator[str]:
    lane, keys = store.lanes[number], [store.pages[page].key for page in pages]
    if keys != sorted(set(keys)) or any(store.pages[page].lane != number for page in pages):
        yield f"the pages of lane {number} are out of order"
    links = [(store.pages[page].before, store.pages[page].after) for page in pages]
    if links != list(zip([NIL, *pages], [*pages[1:], NIL], strict=False))[: len(pages)]:
        yield f"the list of pages of lane {number} differs from their tree"
    best, second, *_ = *sorted(levels, key=lambda level: store.levels[level].key), NIL, NIL
    if lane.displaced not in (NIL, second):
        yield f"lane {number} has the wrong displaced level"
    if lane.best != best:
        yield f"lane {number} has the wrong best level"
    elif levels and lane.best_rank != store.levels[lane.best].key:
        yield f"lane {number} has the wrong best rank"
    total = sum(store.levels[level].total for level in levels)
    count = sum(store.levels[level].count for level in levels)
    if (lane.total - total) % _WORD or lane.count != count:
        yield f"lane {number} has the wrong total or count"


def _page_faults(store: Store, slot: int, levels: list[int]) -> Iterator[str]:
    page, ranks = store.pages[slot], [store.levels[level].key for level in levels]
    marked = page.occupied % _WORD == sum(1 << (rank & PAGE_MASK) for rank in ranks)
    if not marked:
        yield f"page {slot} does not mark exactly its levels"
    if any(store.level_pages[level] != slot for level in levels):
        yield f"a level of page {slot} names another page"


def _queue_faults(store: Store, slot: int, queue: list[int]) -> Iterator[str]:
    level, orders = store.levels[slot], [store.orders[order] for order in queue]
    symbol = max(level.lane, -1 - level.lane) // 2
    if (
        not queue
        or [order.ahead for order in orders] != [queue[-1], *queue[:-1]]
        or orders[-1].behind != level.head
    ):
        yield f"the queue of level {slot} is empty, or differs when read from its tail"
    if any(order.level != slot or order.symbol != symbol for order in orders):
        yield f"level {slot} holds an order of another level"
    if (level.total - sum(order.qty for order in orders)) % _WORD or level.count != len(orders):
        yield f"level {slot} has the wrong total or count"


def _pool_faults(store: Store, pool: int, in_use: list[int]) -> Iterator[str]:
    tables: dict[int, tuple[str, Any, Any, str, str]] = {
        ORDERS: ("order", store.orders, store.order_buckets, "symbol", "id"),
        LEVELS: ("level", store.levels, store.level_buckets, "lane", "key"),
        PAGES: ("page", store.pages, store.page_buckets, "lane", "key"),
    }
    name, slots, buckets, group, key = tables[pool]
    free = _walk(slots, store.pools[pool].free, "chain")
    if sorted(in_use + free) != list(range(1, store.pools[pool].reached + 1)):
        yield f"{name} slots are leaked or used twice"
    wanted = [
        (_home(store, pool, getattr(slots[s], group), getattr(slots[s], key)), s) for s in in_use
    ]
    found = [(b, s) for b, first in enumerate(buckets) for s in _walk(slots, first, "chain")]
    if sorted(wanted) != sorted(found):
        yield f"the {name} index does not hold exactly the slots in use"


def _home(store: Store, pool: int, group: int, key: int) -> int:
    if pool != LEVELS:
        return (bucket_of if pool == ORDERS else page_bucket_of)(store, group, key)
    return bucket_of(store, group, key >> PAGE_BITS) ^ (key & PAGE_MASK)
