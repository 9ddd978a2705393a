"""What an example is, and the shorthand for writing one. A price always precedes a quantity."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from attrs import frozen

from twinbook.engines.model.commands import Command, Order, Side, Symbol
from twinbook.engines.model.events import Cancelled, Cause, Event, Outcome, Reason, Trade
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.views import RestingOrder, WaitingStop

MARKET = None

Step: TypeAlias = Command | tuple[Command | Reason | Event, ...]
"""A command, then its reason or its events. One that stands alone is accepted with no event."""


@frozen
class Example:
    """Commands for an empty engine, the outcome of each, and what rests or waits at the end."""

    name: str
    rules: Rules
    commands: tuple[Command, ...]
    outcomes: tuple[Outcome, ...]
    resting: tuple[tuple[Symbol, Side, RestingOrder], ...]
    waiting: tuple[tuple[Symbol, Side, WaitingStop], ...]

    @property
    def symbols(self) -> list[Symbol]:
        return list(dict.fromkeys(command.symbol for command in self.commands))

    def orders(self, side: Side, symbol: Symbol = 0) -> list[RestingOrder]:
        """What rests on one side at the end, in the order in which it would trade."""
        return [order for *lane, order in self.resting if lane == [symbol, side]]

    def waiting_stops(self, side: Side, symbol: Symbol = 0) -> list[WaitingStop]:
        """What waits on one side at the end, nearest to firing first."""
        return [stop for *lane, stop in self.waiting if lane == [symbol, side]]


def example(name: str, *steps: Step, book: Sequence[Order], **rules: str | int) -> Example:
    """An example that ends with `book`, which lists each side best first and in queue order.

    There, `display` is what an order now shows, and one with `stop` is still waiting.
    """
    told: list[tuple[Any, ...]] = [step if isinstance(step, tuple) else (step,) for step in steps]
    return Example(
        name,
        Rules().changed(rules),
        tuple(step[0] for step in told),
        tuple(_outcome(step[1:]) for step in told),
        tuple((order.symbol, order.side, _resting(order)) for order in book if order.stop is None),
        tuple(
            (order.symbol, order.side, WaitingStop(order.id, order.stop, order.qty))
            for order in book
            if order.stop is not None
        ),
    )


def _outcome(answer: tuple[Any, ...]) -> Outcome:
    match answer:
        case (Reason() as reason,):
            return Outcome(reason=reason)
        case events:
            return Outcome(events)


def _resting(order: Order) -> RestingOrder:
    if order.price is None:
        raise ValueError(f"a market order cannot rest: {order}")
    hidden = order.qty - (order.display or order.qty)
    return RestingOrder(order.id, order.price, order.qty, order.owner, hidden)


def buy(id: int, price: int | None, qty: int, **terms: Any) -> Order:
    return Order(id=id, side=Side.BUY, price=price, qty=qty, **terms)


def sell(id: int, price: int | None, qty: int, **terms: Any) -> Order:
    return Order(id=id, side=Side.SELL, price=price, qty=qty, **terms)


def traded_at(price: int, *fired: Event) -> tuple[Step, Step]:
    """Two orders that trade inside the spread, and the events of the stops that this fires."""
    return sell(90, price, 1), (buy(91, price, 1), Trade(91, 90, price, 1), *fired)


def reduced(id: int, qty: int) -> Cancelled:
    return Cancelled(id, qty, Cause.REDUCE)


def expired(id: int, qty: int, symbol: Symbol = 0) -> Cancelled:
    return Cancelled(id, qty, Cause.EXPIRED, symbol=symbol)


def unfilled(id: int, qty: int) -> Cancelled:
    return Cancelled(id, qty, Cause.UNFILLED)


def prevented(id: int, qty: int) -> Cancelled:
    """Quantity lost to self-trade prevention."""
    return Cancelled(id, qty, Cause.SELF_TRADE)
