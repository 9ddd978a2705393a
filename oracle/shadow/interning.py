"""The compiled loops under the name table.

Invariant: entries are in order of number, their text lies in that order in the arena, and each is
in the hash table `slots`, as its index + 1.
"""

from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.hash_table import finder, hash_of_text, is_same_text
from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import I32, I64, U32, Table
from twinbook.engines.formats.tables.scanning import COMMA, POINT, ZERO, Bytes, Indexes
from twinbook.engines.formats.tables.table import Mask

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


@finder
def _find_name(slot: int, sought: tuple[NameArena, int, Bytes, int, int]) -> bool:
    table, hash, text, start, end = sought
    if not table.slots[slot]:
        return True
    entry = table.entries[table.slots[slot] - 1]
    return entry.hash == hash and is_same_text(
        text, start, end, table.arena, entry.start, entry.length
    )


@inlined
def _number_of(table: NameArena, text: Bytes, start: int, end: int, if_new: int) -> int:
    fill, hash = table.fill[0], hash_of_text(text, start, end)
    slot = _find_name(len(table.slots), hash, (table, hash, text, start, end))
    if not table.slots[slot]:
        entry = table.entries[fill.entries]
        entry.number, entry.hash, entry.start, entry.length = if_new, hash, fill.bytes, end - start
        for at in range(end - start):
            table.arena[np.uint64(entry.start + at)] = text[np.uint64(start + at)]
        fill.entries += 1
        fill.bytes += end - start
        table.slots[slot] = fill.entries
    return table.entries[table.slots[slot] - 1].number


@kernel
def intern(table: NameArena, text: Bytes, starts: Indexes, ends: Indexes, numbers: Indexes) -> None:
    """Number each cell. The table must have room for all of them."""
    fill = table.fill[0]
    for row in range(len(starts)):
        numbers[row] = _number_of(table, text, starts[row], ends[row], fill.next_number)
        fill.next_number += numbers[row] == fill.next_number


@kernel
def copy_names(old: NameArena, kept: Indexes, new: NameArena) -> None:
    """Fill an empty table with the entries whose numbers are in `kept`, which is sorted."""
    new.fill[0].next_number, wanted = old.fill[0].next_number, 0
    for index in range(old.fill[0].entries):
        entry = old.entries[index]
        while wanted < len(kept) and kept[wanted] < entry.number:
            wanted += 1
        if wanted < len(kept) and kept[wanted] == entry.number:
            _number_of(new, old.arena, entry.start, entry.start + entry.length, entry.number)
