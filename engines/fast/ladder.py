"""The price levels of a lane, in order.

A level is found by hashing its rank. Order comes from pages: each marks the levels among 64
consecutive ranks in one word, and the pages form a tree. Near the touch, where prices are dense,
levels therefore come and go without a visit to the tree. Nothing is sized by the price range.

Invariant: the pages mark exactly the levels that exist, and `Lane.best` has the lowest rank.
"""

from twinbook.engines.compiled.intrinsics import unsigned
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.fast.chains import find_in_lane, level_bucket_of, link, page_bucket_of, unlink
from twinbook.engines.fast.machine import chosen, lowest_bit, unlikely
from twinbook.engines.fast.pages import occupied_page_after, open_page
from twinbook.engines.fast.store import (
    LEVELS,
    NIL,
    PAGE_BITS,
    PAGE_MASK,
    Lane,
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
    first = store.page_buckets[page_bucket_of(store, lane, key)]
    return find_in_lane(store.pages, first, lane, key)


@inlined
def _note_opened(lane: Lane, slot: int, rank: int) -> None:
    """A new best level is often gone at once, so the one that it displaces is remembered."""
    best, best_rank = lane.best, lane.best_rank
    is_best = (best == NIL) | (rank < best_rank)
    lane.displaced = chosen(is_best, best, NIL)
    lane.best, lane.best_rank = chosen(is_best, slot, best), chosen(is_best, rank, best_rank)


@inlined
def level_for(store: Store, lane: int, rank: int) -> int:
    """The level at this rank, opened empty if there is none."""
    page_slot = find_page(store, lane, rank)
    if unlikely(page_slot == NIL):
        page_slot = open_page(store, lane, rank)
    page, bit = store.pages[page_slot], 1 << (rank & PAGE_MASK)
    if page.occupied & bit:
        return find_level(store, lane, rank)
    page.occupied, page.passes = page.occupied | bit, 0
    slot = take_slot(store.pools[LEVELS], store.levels)
    level, store.level_pages[slot] = store.levels[slot], page_slot
    level.key, level.lane, level.total, level.count = rank, lane, 0, 0
    link(store.level_buckets, store.levels, level_bucket_of(store, lane, rank), slot)
    _note_opened(store.lanes[lane], slot, rank)
    return slot


@inlined
def level_after(store: Store, slot: int) -> int:
    """The next worse level, or NIL."""
    level, page_slot = store.levels[slot], store.level_pages[slot]
    later = store.pages[page_slot].occupied & (-2 << (level.key & PAGE_MASK))
    if later == 0:
        page_slot = occupied_page_after(store, page_slot)
        if page_slot == NIL:
            return page_slot
        later = store.pages[page_slot].occupied
    rank = (store.pages[page_slot].key << PAGE_BITS) + lowest_bit(later)
    return find_level(store, level.lane, rank)


@inlined
def _note_closed(store: Store, lane: Lane, slot: int) -> None:
    was_best, after = lane.best == slot, lane.displaced
    if unlikely(was_best & (after == NIL)):
        after = level_after(store, slot)
    lane.best_rank = chosen(was_best, store.levels[unsigned(after)].key, lane.best_rank)
    lane.best, lane.displaced = chosen(was_best, after, lane.best), NIL


@inlined
def close_level(store: Store, lane: Lane, slot: int) -> None:
    level = store.levels[slot]
    bucket = level_bucket_of(store, level.lane, level.key)
    store.pages[store.level_pages[slot]].occupied &= ~(1 << (level.key & PAGE_MASK))
    _note_closed(store, lane, slot)
    unlink(store.level_buckets, store.levels, bucket, slot)
    level.count = 0
    release_slot(store.pools[LEVELS], store.levels, slot)


@inlined
def slide_level(store: Store, slot: int, rank: int) -> bool:
    """Give a level another rank, if that is free and on its page and the best stays the best.

    Most repriced orders are alone and move a little, and this spares closing and opening a level.
    """
    level = store.levels[slot]
    lane, page = store.lanes[level.lane], store.pages[store.level_pages[slot]]
    bit = 1 << (rank & PAGE_MASK)
    is_in_reach = (rank >> PAGE_BITS == page.key) & (rank > lane.best_rank) & (lane.best != slot)
    if not (is_in_reach & (page.occupied & bit == 0)):
        return False
    page.occupied ^= bit | 1 << (level.key & PAGE_MASK)
    unlink(store.level_buckets, store.levels, level_bucket_of(store, level.lane, level.key), slot)
    level.key, lane.displaced = rank, NIL
    link(store.level_buckets, store.levels, level_bucket_of(store, level.lane, rank), slot)
    return True
