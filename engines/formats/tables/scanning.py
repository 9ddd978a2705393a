"""The compiled loops under the table reader: cells, plain numbers and repeated values.

A cell is the bytes `text[start:end]`. The text always ends in LF, which stops every scan.
"""

from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.hash_table import finder, hash_of_text, is_same_text
from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import I8, I64, Flag, Table
from twinbook.engines.formats.units import MOST_DECIMALS

Bytes: TypeAlias = NDArray[np.uint8]
Indexes: TypeAlias = NDArray[np.int64]

LF, TAB, SPACE, QUOTE, MINUS, POINT, COMMA, ZERO = b'\n\t "-.,0'
_LARGEST_TENTH, _LARGEST_LAST_DIGIT = divmod(2**63 - 1, 10)


class Stop(IntEnum):
    END = 0
    OPEN_QUOTE = 1
    TEXT_AFTER_QUOTE = 2
    WRONG_WIDTH = 3


class Scan:
    """How far `split_rows` got. The first four fields describe the row that it stopped at."""

    offset: I64
    line: I64
    cells: I64
    filled: I64  # that row's cells, up to the last that is not empty
    rows: I64
    spanning_line: I64  # the first row with a line break in a cell, or zero
    stop: I8


class Form(IntEnum):
    EMPTY = 0
    NUMBER = 1
    OTHER = 2


class Number:
    """A cell read as digits / 10**decimals."""

    digits: I64
    decimals: I8
    mark: I8  # POINT, COMMA or zero
    form: I8
    padded: Flag  # as 007 is
    like_thousands: Flag  # as 1,234 is


@inlined
def _byte(text: Bytes, at: int) -> int:
    # An unsigned index spares numba's test for a negative one.
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]


@inlined
def _is_blank(byte: int, delimiter: int) -> bool:
    return (byte == SPACE) | ((byte == TAB) & (delimiter != TAB))


@inlined
def _past_blanks(text: Bytes, at: int, delimiter: int) -> int:
    while _is_blank(_byte(text, at), delimiter):
        at += 1
    return at


@inlined
def _unquote(text: Bytes, at: int) -> tuple[int, int, int]:
    """Undouble the quotes of the cell at `at`: its new end, its closing quote, its line breaks."""
    end, breaks = at, 0
    while at < len(text):
        if _byte(text, at) == QUOTE:
            if _byte(text, at + 1) != QUOTE:
                break
            at += 1
        breaks += _byte(text, at) == LF
        text[end] = _byte(text, at)
        end += 1
        at += 1
    return end, at, breaks


@kernel
def split_rows(
    text: Bytes,
    delimiter: int,
    most_cells: int,
    starts: Indexes,
    ends: Indexes,
    lines: Indexes,
    scans: Table[Scan],
) -> None:
    """Find each row's trimmed cells, `starts[column, row]` to `ends[column, row]`, and its line.

    A row has a cell for each column, and may have empty ones after those, up to `most_cells`.
    Rows with nothing in them are passed over.
    """
    scan, width = scans[0], len(starts)
    while scan.offset < len(text):
        at, cells, filled, breaks, more = scan.offset, 0, 0, 0, True
        while more:
            start = at = _past_blanks(text, at, delimiter)
            if _byte(text, at) == QUOTE:
                end, at, inner_breaks = _unquote(text, start + 1)
                if at == len(text):
                    scan.stop = Stop.OPEN_QUOTE
                    return
                breaks += inner_breaks
                start = _past_blanks(text, start + 1, delimiter)
                at = _past_blanks(text, at + 1, delimiter)
                if (_byte(text, at) != delimiter) & (_byte(text, at) != LF):
                    scan.stop = Stop.TEXT_AFTER_QUOTE
                    return
            else:
                while (_byte(text, at) != delimiter) & (_byte(text, at) != LF):
                    at += 1
                end = at
            while end > start and _is_blank(_byte(text, end - 1), delimiter):
                end -= 1
            if cells < width:
                starts[cells, scan.rows], ends[cells, scan.rows] = start, end
            cells += 1
            if end > start:
                filled = cells
            more = _byte(text, at) != LF
            at += 1
        if filled:
            if (cells < width) | (cells > most_cells) | (filled > width):
                scan.stop, scan.cells, scan.filled = Stop.WRONG_WIDTH, cells, filled
                return
            if breaks and not scan.spanning_line:
                scan.spanning_line = scan.line
            lines[scan.rows] = scan.line
            scan.rows += 1
        scan.offset = at
        scan.line += 1 + breaks


@kernel
def read_numbers(text: Bytes, starts: Indexes, ends: Indexes, numbers: Table[Number]) -> None:
    """Read the cells of the form -12.50 or -12,50 whose digits fit in 64 bits."""
    for row in range(len(starts)):
        number, at, end = numbers[row], starts[row], ends[row]
        if at >= end:
            continue
        negative = _byte(text, at) == MINUS
        first = at = at + negative
        digits, mark_at = 0, end
        while at < end:
            digit = _byte(text, at) - ZERO
            if (digit >= 0) & (digit <= 9):
                if digits > _LARGEST_TENTH - (digit > _LARGEST_LAST_DIGIT):
                    break
                digits = 10 * digits + digit
            elif (mark_at == end) & ((_byte(text, at) == POINT) | (_byte(text, at) == COMMA)):
                mark_at, number.mark = at, _byte(text, at)
            else:
                break
            at += 1
        wholes, decimals = mark_at - first, end - mark_at - (mark_at < end)
        if (at < end) | (wholes == 0) | (decimals > MOST_DECIMALS):
            number.form = Form.OTHER
            continue
        number.form = Form.NUMBER
        number.digits, number.decimals = -digits if negative else digits, decimals
        number.padded = (wholes > 1) & (_byte(text, first) == ZERO)
        number.like_thousands = (decimals == 3) & (wholes <= 3) & (_byte(text, first) != ZERO)


@finder
def _find_cell(slot: int, sought: tuple[Indexes, Bytes, Indexes, Indexes, int]) -> bool:
    slots, text, starts, ends, row = sought
    seen = slots[slot]
    return seen < 0 or is_same_text(
        text, starts[row], ends[row], text, starts[seen], ends[seen] - starts[seen]
    )


@kernel
def number_values(
    text: Bytes, starts: Indexes, ends: Indexes, slots: Indexes, codes: Indexes, firsts: Indexes
) -> int:
    """Number the different cells as they first appear, and return how many there are.

    `codes` gets each row's number and `firsts` each number's first row. `slots` is a hash table of
    those rows: all -1, a power of two long, and longer than the column.
    """
    count = 0
    for row in range(len(starts)):
        hash = hash_of_text(text, starts[row], ends[row])
        slot = _find_cell(len(slots), hash, (slots, text, starts, ends, row))
        seen = slots[slot]
        if seen < 0:
            slots[slot], firsts[count], codes[row] = row, row, count
            count += 1
        else:
            codes[row] = codes[seen]
    return count
