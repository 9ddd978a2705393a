"""Plain order files: a table of orders and amendments, with decimal prices and quantities."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from twinbook.engines.compiled.codes import Op, Tif
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.formats.order_columns import (
    LAYOUT,
    UNSAID,
    UNSUPPORTED,
    VOCABULARIES,
    WordMeaning,
)
from twinbook.engines.formats.pieces import Piece, Reading, rescale
from twinbook.engines.formats.tables.header import find_header
from twinbook.engines.formats.tables.names import SymbolReader
from twinbook.engines.formats.tables.scanning import Form, Indexes
from twinbook.engines.formats.tables.table import Column, CsvTable, Mask, RowBlock
from twinbook.engines.formats.text import Text
from twinbook.engines.formats.words import NO_VALUE
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.terms import PLACE_TERMS, Unit

_OFF = re.compile(r"0*[.,]?0*|false|f|no|n|none", re.IGNORECASE)
_NUMERIC_TERMS = [term for term in PLACE_TERMS if term.titles and term.words]


def recognises(text: Text) -> bool:
    return find_header(text, LAYOUT) is not None


def pieces(text: Text, reading: Reading) -> Iterator[Piece]:
    has_expiries = has_clock = False
    for piece in table_pieces(CsvTable(text, LAYOUT, reading.options.ignore_columns), reading):
        rows = piece.flow.rows
        has_expiries = has_expiries or bool(rows["has_time"].any())
        has_clock = has_clock or (has_expiries and Op.CLOCK in rows["op"])
        yield piece
    if has_expiries and not has_clock:
        text.source.note(None, "no row sets the clock, so no order expires")


def table_pieces(table: CsvTable, reading: Reading) -> Iterator[Piece]:
    reader = _OrderReader(table, reading)
    for block in table.blocks():
        rows = reader.rows_of(block)
        yield Piece(Flow(rows, reader.symbols.symbols), block.lines, reading.decimals)
    reader.finish()


class _OrderReader:
    """Turns blocks into commands."""

    def __init__(self, table: CsvTable, reading: Reading) -> None:
        self.prices, self.quantities = reading.prices, reading.quantities
        self._reading, self._numbers = reading, reading.numbers_in(table)
        self._ids, self._owners = reading.ids, reading.owners
        self.symbols = SymbolReader(table.text)

    def rows_of(self, block: RowBlock) -> Rows:
        rows: Rows = zeroed(CommandRow, len(block))
        terms = _terms(block)
        op = np.where(terms.action == UNSAID, Op.PLACE, terms.action)
        place, clear, clock = op == Op.PLACE, op == Op.CLEAR, op == Op.CLOCK
        of_an_order = ~(clear | clock)
        no_side = place & (terms.side == UNSAID)
        if "side" in block:
            block["side"].refuse(no_side, "is not one of buy, sell")
        block.refuse(no_side, "no side column, and no other column says buy or sell")

        ids, has_id = self._ids.read(block["id"])
        block["id"].refuse(of_an_order & ~has_id, "is not an id")
        rows["id"] = ids * of_an_order
        if "owner" in block:
            owners, has_owner = self._owners.read(block["owner"])
            block["owner"].refuse(
                has_owner & clear, "is on a clear row, which cannot have an owner"
            )
            block["owner"].refuse(
                has_owner & clock, "is on a clock row, which cannot have an owner"
            )
            rows["owner"], rows["has_owner"] = owners, has_owner
        if "symbol" in block:
            rows["symbol"] = self.symbols.read(block["symbol"], ~clock)

        rows["price"], market = self._prices(block, op, terms)
        rows["has_price"] = (place & ~market) | (op == Op.REPLACE) | (op == Op.MOVE)
        rows["qty"] = self._quantities(block, op)
        self._optional_terms(block, rows, place, terms)
        self._clocks(block, rows, clock)
        tif = np.where(terms.tif == UNSAID, np.where(market, Tif.IOC, Tif.GTC), terms.tif)
        lasting = market & rows["has_stop"] & (tif == Tif.GTC)
        block.note(lasting, "a gtc stop with no price is read as a stop market order, which is ioc")
        tif[lasting] = Tif.IOC
        rows["op"], rows["side"], rows["tif"] = op, terms.side * place, tif * place
        rows["post_only"] = place & (terms.post_only > 0)
        special = (terms.market > 0) | (terms.tif > Tif.GTC) | (terms.post_only > 0)
        block.note(special & ~place, "type, tif and flags are ignored: only a new order has them")
        _refuse_unsupported(block)
        block.check()
        return rows

    def finish(self) -> None:
        self._numbers.finish()
        self.symbols.finish()

    def _prices(self, block: RowBlock, op: Indexes, terms: Any) -> tuple[Indexes, Mask]:
        """Each row's price in ticks, and whether it is a market order."""
        column = block["price"]
        numbers = self._numbers.read(column)
        empty, nonzero = numbers["form"] == Form.EMPTY, numbers["digits"] != 0
        place, repriced = op == Op.PLACE, (op == Op.REPLACE) | (op == Op.MOVE)
        # An empty price alone is not enough: it may be a lost cell.
        unpriced = (terms.market == UNSAID) & empty
        immediate = unpriced & (terms.tif > Tif.GTC)
        market = place & ((terms.market > 0) | immediate | (unpriced & (terms.stop > 0)))
        column.refuse(
            place & ~market & empty,
            "is not a number",
            advice="; a market order needs a type column that says market",
        )
        block.note(place & immediate, "an ioc or fok order with no price is read as a market order")
        column.refuse(repriced & empty, "is not a number")
        column.refuse(market & nonzero, "is on a market order, which has no price")
        block.note(
            ~place & ~repriced & nonzero,
            "the price of a cancel or reduce is not read",
        )
        return self.prices.units(column, numbers, (place & ~market) | repriced), market

    def _quantities(self, block: RowBlock, op: Indexes) -> Indexes:
        column = block["qty"]
        numbers = self._numbers.read(column)
        sized = (op == Op.PLACE) | (op == Op.REDUCE) | (op == Op.REPLACE)
        column.refuse(sized & (numbers["form"] == Form.EMPTY), "is not a number")
        block.note(
            ~sized & (numbers["digits"] != 0),
            "the quantity of a cancel or move is not read; use reduce or replace to change it",
        )
        return self.quantities.units(column, numbers, sized)

    def _optional_terms(self, block: RowBlock, rows: Rows, place: Mask, meant: Any) -> None:
        scales = {Unit.TICKS: self.prices, Unit.LOTS: self.quantities}
        for term in _NUMERIC_TERMS:
            # A word such as "iceberg" makes the term of the same name in `WordMeaning` required.
            label, needed = term.label, place & (getattr(meant, term.name, UNSAID) > 0)
            if label not in block:
                block.refuse(needed, f"this kind of order needs a column for its {label}")
                continue
            column, is_set = block[label], _is_set(block[label])
            column.refuse(needed & ~is_set, f"gives no {label}", "; this kind of order needs one")
            block.note(is_set & ~place, f"the {label} is ignored: only a new order has one")
            rows[term.flag] = used = is_set & place
            column, decimals = column.only(used), self._reading.decimals
            if term.unit in scales:
                values = scales[term.unit].units(column, self._numbers.read(column), used)
            else:
                values = self._numbers.whole(column, used)
            rescale(rows, decimals, self._reading.decimals)  # this column may have had more
            rows[term.column] = values

    def _clocks(self, block: RowBlock, rows: Rows, clock: Mask) -> None:
        if "time" not in block:
            return block.refuse(clock, "a clock needs a time column")
        column = block["time"]
        is_filled = column.plain_numbers()["form"] != Form.EMPTY
        block.note(
            is_filled & ~clock,
            "the time is ignored: rows run in the order of the file, and orders expire only "
            "at a row whose action is clock",
        )
        rows["time"] += self._numbers.whole(column.only(clock), clock)
        rows["has_time"] |= clock


