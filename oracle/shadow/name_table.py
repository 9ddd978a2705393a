"""Numbers for the ids, or the owners, of several files. Names that are out of use are dropped."""

import re
from collections.abc import Iterable
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from twinbook.engines.compiled.hash_table import size_for
from twinbook.engines.compiled.records import zeroed
from twinbook.engines.formats.tables.names import ABSENT, name_of
from twinbook.engines.formats.tables.scanning import Bytes, Form, Indexes
from twinbook.engines.formats.tables.table import Column, Mask
from twinbook.engines.formats.text import Text
from twinbook.engines.formats.words import NO_VALUE
from twinbook.oracle.shadow import interning
from twinbook.oracle.shadow.interning import NameArena, NameCounts, NameSlot

# Whole numbers stand for themselves. The few that fall in this range are numbered as text is.
FIRST, END = 0x7A5E << 48, 0x7A5F << 48
_SPARE_NAMES = 1 << 17
_FORMULA_GUARD = re.compile(r"^'(?=\s*[=+\-@])")


def unguarded(name: str) -> str:
    """Without the quote that keeps a spreadsheet from running it, which only some files add."""
    return _FORMULA_GUARD.sub("", name)


def small_numbers(numbers: list[int]) -> dict[int, int]:
    """For each that stands for a name, a free number that any engine can take."""
    taken = set(numbers)
    names = dict.fromkeys(number for number in numbers if FIRST <= number < END)
    return dict(zip(names, (number for number in count(1) if number not in taken), strict=False))


def _is_reserved(numbers: Indexes) -> Mask:
    return (numbers >= FIRST) & (numbers < END)


def _empty_arena(entries: int, size: int) -> Any:
    slots = np.zeros(size_for(entries), np.uint32)
    return NameArena(
        np.zeros(size, np.uint8), zeroed(NameSlot, len(slots) // 2), slots, zeroed(NameCounts, 1)
    )


class NameTable:
    def __init__(self) -> None:
        self._arena = _empty_arena(0, 0)
        self._arena.fill["next_number"] = FIRST
        self._kept = 0

    def __len__(self) -> int:
        return int(self._arena.fill["entries"][0])

    def name(self, number: int) -> int | str:
        if not FIRST <= number < END:
            return number
        entries = self._arena.entries[: len(self)]
        _, start, length, _ = entries[np.searchsorted(entries["number"], number)].item()
        name: str = self._arena.arena[start : start + length].tobytes().decode()
        return name

    def read(self, column: Column) -> tuple[Indexes, Mask]:
        """Each cell's number, or zero, and whether it has one."""
        numbers = column.plain_numbers()
        values, present = numbers["digits"].copy(), numbers["form"] != Form.EMPTY
        unusual = (numbers["form"] == Form.OTHER) | numbers["padded"] | (numbers["mark"] != 0)
        rows = np.flatnonzero(unusual | _is_reserved(values))
        if not len(rows):
            return values, present
        text, (starts, ends) = column.block.text, (each[rows] for each in column.spans)
        is_plain = np.empty(len(rows), np.bool_)
        interning.mark_plain(text, starts, ends, is_plain)
        values[rows[is_plain]] = self._interned(text, starts[is_plain], ends[is_plain])
        if len(rest := rows[~is_plain]):
            number = partial(self._number, column.block.table.text)
            values[rest] = column.convert(number, ABSENT, rest)
        present &= values != ABSENT
        return values * present, present

    def renumber(self, numbers: Indexes) -> None:
        """In place, for a format whose names are all whole numbers."""
        for row in np.flatnonzero(_is_reserved(numbers)):
            numbers[row] = self._number_of_text(str(numbers[row]))

    @property
    def is_crowded(self) -> bool:
        return len(self) > 2 * self._kept + _SPARE_NAMES

    def keep(self, in_use: Iterable[Indexes]) -> None:
        """Forget every other name. If one comes again it gets a new number."""
        kept = np.concatenate([np.empty(0, np.int64), *(n[_is_reserved(n)] for n in in_use)])
        kept.sort()
        self._rebuild(kept, len(self._arena.entries) - 1, len(self._arena.arena))
        self._kept = len(self)

    def _number(self, text: Text, cell: str) -> int:
        if cell in NO_VALUE:
            return ABSENT
        name = name_of(text, cell)
        if isinstance(name, int) and not FIRST <= name < END:
            return name
        return self._number_of_text(unguarded(str(name)))

    def _number_of_text(self, name: str) -> int:
        text = np.frombuffer(bytearray(name.encode()), np.uint8)
        return int(self._interned(text, np.array([0]), np.array([len(text)]))[0])

    def _interned(self, text: Bytes, starts: Indexes, ends: Indexes) -> Indexes:
        entries, size, _ = self._arena.fill[0].item()
        entries, size = entries + len(starts), size + int((ends - starts).sum())
        if entries > len(self._arena.entries) or size > len(self._arena.arena):
            self._rebuild(self._arena.entries["number"][: len(self)].copy(), entries, 2 * size)
        numbers = np.empty(len(starts), np.int64)
        interning.intern(self._arena, text, starts, ends, numbers)
        return numbers

    def _rebuild(self, kept: Indexes, entries: int, size: int) -> None:
        old, self._arena = self._arena, _empty_arena(entries, size)
        interning.copy_names(old, kept, self._arena)
