"""Reading a trade log, a block at a time."""

from collections.abc import Iterator

from twinbook.engines.compiled.codes import BUY, SELL
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.formats.order_columns import LAYOUT as ORDERS
from twinbook.engines.formats.pieces import Reading
from twinbook.engines.formats.tables.header import Layout
from twinbook.engines.formats.tables.names import name_of
from twinbook.engines.formats.tables.scanning import Form
from twinbook.engines.formats.tables.table import CsvTable, RowBlock
from twinbook.engines.formats.text import Text
from twinbook.oracle.shadow.symbols import Symbols
from twinbook.oracle.shadow.trades import UNSAID, Compared, TradeRow

_PARTIES = {
    "taker": "taker aggressor aggressive incoming active",
    "maker": "maker passive resting",
    "buyer": "buyer buy bid",
    "seller": "seller sell ask offer",
}
_SIDES = {"buy": BUY, "bid": BUY, "b": BUY, "sell": SELL, "ask": SELL, "offer": SELL, "s": SELL}


def _titles(words: str, *endings: str) -> str:
    return " ".join(f"{word}{ending}" for word in words.split() for ending in endings)


_LAYOUT = Layout(
    {
        "price": _titles("trade exec execution fill last match deal", "_price", "_px"),
        "qty": _titles(
            "trade traded exec executed fill filled last match matched deal",
            *("_qty", "_quantity", "_size", "_volume"),
        ),
        # Beside a title that says "order", a bare `buyer` or `taker_id` is a user.
        **{
            role: _titles(words, "_order_id", "_order", "_oid", "_order_no", "_order_ref")
            for role, words in _PARTIES.items()
        },
        "symbol": ORDERS.titles["symbol"],
        # A bare `side` is the taker's on some venues and the maker's on others.
        "side": "taker_side aggressor_side aggressive_side",
    },
    required=("price", "qty"),
    fallbacks={
        "price": "price px prc rate",
        "qty": "qty quantity size",
        **{role: f"{role} {_titles(words, '_id')}" for role, words in _PARTIES.items()},
        "symbol": ORDERS.fallbacks["symbol"],
    },
    last_resorts={"qty": ORDERS.fallbacks["qty"]},
)


class TradeLog:
    def __init__(self, text: Text, reading: Reading, symbols: Symbols) -> None:
        self._table = CsvTable(text, _LAYOUT, reading.options.ignore_columns, may_be_bare=True)
        self._numbers = reading.numbers_in(self._table)
        self._ids, self._symbols = reading.ids, symbols
        self.compared = Compared(*(role in self._table.columns for role in Compared._fields))
        self.last_line = self._table.header.line

    def pieces(self) -> Iterator[Rows]:
        """A `TradeRow` for each row."""
        for block in self._table.blocks():
            trades = self._trades_of(block)
            self.last_line = int(block.lines[-1])
            yield trades
        self._numbers.finish()

    def _trades_of(self, block: RowBlock) -> Rows:
        trades: Rows = zeroed(TradeRow, len(block))
        trades["line"], trades["side"], trades["symbol"] = block.lines, UNSAID, UNSAID
        for role in ("price", "qty"):
            numbers = self._numbers.read(block[role])
            block[role].refuse(numbers["form"] == Form.EMPTY, "is not a number")
            trades[role], trades[f"{role}_decimals"] = numbers["digits"], numbers["decimals"]
        for role in filter(block.__contains__, _PARTIES):
            trades[role], has_id = self._ids.read(block[role])
            advice = "; to compare without this column, use --ignore-column"
            block[role].refuse(~has_id, "is not an id", advice)
        if "side" in block:
            trades["side"] = block["side"].keywords(_SIDES, "buy, sell", empty=UNSAID)
        if "symbol" in block:
            trades["symbol"] = block["symbol"].convert(self._label, 0)
        for role in filter(block.__contains__, ("side", "symbol")):
            block.note(trades[role] == UNSAID, f"an empty {role} is not compared")
        block.check()
        return trades

    def _label(self, cell: str) -> int:
        return self._symbols.label(name_of(self._table.text, cell)) if cell else UNSAID
