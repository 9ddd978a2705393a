"""The fast book's memory: pools of records that refer to each other by slot number.

Slot 0 of every pool is NIL. It may be written to, and what it holds decides nothing, which spares
some branches. There are never more levels than orders, so their pools have one length. The pool of
pages is longer, to hold empty ones too. The parts that are never reached cost no memory.

Prices are held as ranks, where lower is better: the price of a sell, minus the price of a buy.

Waiting stops are orders like any other, in lanes that count back from the end of the table.
"""

from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import BUY
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import (
    I32,
    I64,
    U32,
    Flag,
    Table,
    dtype_of,
    on_cache_lines,
    zeroed,
)
from twinbook.engines.fast.machine import unlikely

NIL = 0
BUCKETS_PER_SLOT = 2
PAGE_BITS = 6
PAGE_MASK = 63
_MOST_SPARE_PAGES = 1024


class OrderSlot:
    """An order takes 64 bytes and a level 32, so that each fits in one line of cache."""

    id: I64
    qty: I64
    chain: U32  # the next in this hash bucket, or in the free list
    symbol: I32
    level: U32
    ahead: U32
    behind: U32
    post_only: Flag
    is_iceberg: Flag
    is_waiting: Flag
    owner: I64
    reserve: I64
    traded: I64


class AdvancedTerms:
    """The rest of an order for which `is_advanced` holds. Plain orders never touch it."""

    reach: I64  # the worst rank that it will trade at, as in Taker
    display: I64
    part: I64  # what is left of the part on show
    min_qty: I64
    budget_high: I64
    budget_low: I64
    lane: I32
    may_rest: Flag
    is_fok: Flag
    has_budget: Flag
    has_min_qty: Flag


class Expiry:
    time: I64
    placed: I64  # tells its order from a later one in the same slot
    slot: U32


class LastTrade:
    price: I64
    exists: Flag


class LevelSlot:
    key: I64  # the rank
    lane: I32
    chain: U32
    total: I64
    count: I32
    head: U32


class PageSlot:
    """64 consecutive ranks of one lane. It takes one line of cache."""

    key: I64  # the rank // 64
    lane: I32
    chain: U32
    occupied: I64  # bit i is set if there is a level at rank 64 * key + i
    parent: U32
    left: U32
    right: U32
    before: U32  # the pages on either side, in order of key
    after: U32
    weight: I64
    passes: I64  # how many searches have passed it since a level last opened on it


class Lane:
    """One side of one symbol."""

    total: I64
    best_rank: I64  # that of `best`, kept here so that most orders need not fetch it
    count: I32
    best: U32  # a level
    displaced: U32  # the level after `best`, or NIL if that is not known
    root: U32  # a page


class Pool:
    free: U32  # the head of the list of released slots
    reached: U32  # the highest slot ever taken


class Counters:
    resting: I64  # waiting stops too
    placed: I64
    pages_made: I64
    last_searched: I64  # the page at which the last search for an empty one stopped
    now: I64
    expiries: I64
    has_had_terms: Flag
    has_had_icebergs: Flag


ORDERS, LEVELS, PAGES = 0, 1, 2


class Store(NamedTuple):
    orders: Table[OrderSlot]
    levels: Table[LevelSlot]
    pages: Table[PageSlot]
    lanes: Table[Lane]
    pools: Table[Pool]  # indexed by ORDERS, LEVELS and PAGES
    counters: Table[Counters]
    order_buckets: Table[int]
    level_buckets: Table[int]
    page_buckets: Table[int]
    placed: Table[int]  # for each order slot, its place in the order of placement
    terms: Table[AdvancedTerms]  # likewise
    level_pages: Table[int]  # for each level slot, the page that marks it
    expiries: Table[Expiry]
    last_trades: Table[LastTrade]  # for each symbol
    scratch: Table[int]
    hash_shift: int
    spare_pages: int  # how many there may be beyond two for each order
    most_passes: int  # to pass an empty page so often costs about as much as to open it again


def new_store(slots: int, symbols: int) -> Any:
    """An empty store. `slots` is a power of two, and at least 64."""
    buckets = slots * BUCKETS_PER_SLOT
    # A small store keeps very few, so that the short flows that test it close pages too.
    spare_pages = min(slots**2 // _MOST_SPARE_PAGES, _MOST_SPARE_PAGES)
    order_buckets, level_buckets, page_buckets, scratch = np.zeros((4, buckets), np.uint32)
    return Store(
        orders=on_cache_lines(dtype_of(OrderSlot), slots),
        levels=on_cache_lines(dtype_of(LevelSlot), slots),
        pages=on_cache_lines(dtype_of(PageSlot), 2 * slots + spare_pages),
        lanes=on_cache_lines(dtype_of(Lane), 4 * symbols),
        pools=zeroed(Pool, 3),
        counters=zeroed(Counters, 1),
        order_buckets=order_buckets,
        level_buckets=level_buckets,
        page_buckets=page_buckets,
        placed=np.zeros(slots, np.int64),
        level_pages=np.zeros(slots, np.uint32),
        # Written before they are read. Even to zero them would cost plain flows time.
        terms=np.empty(slots, dtype_of(AdvancedTerms)),
        expiries=np.empty(2 * slots, dtype_of(Expiry)),
        last_trades=zeroed(LastTrade, symbols),
        scratch=scratch,
        hash_shift=65 - buckets.bit_length(),
        spare_pages=spare_pages,
        most_passes=spare_pages // 16,
    )


def bytes_in_use(store: Any) -> int:
    """All the memory that has been written to, which is all that the system has had to give."""
    orders, levels, pages = store.pools["reached"].tolist()
    counters = store.counters[0]
    used = [store.orders[:orders], store.placed[:orders], store.levels[:levels]]
    used += [
        store.level_pages[:levels],
        store.pages[:pages],
        store.expiries[: counters["expiries"]],
    ]
    used += [store.terms[:orders]] if counters["has_had_terms"] else []
    used += [store.lanes, store.last_trades]
    used += [store.order_buckets, store.level_buckets, store.page_buckets]
    return sum(int(table.nbytes) for table in used)


@inlined
def take_slot(pool: Pool, slots: Table[Any]) -> int:
    slot = pool.free
    if unlikely(slot == NIL):
        pool.reached += 1
        return pool.reached
    pool.free = slots[slot].chain
    return slot


@inlined
def release_slot(pool: Pool, slots: Table[Any], slot: int) -> None:
    slots[slot].chain = pool.free
    pool.free = slot


@inlined
def lane_of(symbol: int, side: int) -> int:
    return 2 * symbol + side


@inlined
def opposite(lane: int) -> int:
    return lane ^ 1


@inlined
def waiting_lane(lane: int) -> int:
    """The lane of this side's stops. It ranks as the other side does: nearest to firing is best."""
    return -1 - lane


@inlined
def is_buy(lane: int) -> bool:
    return lane & 1 == BUY


@inlined
def rank_of(lane: int, price: int) -> int:
    return -price if is_buy(lane) else price


@inlined
def price_of(level: LevelSlot) -> int:
    return rank_of(level.lane, level.key)
