"""An alert as a case: a flow that builds the orders that matter, and then gives the command."""

from collections.abc import Collection, Iterator, Sequence
from itertools import count
from typing import Any

import attrs
import numpy as np

from twinbook.engines.compiled.codes import BUY, Op
from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.commands import Clock, Command, Order, Side, Symbol, TimeInForce
from twinbook.engines.model.events import Event
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import ReplaceQty, Rules
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.making import case_of
from twinbook.oracle.compare.authority import authoritative_answer, twin_outcomes
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.shadow.confirming import trades_in
from twinbook.oracle.shadow.state import SavedBook


def flow_to(
    state: SavedBook,
    command: Rows,
    events: Sequence[Event],
    ids: Collection[int],
    symbol: Symbol,
    rules: Rules,
) -> tuple[Flow, bool]:
    """The flow, and whether it ends in the same trades. Commands cannot build every state.

    It holds only the orders with these `ids` if those are enough, and else all of the symbol's.
    """
    flows = []
    for kept in (state.only(np.isin(state.places["id"], list(ids))), state):
        flows.append(Flow.of(_commands(kept, command, symbol, rules)))
        trades = twin_outcomes(flows[-1], rules)[-1].trades
        if list(map(attrs.astuple, trades)) == trades_in(events):
            return flows[-1], True
    return flows[0], False


def case_for(
    flow: Flow, rules: Rules, kind: str, logged: list[dict[str, Any]], **about: Any
) -> Case:
    """`logged` is the last command's trades, as far as the log says and up to the difference."""
    actual = {"outcome": "unsaid", "events": [{"event": "trade", **trade} for trade in logged]}
    failure = Failure(flow, rules, kind, (), authoritative_answer(flow, rules), actual)
    return attrs.evolve(case_of(failure, {}, minimal=False), **about)


def _commands(state: SavedBook, command: Rows, symbol: Symbol, rules: Rules) -> Iterator[Command]:
    places, last = state.places, command.copy()
    number = int(last["symbol"][0])
    unpack = Flow(last, {number: symbol}).unpack  # type: ignore[arg-type]
    taken = {*places["id"].tolist(), *last["id"].tolist()}
    spare_ids = (id for id in count(1) if id not in taken)

    def hit(side: Side, price: int, qty: int) -> Order:
        id, tif = next(spare_ids), TimeInForce.IOC
        return Order(id=id, side=side.opposite, price=price, qty=qty, tif=tif, symbol=symbol)

    if state.clock and (places["has_time"].any() or last["has_time"][0]):
        yield Clock(state.clock, symbol=symbol)
    price, has_traded = state.last_trades[number].item()
    if has_traded and (places["has_stop"].any() or last["has_stop"][0]):
        yield Order(id=next(spare_ids), side=Side.SELL, price=price, qty=1, symbol=symbol)
        yield hit(Side.SELL, price, 1)

    # Worst price first, so that the head of each level is for a moment the next to trade.
    rank = np.where(places["side"] == BUY, places["price"], -places["price"])
    level = None
    for index in np.lexsort((rank * ~places["has_stop"], places["has_stop"])).tolist():
        order = unpack(places[index].item())
        used = min(order.display or 0, order.qty) - int(state.shown[index])
        if used > 0 and level != order.price and order.stop is None:
            used = order.display - int(state.shown[index])
            yield attrs.evolve(order, qty=order.qty + used)
            yield hit(order.side, order.price, used)
        else:
            yield order
        level = order.price
        is_total = rules.replace_qty == ReplaceQty.TOTAL and last["op"][0] == Op.REPLACE
        if is_total and order.id == last["id"][0]:
            last["qty"] = max(int(last["qty"][0]) - int(state.traded[index]), 0)
    last["oversized"] = 0
    yield unpack(last[0].item())
