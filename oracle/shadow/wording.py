"""Commands, orders and trades in the logs' own units and names."""

from typing import Any

from attrs import frozen

from twinbook.engines.compiled.codes import SIDES
from twinbook.engines.formats.pieces import Decimals
from twinbook.engines.formats.units import decimal_text
from twinbook.engines.model.commands import Command
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.terms import Term, Unit
from twinbook.oracle.explain.wording import command_words, terms_shown
from twinbook.oracle.shadow.name_table import NameTable
from twinbook.oracle.shadow.symbols import Symbols
from twinbook.oracle.shadow.trades import PARTIES, UNSAID

Plain = dict[str, Any]


@frozen
class LogWording:
    ids: NameTable
    owners: NameTable
    symbols: Symbols
    decimals: Decimals

    def price(self, ticks: int) -> str:
        return decimal_text(ticks, self.decimals.price)

    def qty(self, lots: int) -> str:
        return decimal_text(lots, self.decimals.qty)

    def command(self, row: Any) -> str:
        if row["oversized"]:
            return "a command with a value beyond 64 bits"
        return command_words(_unpacked(row), self._shown)

    def order(self, place: Any, shown: int) -> Plain:
        return {
            "side": str(SIDES[place["side"]]),
            "id": self.ids.name(int(place["id"])),
            "price": self.price(place["price"]) if place["has_price"] else None,
            "qty": self.qty(place["qty"]),
            **({"shown": self.qty(shown)} if shown < place["qty"] else {}),
            **terms_shown(_unpacked(place), self._shown),
        }

    def trade(self, row: Any, fields: list[str], is_expected: bool) -> Plain:
        plain: Plain = {}
        for field in fields:
            value = int(row[field])
            if field in ("price", "qty"):
                plain[field] = decimal_text(value, int(row[f"{field}_decimals"]))
            elif field in PARTIES:
                plain[field] = self.ids.name(value)
            elif field == "side" and value != UNSAID:
                plain[field] = str(SIDES[value])
            elif value != UNSAID:
                label = self.symbols.labels[value] if is_expected else value
                plain[field] = self.symbols.label_texts[label]
        return plain

    def _shown(self, term: Term, value: int) -> Any:
        if term.unit is Unit.ID:
            return (self.owners if term.name == "owner" else self.ids).name(value)
        return {Unit.TICKS: self.price, Unit.LOTS: self.qty}.get(term.unit, int)(value)


def _unpacked(row: Any) -> Command:
    """Without its symbol, which an alert names once."""
    command: Command = Flow(row, [0] * (int(row["symbol"]) + 1)).unpack(row.item())
    return command
