"""Opening and closing pages.

A page stays when its last level closes, since another order soon comes at a price nearby, and to
put a page in the tree costs more than all the rest of placing an order. An empty page goes when
searches have passed it many times, or when there are too many pages.

Invariant: a page that is not released is on its hash chain, and in its lane's tree and list.
"""

from twinbook.engines.compiled.jit import subroutine
from twinbook.engines.fast.chains import link, page_bucket_of, unlink
from twinbook.engines.fast.page_tree import insert_page, page_after, remove_page, weight_of
from twinbook.engines.fast.store import NIL, PAGE_BITS, PAGES, Store, release_slot, take_slot


@subroutine
def _close_page(store: Store, slot: int) -> None:
    page = store.pages[slot]
    remove_page(store.pages, store.lanes[page.lane], slot)
    unlink(store.page_buckets, store.pages, page_bucket_of(store, page.lane, page.key), slot)
    release_slot(store.pools[PAGES], store.pages, slot)


@subroutine
def open_page(store: Store, lane: int, rank: int) -> int:
    pool, counters = store.pools[PAGES], store.counters[0]
    # Over half of so many pages are empty, so a search that goes round them is short on average.
    while pool.free == NIL and pool.reached >= 2 * counters.resting + store.spare_pages:
        counters.last_searched = counters.last_searched % pool.reached + 1
        if store.pages[counters.last_searched].occupied == 0:
            _close_page(store, counters.last_searched)
    slot, key = take_slot(pool, store.pages), rank >> PAGE_BITS
    counters.pages_made += 1
    page = store.pages[slot]
    page.key, page.lane, page.weight = key, lane, weight_of(counters.pages_made)
    page.occupied = 0
    link(store.page_buckets, store.pages, page_bucket_of(store, lane, key), slot)
    insert_page(store.pages, store.lanes[lane], slot)
    return slot


@subroutine
def occupied_page_after(store: Store, slot: int) -> int:
    """The next page that marks a level, or NIL."""
    slot = page_after(store.pages, slot)
    while slot != NIL and store.pages[slot].occupied == 0:
        empty, slot = slot, page_after(store.pages, slot)
        store.pages[empty].passes += 1
        if store.pages[empty].passes > store.most_passes:
            _close_page(store, empty)
    return slot
