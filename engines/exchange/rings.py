"""A bounded lock-free queue from one thread to one other.

The producer fills slots and then publishes its count with a release store, which the consumer reads
with an acquire load; slots are given back the same way. Each count has a line of cache to itself.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.intrinsics import llvm_for
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import Table, zeroed

Words = NDArray[np.int64]

_PUBLISHED, _CLOSED, _WRITTEN, _RETURNED, _READ = range(0, 80, 16)


class Ring(NamedTuple):
    slots: Table[Any]
    counts: Words


def new_ring(layout: type, capacity: int) -> Any:
    """`capacity` is a power of two."""
    return Ring(zeroed(layout, capacity), np.zeros(_READ + 16, np.int64))


def load_acquire(words: Words, index: int) -> int:
    return int(words[index])


@llvm_for(load_acquire)
def _emit_load(builder: Any, words: Any, index: Any) -> Any:
    return builder.load_atomic(builder.gep(words.data, [index]), "acquire", 8)


def store_release(words: Words, index: int, value: int) -> None:
    words[index] = value


@llvm_for(store_release)
def _emit_store(builder: Any, words: Any, index: Any, value: Any) -> None:
    builder.store_atomic(value, builder.gep(words.data, [index]), "release", 8)


# The producer's side


@inlined
def room(ring: Ring) -> int:
    return int(len(ring.slots) - ring.counts[_WRITTEN] + load_acquire(ring.counts, _RETURNED))


@inlined
def claim(ring: Ring) -> Any:
    """The next slot to fill. There must be room."""
    ring.counts[_WRITTEN] += 1
    return ring.slots[np.uint64((ring.counts[_WRITTEN] - 1) & (len(ring.slots) - 1))]  # type: ignore[index]


@inlined
def publish(ring: Ring, is_last: bool) -> None:
    store_release(ring.counts, _PUBLISHED, ring.counts[_WRITTEN])
    if is_last:
        store_release(ring.counts, _CLOSED, 1)


# The consumer's side


@inlined
def waiting(ring: Ring) -> int:
    return int(load_acquire(ring.counts, _PUBLISHED) - ring.counts[_READ])


@inlined
def peek(ring: Ring) -> Any:
    """The oldest slot. One must be waiting."""
    return ring.slots[np.uint64(ring.counts[_READ] & (len(ring.slots) - 1))]  # type: ignore[index]


@inlined
def pop(ring: Ring) -> None:
    ring.counts[_READ] += 1


@inlined
def give_back(ring: Ring) -> None:
    store_release(ring.counts, _RETURNED, ring.counts[_READ])


@inlined
def is_drained(ring: Ring) -> bool:
    # In this order: what was published before the ring was closed is then sure to be seen.
    return bool(load_acquire(ring.counts, _CLOSED) != 0 and waiting(ring) == 0)
