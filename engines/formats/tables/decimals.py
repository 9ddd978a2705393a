"""Columns of decimal numbers, read exactly and turned into whole ticks or lots."""

import re
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.records import Rows
from twinbook.engines.formats.tables.scanning import COMMA, POINT, Form, Indexes
from twinbook.engines.formats.tables.table import Column, CsvTable, Mask
from twinbook.engines.formats.units import MOST_DECIMALS
from twinbook.engines.formats.words import NO_VALUE
from twinbook.engines.model.rules import LARGEST, Rules

_POWERS = 10 ** np.arange(MOST_DECIMALS + 1, dtype=np.int64)
_NUMBER = re.compile(r"([+-]?)(?=[.,]?\d)(\d*)(?:([.,])(\d*))?(?:[eE]([+-]?\d{1,3}))?", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,'\s\u2019]\d{3})+([.,]\d*)?")
_LONGEST_NUMBER = 100
_MARK_NAMES = {POINT: "point", COMMA: "comma"}


class _Parsed(NamedTuple):
    """The fields of a `Number` that a cell of an unusual form fills."""

    form: int = Form.EMPTY
    digits: int = 0
    decimals: int = 0
    mark: int = 0
    like_thousands: bool = False


def _parse(cell: str) -> _Parsed:
    if cell in NO_VALUE:
        return _Parsed()
    if len(cell) > _LONGEST_NUMBER:
        raise ValueError(f"is longer than the {_LONGEST_NUMBER} characters that a number may have")
    match = _NUMBER.fullmatch(cell)
    if not match:
        grouped = _GROUPED.fullmatch(cell)
        raise ValueError("has thousands separators; remove them" if grouped else "is not a number")
    sign, whole, mark, fraction, exponent = match.groups("")
    digits, decimals = int(whole + fraction), len(fraction) - int(exponent or 0)
    if exponent or digits > LARGEST or decimals > MOST_DECIMALS:
        while decimals > 0 and digits % 10 == 0:
            digits, decimals = digits // 10, decimals - 1
    if decimals < 0:
        digits, decimals = digits * 10**-decimals, 0
    if decimals > MOST_DECIMALS:
        raise ValueError(f"has more than {MOST_DECIMALS} decimals")
    if digits > LARGEST:
        raise ValueError("has more digits than 64 bits hold")
    like_thousands = bool(_GROUPED.fullmatch(cell)) and not whole.startswith("0")
    digits = -digits if sign == "-" else digits
    return _Parsed(Form.NUMBER, digits, decimals, ord(mark or "\0"), like_thousands)


class Numbers:
    """Reads all the number columns of one table, which must agree on the decimal mark."""

    def __init__(self, table: CsvTable, decimal_mark: str | None = None) -> None:
        self._table = table
        self._mark = ord(decimal_mark) if decimal_mark else 0
        self._mark_origin = "--decimal-mark"
        self._settled = bool(decimal_mark)
        self._first_marked: tuple[int, str] | None = None

    def read(self, column: Column) -> Rows:
        """A `Number` for each cell: empty, or a number. Anything else is a fault."""
        numbers = column.plain_numbers()
        unusual = np.flatnonzero(numbers["form"] == Form.OTHER)
        if len(unusual):
            parsed = column.convert(_parse, _Parsed(), unusual)
            for name, values in zip(_Parsed._fields, parsed.T, strict=True):
                numbers[name][unusual] = values
        self._check_marks(column, numbers)
        return numbers

    def whole(self, column: Column, needed: Mask) -> Indexes:
        """Whole numbers. An empty cell is zero where it is not `needed`."""
        numbers = self.read(column)
        column.refuse(needed & (numbers["form"] == Form.EMPTY), "is not a number")
        cause = "must be a whole number, without thousands separators"
        return _without_decimals(column, numbers["digits"], numbers["decimals"], cause)

    def finish(self) -> None:
        """At the end of the table: refuse it if 1.234 could be either a decimal or 1234."""
        if self._first_marked and not self._settled:
            line, cell = self._first_marked
            mark = _MARK_NAMES[self._mark]
            raise self._table.source.error(
                line,
                f"in {cell} the {mark} could mark decimals or thousands; "
                f"give --decimal-mark '{chr(self._mark)}', or remove the thousands separators",
            )

    def _check_marks(self, column: Column, numbers: Rows) -> None:
        marked = numbers["mark"] != 0
        if not marked.any():
            return
        if not self._mark:
            row = int(marked.argmax())
            line = int(column.block.lines[row])
            self._mark, self._first_marked = int(numbers["mark"][row]), (line, column.quoted(row))
            self._mark_origin = f"{column.quoted(row)} on line {line}"
            # Where commas separate the cells, a point is a decimal point.
            self._settled = self._mark == POINT and self._table.header.delimiter == ","
        self._settled = self._settled or bool((marked & ~numbers["like_thousands"]).any())
        column.refuse(
            marked & (numbers["mark"] != self._mark),
            f"does not have the decimal {_MARK_NAMES[self._mark]} of {self._mark_origin}; "
            "use one decimal mark, and no thousands separators",
        )


def _without_decimals(column: Column, digits: Indexes, extra: Indexes, cause: str) -> Indexes:
    """The digits less their last `extra`, which must be zeros."""
    if not extra.any():
        return digits
    shorter, lost = np.divmod(digits, _POWERS[extra])
    column.refuse(lost != 0, cause)
    return shorter


class Scale:
    """Turns one column's decimals into whole units of 10**-decimals.

    Unless it is given, `decimals` is the most that any cell has had so far. When it grows, the
    caller multiplies the values that it already has; they are known to fit.
    """

    def __init__(self, decimals: int | None, option: str) -> None:
        self.decimals = decimals or 0
        self._given = decimals is not None
        self._option = option
        self._reason = option
        self._largest = 0
        self._largest_cell = ""

    def units(self, column: Column, numbers: Rows, used: Mask) -> Indexes:
        """The value of each `used` cell, and zero for the others."""
        digits, decimals = numbers["digits"] * used, numbers["decimals"] * used
        if decimals.max() > self.decimals and not self._given:
            self._widen(column, int(decimals.argmax()), int(decimals.max()))
        cause = f"has more decimals than the {self.decimals} of {self._option}"
        digits = _without_decimals(column, digits, np.maximum(decimals - self.decimals, 0), cause)
        missing = np.maximum(self.decimals - decimals, 0)
        too_large = np.abs(digits) > (self._limit() // _POWERS)[missing]
        column.refuse(too_large, f"is {self._too_large()}")
        units: Indexes = digits * _POWERS[missing] * ~too_large
        row = int(np.abs(units).argmax())
        if abs(units[row]) > self._largest:
            self._largest = abs(int(units[row]))
            self._largest_cell = f"{column.quoted(row)} on line {column.block.lines[row]}"
        return units

    def _widen(self, column: Column, row: int, decimals: int) -> None:
        self._largest *= 10 ** (decimals - self.decimals)
        self.decimals = decimals
        self._reason = f"{column.quoted(row)} on line {column.block.lines[row]}"
        if self._largest > self._limit():
            cause = f"makes {self._largest_cell} {self._too_large()}"
            column.refuse_row(row, cause)

    def _limit(self) -> int:
        # A scale of our own choosing must not push a value to where the default rules reject it.
        return LARGEST if self._given or not self.decimals else Rules().max_price

    def _too_large(self) -> str:
        advice = "" if self._given else f"; round the column, or give {self._option}"
        return f"too large when scaled to the {self.decimals} decimals of {self._reason}{advice}"
