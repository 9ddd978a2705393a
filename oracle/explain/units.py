"""Ticks and lots in the units that the engine's author knows."""

from collections.abc import Mapping
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

from attrs import frozen

from twinbook.engines.model.commands import Command
from twinbook.engines.model.terms import Term, Unit
from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.answer import TABLES
from twinbook.oracle.explain.wording import command_words


def _scaled(count: int, *sizes: str) -> str:
    if any("/" in size for size in sizes):
        exact = Fraction(count)
        for size in sizes:
            exact *= Fraction(size)
        return str(exact)
    with localcontext(prec=len(str(count)) + sum(map(len, sizes))):
        value = Decimal(count)
        for size in sizes:
            value *= Decimal(size)
    return f"{value:f}"


@frozen
class EngineUnits:
    tick_size: str = "1"
    lot_size: str = "1"

    @staticmethod
    def of(case: Case) -> "EngineUnits":
        return EngineUnits(case.tick_size, case.lot_size)

    def price(self, ticks: int) -> str:
        return _scaled(ticks, self.tick_size)

    def qty(self, lots: int) -> str:
        return _scaled(lots, self.lot_size)

    def column(self, name: str, value: Any) -> Any:
        """A value of an event or of a row of the book."""
        if name in ("price", "stop") and isinstance(value, int):
            return self.price(value)
        is_qty = name in ("qty", "total", "hidden") and isinstance(value, int)
        return self.qty(value) if is_qty else value

    def answer(self, answer: Mapping[str, Any]) -> Mapping[str, Any]:
        """An answer for display, with its prices and quantities as text."""
        if self == EngineUnits():
            return answer
        return {
            part: [{name: self.column(name, value) for name, value in row.items()} for row in rows]
            if part in ("events", *TABLES)
            else rows
            for part, rows in answer.items()
        }

    def term(self, term: Term, value: int) -> Any:
        if term.unit is Unit.MONEY:
            return _scaled(value, self.tick_size, self.lot_size)
        return {Unit.TICKS: self.price, Unit.LOTS: self.qty}.get(term.unit, int)(value)

    def command(self, command: Command) -> str:
        return command_words(command, self.term)

    @property
    def note(self) -> str:
        """Empty if a tick and a lot are both 1."""
        if Fraction(self.tick_size) == Fraction(self.lot_size) == 1:
            return ""
        return (
            f"Prices and quantities are in the engine's units: a tick is {self.price(1)} and a lot "
            f"is {self.qty(1)}. The case file and the flags count whole ticks and lots."
        )
