"""What a book's events leave out about an order: its side, and the lines that made it.

Every order in the book has an entry in a hash table. Those of finished orders stay until the table
is next rebuilt.
"""

from typing import Any

import numpy as np

from twinbook.engines.compiled.codes import EventKind, Op
from twinbook.engines.compiled.hash_table import find_id
from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import I8, I32, I64, Flag, Rows, Table, zeroed
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.store import NIL, Store
from twinbook.engines.formats.tables.scanning import Indexes
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.transcript import EventRow, Transcript
from twinbook.oracle.shadow.trades import TradeRow, name_parties


class Origin:
    id: I64
    placed_on: I64  # a line of the order log, or minus one of the snapshot
    amended_on: I64  # the latest such line, or zero
    symbol: I32
    side: I8
    taken: Flag


@inlined
def _slot(origins: Table[Origin], symbol: int, id: int) -> int:
    """That of an order's entry, or else the empty one where it would go."""
    return find_id(origins, len(origins), symbol, id, True)


@kernel
def _find(origins: Table[Origin], symbol: int, id: int) -> int:
    return _slot(origins, symbol, id)


@kernel
def _keep_live(old: Table[Origin], store: Store, new: Table[Origin]) -> None:
    for slot in range(len(old)):
        origin = old[slot]
        if origin.taken and find_order(store, origin.symbol, origin.id) != NIL:
            new[_slot(new, origin.symbol, origin.id)] = origin


@kernel
def _enter(
    origins: Table[Origin],
    commands: Table[CommandRow],
    lines: Indexes,
    reasons: Table[int],
    events: Table[EventRow],
    trades: Table[TradeRow],
) -> int:
    """Note what was played, and fill `trades` unless it is empty. Gives the new entries' count."""
    added = end = traded = 0
    for step in range(len(commands)):
        command, first, left = commands[step], end, commands[step].qty
        while end < len(events) and events[end].step == step:
            left -= min(events[end].qty, left) if events[end].id == command.id else 0
            end += 1
        # A place that leaves nothing must not hide a namesake that rests.
        stays = command.op == Op.PLACE and left > 0
        if not reasons[step] and (stays or Op.CANCEL <= command.op <= Op.MOVE):
            origin = origins[_slot(origins, command.symbol, command.id)]
            origin.amended_on = 0 if stays else lines[step]
            if stays:
                added += not origin.taken
                origin.taken, origin.id, origin.symbol = True, command.id, command.symbol
                origin.side, origin.placed_on = command.side, lines[step]
        for index in range(first, end if len(trades) else first):
            event = events[index]
            if event.kind == EventKind.TRADE:
                trade, maker = trades[traded], origins[_slot(origins, command.symbol, event.maker)]
                trade.line, trade.step, trade.symbol = lines[step], step, command.symbol
                trade.price, trade.qty = event.price, event.qty
                name_parties(trade, event.id, event.maker, 1 - maker.side)
                traded += 1
    return added


class Ledger:
    def __init__(self) -> None:
        self._origins = zeroed(Origin, 1)
        self._used = 0

    def make_room(self, store: Any, commands: int) -> None:
        """Before those commands are played on `store`."""
        if 3 * (self._used + commands) > 2 * len(self._origins):
            self._used = int(store.counters["resting"][0])
            old = self._origins
            self._origins = zeroed(Origin, 1 << (2 * (self._used + commands) + 1024).bit_length())
            _keep_live(old, store, self._origins)

    def enter(self, rows: Rows, lines: Indexes, said: Transcript, wants_trades: bool) -> Rows:
        """After they are played. Gives their trades, if wanted, with steps that count from 0."""
        count = np.count_nonzero(said.events["kind"] == EventKind.TRADE) if wants_trades else 0
        trades: Any = zeroed(TradeRow, int(count))
        self._used += _enter(self._origins, rows, lines, said.reasons, said.events, trades)
        return np.asarray(trades)

    def lines_of(self, symbol: int, id: int) -> tuple[int, int]:
        """Where an order was placed, and where it was last amended. Zero is not known, or never."""
        origin = self._origins[_find(self._origins, symbol, id)]
        return int(origin["placed_on"]), int(origin["amended_on"])
