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


class IndexEntry:
    id: I64
    placed_on: I64  # a line of the order log, or a line of the snapshot, negated
    amended_on: I64  # the latest such line, or zero
    symbol: I32
    side: I8
    taken: Flag


@inlined
def _slot(entries: Table[IndexEntry], symbol: int, id: int) -> int:
    """That of an order's entry, or else the empty one where it would go."""
    return find_id(entries, len(entries), symbol, id, True)


@kernel
def _find(entries: Table[IndexEntry], symbol: int, id: int) -> int:
    return _slot(entries, symbol, id)


@kernel
def _keep_live(old: Table[IndexEntry], store: Store, new: Table[IndexEntry]) -> None:
    for slot in range(len(old)):
        entry = old[slot]
        if entry.taken and find_order(store, entry.symbol, entry.id) != NIL:
            new[_slot(new, entry.symbol, entry.id)] = entry


@kernel
def _enter(
    entries: Table[IndexEntry],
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
        # A place that leaves nothing must not replace the entry of a resting order with its id.
        stays = command.op == Op.PLACE and left > 0
        if not reasons[step] and (stays or Op.CANCEL <= command.op <= Op.MOVE):
            entry = entries[_slot(entries, command.symbol, command.id)]
            entry.amended_on = 0 if stays else lines[step]
            if stays:
                added += not entry.taken
                entry.taken, entry.id, entry.symbol = True, command.id, command.symbol
                entry.side, entry.placed_on = command.side, lines[step]
        for index in range(first, end if len(trades) else first):
            event = events[index]
            if event.kind == EventKind.TRADE:
                trade, maker = trades[traded], entries[_slot(entries, command.symbol, event.maker)]
                trade.line, trade.step, trade.symbol = lines[step], step, command.symbol
                trade.price, trade.qty = event.price, event.qty
                name_parties(trade, event.id, event.maker, 1 - maker.side)
                traded += 1
    return added


class OrderIndex:
    def __init__(self) -> None:
        self._entries = zeroed(IndexEntry, 1)
        self._used = 0

    def make_room(self, store: Any, commands: int) -> None:
        """Before those commands are played on `store`."""
        if 3 * (self._used + commands) > 2 * len(self._entries):
            self._used = int(store.counters["resting"][0])
            size = 1 << (2 * (self._used + commands) + 1024).bit_length()
            old, self._entries = self._entries, zeroed(IndexEntry, size)
            _keep_live(old, store, self._entries)

    def enter(self, rows: Rows, lines: Indexes, transcript: Transcript, wants_trades: bool) -> Rows:
        """After they are played. Gives their trades, if wanted, with steps that count from 0."""
        reasons, events = transcript.reasons, transcript.events
        count = np.count_nonzero(events["kind"] == EventKind.TRADE) if wants_trades else 0
        trades: Any = zeroed(TradeRow, int(count))
        self._used += _enter(self._entries, rows, lines, reasons, events, trades)
        return np.asarray(trades)

    def lines_of(self, symbol: int, id: int) -> tuple[int, int]:
        """Where an order was placed, and where it was last amended. Zero is not known, or never."""
        entry = self._entries[_find(self._entries, symbol, id)]
        return int(entry["placed_on"]), int(entry["amended_on"])
