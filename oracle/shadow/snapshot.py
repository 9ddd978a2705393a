"""Reading a snapshot: an order CSV whose every row is an order that rests or waits."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from twinbook.engines.compiled.codes import Op, Tif
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.formats.flow_file import joined
from twinbook.engines.formats.order_columns import LAYOUT as ORDERS
from twinbook.engines.formats.order_csv import table_pieces
from twinbook.engines.formats.pieces import Decimals, Reading, rescale
from twinbook.engines.formats.tables.header import Layout, find_header
from twinbook.engines.formats.tables.scanning import Indexes
from twinbook.engines.formats.tables.table import CsvTable
from twinbook.engines.formats.text import Text
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.flow import CommandRow

_REMAINDER = (
    "remaining remaining_qty remaining_quantity remaining_size leaves leaves_qty "
    "open_qty open_quantity open_size"
)
# Beside the remainder, the first quantity and what has filled add nothing.
_WITH_REMAINDER = Layout(
    {role: titles for role, titles in ORDERS.titles.items() if role != "filled quantity"}
    | {"qty": _REMAINDER},
    ORDERS.required,
    {role: titles for role, titles in ORDERS.fallbacks.items() if role != "qty"},
)
_EITHER = attrs.evolve(
    ORDERS, titles={**ORDERS.titles, "qty": f"{ORDERS.titles['qty']} {_REMAINDER}"}
)


class Snapshot(NamedTuple):
    name: str
    rows: Rows  # places, in queue order within each price
    lines: Indexes
    decimals: Decimals
    symbols: Sequence[Symbol]
    names_symbols: bool


def read_snapshot(text: Text, reading: Reading) -> Snapshot:
    header = find_header(text, _EITHER)
    has_remainder = header and _WITH_REMAINDER.matches("qty", header.keys)
    layout = _WITH_REMAINDER if has_remainder else ORDERS
    table = CsvTable(text, layout, reading.options.ignore_columns, may_be_bare=True)
    pieces = list(table_pieces(table, reading))
    for piece in pieces:
        rescale(piece.flow.rows, piece.decimals, reading.decimals)
    rows = joined([zeroed(CommandRow, 0), *(piece.flow.rows for piece in pieces)])
    lines = joined([np.zeros(0, np.int64), *(piece.lines for piece in pieces)])
    cannot_rest = (rows["op"] != Op.PLACE) | ((rows["tif"] != Tif.GTC) & ~rows["has_stop"])
    if cannot_rest.any():
        cause = "a snapshot holds only orders that rest, and stops that wait"
        raise text.source.error(lines[cannot_rest.argmax()], cause)
    symbols = pieces[-1].flow.symbols if pieces else []
    names_symbols = "symbol" in table.columns and list(symbols) != [0]
    return Snapshot(text.source.name, rows, lines, reading.decimals, symbols, names_symbols)
