"""The CSV form of exchange-core's benchmark flow."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from twinbook.engines.compiled.codes import BUY, SELL, Op, Tif
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.formats import order_columns
from twinbook.engines.formats.pieces import Piece, Reading
from twinbook.engines.formats.tables.decimals import Numbers
from twinbook.engines.formats.tables.header import Layout, find_header
from twinbook.engines.formats.tables.table import CsvTable, RowBlock
from twinbook.engines.formats.text import Text
from twinbook.engines.model.flow import CommandRow, Flow, FlowPacker
from twinbook.engines.model.rules import LARGEST


class _Type(IntEnum):
    GTC = Tif.GTC
    IOC = Tif.IOC
    FOK_BUDGET = Tif.FOK
    NULL = -1


_TITLES = ("phase", "command", "order_id", "symbol", "price", "size", "action", "order_type", "uid")
_LAYOUT = Layout({title: title for title in _TITLES}, required=_TITLES)
_IS_FILL = {"fill": True, "benchmark": False}
_OPS = {f"{op.name.lower()}order": op for op in (Op.PLACE, Op.CANCEL, Op.REDUCE, Op.MOVE)}
_SIDES = {"bid": BUY, "ask": SELL}
_TYPES = {kind.name.lower().replace("_", ""): kind for kind in _Type}


def recognises(text: Text) -> bool:
    # Any order file's header will do, so that a pipe is not read past it in search of ours.
    header = find_header(text, order_columns.LAYOUT)
    roles = _LAYOUT.roles_in(header.keys) if header else set()
    return "phase" in roles and len(roles) >= len(_TITLES) - 1


def pieces(text: Text, reading: Reading) -> Iterator[Piece]:
    table = CsvTable(text, _LAYOUT, reading.options.ignore_columns)
    numbers, symbols = reading.numbers_in(table), FlowPacker()
    for block in table.blocks():
        is_fill = block["phase"].keywords(_IS_FILL, "FILL, BENCHMARK").astype(np.bool_)
        rows = _rows_of(block, numbers, symbols)
        yield Piece(Flow(rows, symbols.symbols), block.lines, is_fill=is_fill)
    numbers.finish()


def _rows_of(block: RowBlock, numbers: Numbers, symbols: FlowPacker) -> Rows:
    op = block["command"].keywords(_OPS, "PLACE_ORDER, CANCEL_ORDER, REDUCE_ORDER, MOVE_ORDER")
    side = block["action"].keywords(_SIDES, "BID, ASK")
    kind = block["order_type"].keywords(_TYPES, "GTC, IOC, FOK_BUDGET, null", empty=_Type.NULL)
    place, always = op == Op.PLACE, np.ones(len(block), np.bool_)
    block["order_type"].refuse(place & (kind == _Type.NULL), "must be GTC, IOC or FOK_BUDGET")
    block["order_type"].refuse(~place & (kind != _Type.NULL), "must be null on this command")

    priced, sized = place | (op == Op.MOVE), place | (op == Op.REDUCE)
    price, size = numbers.whole(block["price"], priced), numbers.whole(block["size"], sized)
    block["price"].refuse(~priced & (price != 0), "must be 0 on this command")
    block["size"].refuse(~sized & (size != 0), "must be 0 on this command")

    rows: Rows = zeroed(CommandRow, len(block))
    budgeted = kind == _Type.FOK_BUDGET
    budget = price * budgeted
    rows["op"], rows["side"], rows["tif"] = op, side * place, kind * place
    rows["id"] = numbers.whole(block["order_id"], always)
    rows["owner"], rows["has_owner"] = numbers.whole(block["uid"], always), True
    rows["symbol"] = _numbered(numbers.whole(block["symbol"], always), symbols)
    rows["price"], rows["has_price"], rows["qty"] = price - budget, priced & ~budgeted, size
    rows["budget_high"], rows["budget_low"] = budget >> 63, budget & LARGEST
    rows["has_budget"] = budgeted
    block.check()
    return rows


def _numbered(ids: Rows, symbols: FlowPacker) -> Rows:
    """Each symbol's number, given in order of first appearance."""
    # Symbols mostly come in runs, and sorting only the runs is much faster.
    starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
    different, firsts, codes = np.unique(ids[starts], return_index=True, return_inverse=True)
    order, numbers = np.argsort(firsts), np.empty_like(different)
    numbers[order] = [symbols.number(symbol) for symbol in different[order].tolist()]
    return np.repeat(numbers[codes], np.diff(starts, append=len(ids)))
