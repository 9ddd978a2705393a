"""The interpreted reference's word on one command, from the state of the fast book before it."""

from typing import Any

from twinbook.engines.compiled.codes import EventKind, Op, rule_codes
from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import Rules
from twinbook.engines.reference.compiled.checks import new_order
from twinbook.engines.reference.compiled.commands import execute
from twinbook.engines.reference.compiled.tuples import Events, SymbolLists, Ticker
from twinbook.oracle.shadow.state import SavedBook


def reference_events(state: SavedBook, command: Rows, rules: Rules) -> tuple[int, Events]:
    """Its `ReasonCode` and events. `state` holds the command's symbol alone."""
    (row,), codes = _as_objects(command), rule_codes(rules)
    events: Events = []
    if row.op == Op.CLOCK:  # which never trades
        return 0, events
    market = SymbolLists([], [], Ticker())
    market.ticker.last_trade, market.ticker.has_traded = state.last_trades[row.symbol].item()
    market.ticker.last_queued = len(state.places)
    orders = zip(
        _as_objects(state.places), state.shown.tolist(), state.traded.tolist(), strict=True
    )
    for placed, (place, shown, traded) in enumerate(orders):
        order = new_order(place, codes, placed)
        if place.has_stop:
            market.stops.append(order)
        else:
            hidden = order.qty - shown
            market.book.append(order._replace(hidden=hidden, filled=traded, queued=placed + 1))
    return execute(market, row, codes, len(state.places), state.clock, events), events


def trades_in(events: Events) -> list[tuple[int, int, int, int]]:
    trades = (event for event in events if event.kind == EventKind.TRADE)
    return [(trade.id, trade.maker, trade.price, trade.qty) for trade in trades]


def _as_objects(rows: Any) -> Any:
    """With Python's own integers, which cannot wrap."""
    for values in rows.tolist():
        row = CommandRow()
        vars(row).update(zip(rows.dtype.names, values, strict=True))
        yield row
