"""Columns of ids, owners and symbols, which may be numbers or text."""

import re
from functools import partial

import numpy as np

from twinbook.engines.formats.tables.scanning import Form, Indexes
from twinbook.engines.formats.tables.table import Column, Mask
from twinbook.engines.formats.text import Text
from twinbook.engines.formats.units import Names
from twinbook.engines.formats.words import NO_VALUE, shown
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.rules import LARGEST

# A data frame writes 12 as 12.0 once its column has an empty cell. But 12.000 may be 12000.
_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]{0,18}))(?:[.,](?!000$)0{0,18})?")
_EXPONENT = re.compile(r"([0-9])(?:[.,]([0-9]+))?[eE]\+([0-9]{1,3})")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|#+)")
_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f]")
_NO_SYMBOL = NO_VALUE - {"NA"}  # which is a ticker
ABSENT = -LARGEST - 1


def name_of(text: Text, cell: str) -> int | str:
    if "+" in cell and (match := _EXPONENT.fullmatch(cell)):
        digits, length = match[1] + (match[2] or ""), int(match[3]) + 1
        if len(digits) < length or digits[length:].strip("0"):
            raise ValueError("looks rounded by a spreadsheet; export the column as text")
        cell = digits[:length]
    if (match := _WHOLE.fullmatch(cell)) and abs(int(match[1])) <= LARGEST:
        return int(match[1])
    if "#" in cell and _SPREADSHEET_ERROR.fullmatch(cell):
        raise ValueError("is a spreadsheet's error value")
    if not cell.isprintable() and _CONTROL.search(cell):
        raise ValueError("has a control character or a line break in it")
    return text.name(cell)


def _note_mix(column: Column, first_text: int | str) -> None:
    """Text among numbers is legal, but may well be a typing error."""
    remark = f"{column.title} holds both numbers and text, such as {shown(first_text)}"
    column.block.table.source.note(None, remark)


class NameReader:
    """Gives each id, or each owner, a number that never changes.

    Whole numbers stand for themselves until the first text. From there on, each new name gets the
    next number above all those seen, so no earlier row has to be revised.
    """

    def __init__(self) -> None:
        self._largest = 0
        self._has_whole_numbers = False
        self._numbers: dict[int | str, int] = {}

    @property
    def names(self) -> Names:
        return Names(self._largest + 1, tuple(self._numbers))

    def read(self, column: Column) -> tuple[Indexes, Mask]:
        """Each cell's number, or zero, and whether it has one."""
        numbers = column.plain_numbers()
        values, present = numbers["digits"], numbers["form"] != Form.EMPTY
        if not self._numbers:
            unusual = (numbers["form"] == Form.OTHER) | numbers["padded"] | (numbers["mark"] != 0)
            if not unusual.any():
                self._largest = max(self._largest, int(values.max()))
                self._has_whole_numbers |= bool(present.any())
                return values, present
        values = column.convert(partial(self._number, column.block.table.text), ABSENT)
        present = values != ABSENT
        if self._has_whole_numbers and self._numbers:
            _note_mix(column, next(iter(self._numbers)))
        return values * present, present

    def _number(self, text: Text, cell: str) -> int:
        if cell in NO_VALUE:
            return ABSENT
        name = name_of(text, cell)
        if isinstance(name, int):
            self._has_whole_numbers = True
            if name <= self._largest or not self._numbers:
                self._largest = max(self._largest, name)
                return name
        number = self._numbers.setdefault(name, self._largest + 1 + len(self._numbers))
        if number > LARGEST:
            raise ValueError(
                f"needs a number above {self._largest}, the largest in its column, and none is "
                "left in 64 bits"
            )
        return number


class SymbolReader:
    """Numbers symbols as they first appear. Either every row names one, or none does."""

    def __init__(self, text: Text) -> None:
        self._text = text
        self._numbers: dict[Symbol, int] = {}
        self._by_cell: dict[str, int] = {}
        self._first_of_type: dict[type, Symbol] = {}

    @property
    def symbols(self) -> list[Symbol]:
        return [0 if symbol == "" else symbol for symbol in self._numbers] or [0]

    def read(self, column: Column, rows: Mask) -> Indexes:
        """The number of the symbol in each of `rows`, and zero in the others."""
        numbers = np.zeros(len(rows), np.int64)
        numbers[rows] = column.convert(self._number, 0, rows)
        if "" in self._numbers and len(self._numbers) > 1:
            column.refuse(numbers != 0, "follows rows whose symbol is empty")
        elif "" in self._numbers:
            self._text.source.note(None, f"{column.title} is empty, so all rows share one book")
        if len(self._first_of_type) > 1:
            _note_mix(column, self._first_of_type[str])
        return numbers

    def finish(self) -> None:
        """At the end of the table: point out symbols that may have been meant as one."""
        spellings: dict[str, Symbol] = {}
        for symbol in self._numbers:
            other = spellings.setdefault(str(symbol).casefold(), symbol)
            if other != symbol:
                remark = f"symbols {shown(other)} and {shown(symbol)} have separate books"
                return self._text.source.note(None, remark)

    def _number(self, cell: str) -> int:
        if cell not in self._by_cell:
            symbol = "" if cell in _NO_SYMBOL else name_of(self._text, cell)
            if symbol == "" and self._numbers.keys() - {""}:
                raise ValueError("names no symbol, though earlier rows do")
            self._first_of_type.setdefault(type(symbol), symbol)
            self._by_cell[cell] = self._numbers.setdefault(symbol, len(self._numbers))
        return self._by_cell[cell]
