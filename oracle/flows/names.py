"""Columns of ids, owners and symbols, which may be numbers or text."""

import re

from twinbook.engines.model import Symbol
from twinbook.engines.rules import LARGEST
from twinbook.oracle.flows.scanning import Form, Indexes
from twinbook.oracle.flows.table import Column, Mask
from twinbook.oracle.flows.text import Text
from twinbook.oracle.flows.units import Names
from twinbook.oracle.flows.words import NO_VALUE, shown

# A data frame writes 12 as 12.0 once its column has an empty cell.
_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]{0,18}))(?:\.0{0,18})?")
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+")
_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f]")
_ABSENT = -LARGEST - 1


def _name_of(text: Text, cell: str) -> int | str:
    if (match := _WHOLE.fullmatch(cell)) and abs(int(match[1])) <= LARGEST:
        return int(match[1])
    if "+" in cell and _ROUNDED.fullmatch(cell):
        raise ValueError("looks rounded by a spreadsheet; export the column as text")
    if not cell.isprintable() and _CONTROL.search(cell):
        raise ValueError("has a control character or a line break in it")
    return text.name(cell)


class NameReader:
    """Gives each id, or each owner, a number that never changes.

    Whole numbers stand for themselves until the first text. From there on, each new name gets the
    next number above all those seen, so no earlier row has to be revised.
    """

    def __init__(self, text: Text) -> None:
        self._text = text
        self._largest = 0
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
                return values, present
        values = column.convert(self._number, _ABSENT)
        present = values != _ABSENT
        return values * present, present

    def _number(self, cell: str) -> int:
        if cell in NO_VALUE:
            return _ABSENT
        name = _name_of(self._text, cell)
        if isinstance(name, int) and (name <= self._largest or not self._numbers):
            self._largest = max(self._largest, name)
            return name
        number = self._numbers.setdefault(name, self._largest + 1 + len(self._numbers))
        if number > LARGEST:
            raise ValueError(f"cannot be numbered, since the column also holds {self._largest}")
        return number


class SymbolReader:
    """Numbers symbols as they first appear. Either every row names one, or none does."""

    def __init__(self, text: Text) -> None:
        self._text = text
        self._numbers: dict[Symbol, int] = {}
        self._by_cell: dict[str, int] = {}

    @property
    def symbols(self) -> list[Symbol]:
        return [0 if symbol == "" else symbol for symbol in self._numbers] or [0]

    def read(self, column: Column) -> Indexes:
        numbers: Indexes = column.convert(self._number, 0)
        if "" in self._numbers and len(self._numbers) > 1:
            column.refuse(numbers != 0, "follows rows whose symbol is empty")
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
            if not cell and self._numbers:
                raise ValueError("is empty")
            symbol = _name_of(self._text, cell)
            self._by_cell[cell] = self._numbers.setdefault(symbol, len(self._numbers))
        return self._by_cell[cell]
