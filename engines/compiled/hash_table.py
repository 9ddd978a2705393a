"""Hash tables with open addressing, for compiled code.

A table is an array whose length is a power of two. It is never full, and nothing is removed from
it. The fast book and the invariants' ledger have their own, so that a mistake here cannot be made
both by an engine and by what checks it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import Table
from twinbook.engines.compiled.text import Bytes

_SCATTER = 0x2545F4914F6CDD1D  # spreads similar numbers over the high bits
_FNV_PRIME = 0x100000001B3
_STEP = 65  # odd, so that it reaches every position, and past a run of 64 neighbouring ids


def size_for(entries: int) -> int:
    """The length of a table that is at most half full with so many entries."""
    return 2 << entries.bit_length()


def finder(is_free_or_holds: Callable[[int, Any], bool]) -> Callable[[int, int, Any], int]:
    """Turns a test of one position into `find(size, hash, sought)`, which gives the position
    where what is sought is, or would go. `sought` is whatever the test needs."""
    stops_at = inlined(is_free_or_holds)

    @inlined
    def find(size: int, hash: int, sought: Any) -> int:
        position = hash & (size - 1)
        while not stops_at(position, sought):
            position = (position + _STEP) & (size - 1)
        return position

    return find


@finder
def _find_id(position: int, sought: tuple[Table[Any], int, int, int]) -> bool:
    entries, symbol, id, taken = sought
    entry = entries[position]
    return bool(entry.taken != taken or (entry.id == id and entry.symbol == symbol))


@inlined
def find_id(entries: Table[Any], size: int, symbol: int, id: int, taken: int) -> int:
    """For records with `symbol`, `id` and `taken`, which are free unless `taken` has this value.

    Neighbouring ids get neighbouring positions, which spares the processor's cache.
    """
    group = (id >> 6 ^ id >> 38 ^ symbol << 24) * _SCATTER >> 32
    return _find_id(size, group << 6 | id & 63, (entries, symbol, id, taken))


@inlined
def hash_of_text(text: Bytes, start: int, end: int) -> int:
    """32 bits, without a sign."""
    word = 0
    for at in range(start, end):
        word = (word ^ text[np.uint64(at)]) * _FNV_PRIME
    return word * _SCATTER >> 32 & 0xFFFFFFFF


@inlined
def is_same_text(text: Bytes, start: int, end: int, other: Bytes, at: int, length: int) -> bool:
    if end - start != length:
        return False
    while start < end and text[np.uint64(start)] == other[np.uint64(at)]:
        start, at = start + 1, at + 1
    return start == end
