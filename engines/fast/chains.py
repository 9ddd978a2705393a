"""Hash tables whose chains run through the records themselves.

Invariant: a slot in use is on exactly one chain, the one that starts at the bucket of its key.
"""

from typing import Any

from twinbook.engines.compiled.intrinsics import unsigned
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import Table
from twinbook.engines.fast.machine import top_bits
from twinbook.engines.fast.store import NIL, PAGE_BITS, PAGE_MASK, Store

# 2^64 over the golden ratio, as a signed word. It spreads runs of ids or prices almost evenly.
GOLDEN = -7046029254386353131
_GROUP_SPACING = 2870177450012600261


@inlined
def bucket_of(store: Store, group: int, key: int) -> int:
    """The bucket of a key within a group, such as an id within a symbol."""
    return top_bits(key * GOLDEN + group * _GROUP_SPACING, store.hash_shift)


@inlined
def page_bucket_of(store: Store, lane: int, key: int) -> int:
    """Each side has every other bucket. Two runs of keys could otherwise collide all along."""
    return unsigned(bucket_of(store, lane, key) & -2 | lane & 1)


@inlined
def level_bucket_of(store: Store, lane: int, rank: int) -> int:
    """Neighbouring levels have neighbouring buckets, which then share a line of cache."""
    return bucket_of(store, lane, rank >> PAGE_BITS) ^ (rank & PAGE_MASK)


@inlined
def link(buckets: Table[int], slots: Table[Any], bucket: int, slot: int) -> None:
    slots[slot].chain = buckets[bucket]
    buckets[bucket] = slot


@inlined
def unlink(buckets: Table[int], slots: Table[Any], bucket: int, slot: int) -> None:
    before = buckets[bucket]
    if before == slot:
        buckets[bucket] = slots[slot].chain
        return
    while slots[before].chain != slot:
        before = slots[before].chain
    slots[before].chain = slots[slot].chain


@inlined
def find_in_lane(slots: Table[Any], slot: int, lane: int, key: int) -> int:
    """The level or page with this key on the chain that starts at `slot`, or NIL."""
    while slot != NIL and (slots[slot].key != key or slots[slot].lane != lane):
        slot = slots[slot].chain
    return slot


@inlined
def find_order(store: Store, symbol: int, id: int) -> int:
    """The resting order with this id, or NIL."""
    slot = store.order_buckets[bucket_of(store, symbol, id)]
    while slot != NIL and (store.orders[slot].id != id or store.orders[slot].symbol != symbol):
        slot = store.orders[slot].chain
    return slot
