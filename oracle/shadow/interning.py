"""The compiled loops under the name table.

Invariant: entries are in order of number, their text lies in that order in the arena, and each is
in the open hash table `slots`, as its index + 1. That table is a power of two long and never full.
"""

from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import I32, I64, U32, Table
from twinbook.engines.formats.tables.scanning import COMMA, POINT, ZERO, Bytes, Indexes
from twinbook.engines.formats.tables.table import Mask

_FNV_PRIME = np.uint64(0x100000001B3)
_SCATTER = np.uint64(0x9E3779B97F4A7C15)
_PLUS, _SPACE, _TILDE, _A, _N, _Z = b"+ ~anz"
_LONGEST_NO_VALUE = 4


class NameSlot:
    number: I64
    start: I64
    length: I32
    hash: U32


class NameCounts:
    entries: I64
    bytes: I64
    next_number: I64


class NameArena(NamedTuple):
    arena: Bytes
    entries: Table[NameSlot]
    slots: Table[int]
    fill: Table[NameCounts]


@kernel
def mark_plain(text: Bytes, starts: Indexes, ends: Indexes, is_plain: Mask) -> None:
    """Mark the cells that are sure to be names as they stand: not `null`, `12.0` or `1E+18`."""
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        is_digit, letter = ZERO <= text[start] <= ZERO + 9, text[start] | 32
        plain = is_digit or _A <= letter <= _Z
        plain &= letter != _N or end - start > _LONGEST_NO_VALUE
        has_mark = has_fraction = False
        for at in range(start, end):
            byte = text[np.uint64(at)]
            plain &= (byte >= _SPACE) & (byte <= _TILDE) & (byte != _PLUS)
            has_fraction |= has_mark & (byte != ZERO)
            has_mark |= (byte == POINT) | (byte == COMMA)
        is_plain[row] = plain and (has_fraction or not has_mark or not is_digit)


@inlined
def _holds(table: NameArena, entry: NameSlot, text: Bytes, start: int, end: int) -> bool:
    if entry.length != end - start:
        return False
    at = entry.start
    while start < end and table.arena[np.uint64(at)] == text[np.uint64(start)]:
        start, at = start + 1, at + 1
    return start == end


@kernel
def intern(table: NameArena, text: Bytes, starts: Indexes, ends: Indexes, numbers: Indexes) -> None:
    """Number each cell. The shelf must have room for all of them."""
    fill, mask = table.fill[0], len(table.slots) - 1
    for row in range(len(starts)):
        start, end, word = starts[row], ends[row], np.uint64(0)
        for at in range(start, end):
            word = (word ^ np.uint64(text[np.uint64(at)])) * _FNV_PRIME
        hash = int(np.int64(word * _SCATTER >> np.uint64(32)))
        slot = hash & mask
        while table.slots[slot]:
            entry = table.entries[table.slots[slot] - 1]
            if entry.hash == hash and _holds(table, entry, text, start, end):
                break
            slot = (slot + 1) & mask
        if not table.slots[slot]:
            entry = table.entries[fill.entries]
            entry.number, entry.hash = fill.next_number, hash
            entry.start, entry.length = fill.bytes, end - start
            for at in range(end - start):
                table.arena[np.uint64(entry.start + at)] = text[np.uint64(start + at)]
            fill.entries += 1
            fill.bytes += end - start
            fill.next_number += 1
            table.slots[slot] = fill.entries
        numbers[row] = table.entries[table.slots[slot] - 1].number


@kernel
def restock(old: NameArena, kept: Indexes, new: NameArena) -> None:
    """Fill an empty shelf with the entries whose numbers are in `kept`, which is sorted."""
    fill, mask, wanted = new.fill[0], len(new.slots) - 1, 0
    fill.next_number = old.fill[0].next_number
    for index in range(old.fill[0].entries):
        source = old.entries[index]
        while wanted < len(kept) and kept[wanted] < source.number:
            wanted += 1
        if wanted == len(kept) or kept[wanted] != source.number:
            continue
        new.entries[fill.entries] = source
        new.entries[fill.entries].start = fill.bytes
        for at in range(source.length):
            new.arena[np.uint64(fill.bytes + at)] = old.arena[np.uint64(source.start + at)]
        fill.entries += 1
        fill.bytes += source.length
        slot = source.hash & mask
        while new.slots[slot]:
            slot = (slot + 1) & mask
        new.slots[slot] = fill.entries
