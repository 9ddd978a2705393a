"""Runs one command on the reference, starting from the state of the fast book before it."""

from collections.abc import Sequence

import attrs

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.commands import Order
from twinbook.engines.model.events import Event, Outcome, Reason, Trade
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.reference.state import LiveOrder, State, SymbolBook
from twinbook.oracle.shadow.state import SavedBook

_TERMS = attrs.fields_dict(Order).keys() & attrs.fields_dict(LiveOrder).keys()


def reference_outcome(saved: SavedBook, command: Rows, rules: Rules) -> Outcome:
    """`saved` holds the command's symbol alone."""
    if command["op"][0] == Op.CLOCK:  # which never trades
        return Outcome()
    if command["oversized"][0]:  # the row does not hold its values
        return Outcome(reason=Reason.INVALID)
    symbol, symbols = int(command["symbol"][0]), range(len(saved.last_trades))
    price, has_traded = saved.last_trades[symbol].item()
    book = SymbolBook(last_trade=price if has_traded else None)
    rows = zip(
        Flow(saved.places, symbols), saved.shown.tolist(), saved.traded.tolist(), strict=True
    )
    for number, (place, shown, traded) in enumerate(rows):
        assert isinstance(place, Order)
        terms = {name: getattr(place, name) for name in _TERMS}
        order = LiveOrder(placement=number, remaining=place.qty, traded=traded, **terms)
        order.shown = shown if place.stop is None else 0
        book.orders.append(order)
    authority = ReferenceOrderBook(rules)
    authority.state = State({symbol: book}, saved.clock, len(book.orders))
    return authority.submit(Flow(command, symbols)[0])


def trades_in(events: Sequence[Event]) -> list[tuple[int, ...]]:
    return [attrs.astuple(event) for event in events if isinstance(event, Trade)]
