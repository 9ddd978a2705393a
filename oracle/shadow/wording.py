"""Commands, orders and trades in the logs' own units and names."""

from typing import Any

from attrs import frozen

from twinbook.engines.compiled.codes import SIDES, TIFS, Op, Tif
from twinbook.engines.formats.pieces import Decimals
from twinbook.engines.formats.units import decimal_text
from twinbook.engines.model.flow import BUDGET_BASE
from twinbook.oracle.shadow.name_table import NameTable
from twinbook.oracle.shadow.symbols import Symbols
from twinbook.oracle.shadow.trades import PARTIES, UNSAID

Plain = dict[str, Any]

_COMMANDS = {
    Op.PLACE: "place #{id} {side} {qty} {limit}",
    Op.CANCEL: "cancel #{id}",
    Op.REDUCE: "reduce #{id} by {qty}",
    Op.REPLACE: "replace #{id} with {qty} @ {price}",
    Op.MOVE: "move #{id} to {price}",
    Op.CLEAR: "clear",
    Op.CLOCK: "clock to {time}",
}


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
        op, price = Op(row["op"]), self.price(row["price"])
        words = _COMMANDS[op].format(
            id=self.ids.name(int(row["id"])),
            side=SIDES[row["side"]],
            qty=self.qty(row["qty"]),
            price=price,
            limit=f"@ {price}" if row["has_price"] else "at market",
            time=row["time"],
        )
        notes = [str(TIFS[row["tif"]])] * bool(row["tif"] != Tif.GTC)
        notes += ["post-only"] * bool(row["post_only"])
        notes += [f"{name} {value}" for name, value in self._options(row).items()]
        return words if op == Op.CLOCK else ", ".join([words, *notes])

    def order(self, place: Any, shown: int) -> Plain:
        return {
            "side": str(SIDES[place["side"]]),
            "id": self.ids.name(int(place["id"])),
            "price": self.price(place["price"]) if place["has_price"] else None,
            "qty": self.qty(place["qty"]),
            **({"shown": self.qty(shown)} if shown < place["qty"] else {}),
            **self._options(place),
        }

    def trade(self, row: Any, fields: list[str], is_due: bool) -> Plain:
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
                label = self.symbols.labels[value] if is_due else value
                plain[field] = self.symbols.label_texts[label]
        return plain

    def _options(self, row: Any) -> Plain:
        budget = int(row["budget_high"]) * BUDGET_BASE + int(row["budget_low"])
        values = {
            "budget": ("budget", budget),
            "reserve": ("reserve", self.price(row["reserve"])),
            "display": ("display", self.qty(row["display"])),
            "stop": ("stop", self.price(row["stop"])),
            "time": ("expires", int(row["time"])),
            "owner": ("owner", self.owners.name(int(row["owner"]))),
        }
        return dict(named for field, named in values.items() if row[f"has_{field}"])
