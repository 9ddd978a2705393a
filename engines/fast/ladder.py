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
def find_page(store: Store, lane: int, rank: int) -> int:
    key = rank >> PAGE_BITS
    return find_in_lane(store.pages, store.page_buckets[bucket_of(store, lane, key)], lane, key)


@inlined
def _page_for(store: Store, lane: int, rank: int) -> int:
    slot, key = find_page(store, lane, rank), rank >> PAGE_BITS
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
    page, bit = store.pages[_page_for(store, lane, rank)], 1 << (rank & PAGE_MASK)
    if page.occupied & bit:
        return find_level(store, lane, rank)
    page.occupied |= bit
    slot = take_slot(store.pools[LEVELS], store.levels)
    level = store.levels[slot]
    level.key, level.lane, level.total, level.count = rank, lane, 0, 0
    link(store.level_buckets, store.levels, level_bucket_of(store, lane, rank), slot)
    if store.lanes[lane].best == NIL or rank < store.lanes[lane].best_rank:
        store.lanes[lane].best, store.lanes[lane].best_rank = slot, rank
    return slot


@inlined
def level_after(store: Store, slot: int) -> int:
    """The next worse level, or NIL."""
    level = store.levels[slot]
    page_slot = find_page(store, level.lane, level.key)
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
    page_slot = find_page(store, level.lane, level.key)
    lane, page = store.lanes[level.lane], store.pages[page_slot]
    if lane.best == slot:
        lane.best = level_after(store, slot)
        lane.best_rank = store.levels[lane.best].key
    page.occupied &= ~(1 << (level.key & PAGE_MASK))
    if page.occupied == 0:
        remove_page(store.pages, lane, page_slot)
        unlink(store.page_buckets, store.pages, bucket_of(store, page.lane, page.key), page_slot)
        release_slot(store.pools[PAGES], store.pages, page_slot)
    unlink(store.level_buckets, store.levels, level_bucket_of(store, level.lane, level.key), slot)
    level.count = 0
    release_slot(store.pools[LEVELS], store.levels, slot)


@inlined
def slide_level(store: Store, slot: int, rank: int) -> bool:
    """Give a level another rank, if that is free and on its page and the best stays the best.

    Most repriced orders are alone and move a little, and this spares closing and opening a level.
    """
    level = store.levels[slot]
    lane, page = store.lanes[level.lane], store.pages[find_page(store, level.lane, level.key)]
    bit = 1 << (rank & PAGE_MASK)
    is_in_reach = (rank >> PAGE_BITS == page.key) & (rank > lane.best_rank) & (lane.best != slot)
    if not (is_in_reach & (page.occupied & bit == 0)):
        return False
    page.occupied ^= bit | 1 << (level.key & PAGE_MASK)
    unlink(store.level_buckets, store.levels, level_bucket_of(store, level.lane, level.key), slot)
    level.key = rank
    link(store.level_buckets, store.levels, level_bucket_of(store, level.lane, rank), slot)
    return True
