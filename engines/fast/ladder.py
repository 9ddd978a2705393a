"""The price levels of a lane, in order.

A level is found by hashing its rank. Order comes from pages: each marks the levels among 64
consecutive ranks in one word, and the pages form a tree. Near the touch, where prices are dense,
levels therefore come and go without a visit to the tree. Nothing is sized by the price range.

Invariant: a page exists exactly while it marks a level, and `Lane.best` has the lowest rank.
"""

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.fast.chains import bucket_of, find_in_lane, level_bucket_of, link, unlink
from twinbook.engines.fast.machine import lowest_bit
from twinbook.engines.fast.page_tree import insert_page, page_after, remove_page, weight_of
from twinbook.engines.fast.store import (
    LEVELS,
    NIL,
    PAGE_BITS,
    PAGE_MASK,
    PAGES,
    Store,
    release_slot,
    take_slot,
)


@inlined
def find_level(store: Store, lane: int, rank: int) -> int:
    return find_in_lane(
        store.levels, store.level_buckets[level_bucket_of(store, lane, rank)], lane, rank
    )


@inlined
def _page_for(store: Store, lane: int, rank: int) -> int:
    key = rank >> PAGE_BITS
    slot = find_in_lane(store.pages, store.page_buckets[bucket_of(store, lane, key)], lane, key)
    if slot == NIL:
        slot = take_slot(store.pools[PAGES], store.pages)
        store.counters[0].pages_made += 1
        page = store.pages[slot]
        page.key, page.lane, page.weight = key, lane, weight_of(store.counters[0].pages_made)
        page.occupied = 0
        link(store.page_buckets, store.pages, bucket_of(store, lane, key), slot)
        insert_page(store.pages, store.lanes[lane], slot)
    return slot


@inlined
def level_for(store: Store, lane: int, rank: int) -> int:
    """The level at this rank, opened empty if there is none."""
    page_slot = _page_for(store, lane, rank)
    page, bit = store.pages[page_slot], 1 << (rank & PAGE_MASK)
    if page.occupied & bit:
        return find_level(store, lane, rank)
    page.occupied |= bit
    slot = take_slot(store.pools[LEVELS], store.levels)
    level = store.levels[slot]
    level.key, level.lane, level.page = rank, lane, page_slot
    level.total = level.count = 0
    level.head = level.tail = NIL
    link(store.level_buckets, store.levels, level_bucket_of(store, lane, rank), slot)
    if store.lanes[lane].best == NIL or rank < store.lanes[lane].best_rank:
        store.lanes[lane].best, store.lanes[lane].best_rank = slot, rank
    return slot


@inlined
def level_after(store: Store, slot: int) -> int:
    """The next worse level, or NIL."""
    level = store.levels[slot]
    page_slot = level.page
    later = store.pages[page_slot].occupied & (-2 << (level.key & PAGE_MASK))
    if later == 0:
        page_slot = page_after(store.pages, page_slot)
        if page_slot == NIL:
            return page_slot
        later = store.pages[page_slot].occupied
    rank = (store.pages[page_slot].key << PAGE_BITS) + lowest_bit(later)
    return find_level(store, level.lane, rank)


@inlined
def close_level(store: Store, slot: int) -> None:
    level = store.levels[slot]
    lane, page = store.lanes[level.lane], store.pages[level.page]
    if lane.best == slot:
        lane.best = level_after(store, slot)
        lane.best_rank = store.levels[lane.best].key
    page.occupied &= ~(1 << (level.key & PAGE_MASK))
    if page.occupied == 0:
        remove_page(store.pages, lane, level.page)
        unlink(store.page_buckets, store.pages, bucket_of(store, page.lane, page.key), level.page)
        release_slot(store.pools[PAGES], store.pages, level.page)
    unlink(store.level_buckets, store.levels, level_bucket_of(store, level.lane, level.key), slot)
    level.count = 0
    release_slot(store.pools[LEVELS], store.levels, slot)