def _terms(block: RowBlock) -> Any:
    """`WordMeaning` of arrays: all that the words in each row say."""
    known = np.full((len(WordMeaning._fields), len(block)), UNSAID, np.int8)
    for role, (meanings, choices) in VOCABULARIES.items():
        if role in block:
            column = block[role]
            meant = column.keywords(
                meanings, choices, empty=None if role == "action" else WordMeaning()
            )
            meant = meant.T.astype(np.int8, order="C")
            clash = (meant != known) & (meant != UNSAID) & (known != UNSAID)
            column.refuse(clash.any(axis=0), "disagrees with another column of this row")
            np.maximum(known, meant, out=known)
    return WordMeaning(*known)


def _is_set(column: Column) -> Mask:
    """Exports write 0 or "no" for a term that an order does not have."""
    numbers = column.plain_numbers()
    is_set: Mask = numbers["digits"] != 0
    words = numbers["form"] == Form.OTHER
    is_set[words] = column.convert(
        lambda cell: cell not in NO_VALUE and not _OFF.fullmatch(cell), 0, words
    )
    return is_set


def _refuse_unsupported(block: RowBlock) -> None:
    for role in UNSUPPORTED:
        if role in block:
            block[role].refuse(
                _is_set(block[role]),
                f"would change this command, but an order CSV cannot carry the {role}; "
                "to replay without it, use --ignore-column",
            )
