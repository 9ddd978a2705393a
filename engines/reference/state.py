"""What the reference keeps from one command to the next: a plain list of orders for each symbol."""

from attrs import Factory, define

from twinbook.engines.model.commands import Side, Symbol, TimeInForce
from twinbook.engines.model.rules import LARGEST


@define(kw_only=True)
class LiveOrder:
    """An accepted order. A field with no comment is as in the `Order` that placed it."""

    id: int
    side: Side
    price: int | None  # as last replaced; None at market
    placement: int  # its number in the order of placement
    remaining: int  # hidden quantity included
    shown: int = 0  # the part of `remaining` that a taker can trade with; 0 until it rests
    traded: int = 0  # in its whole life, as maker and as taker
    tif: TimeInForce = TimeInForce.GTC
    owner: int | None = None
    post_only: bool = False
    budget: int | None = None
    reserve: int | None = None
    display: int | None = None
    stop: int | None = None  # None once it has fired, so an order with a stop is waiting
    expires: int | None = None
    min_qty: int | None = None  # None once it has matched, since it counts only the first time

    @property
    def limit(self) -> int:
        """The worst price at which it trades. A market order takes any that there can be."""
        if self.price is None:
            return LARGEST if self.side is Side.BUY else -LARGEST
        return self.price


@define
class SymbolBook:
    """The orders of one symbol, both sides, resting and waiting."""

    orders: list[LiveOrder] = Factory(list)  # within a price, earlier here is earlier in the queue
    last_trade: int | None = None  # its price; None until something trades

    def find(self, id: int) -> LiveOrder | None:
        return next((order for order in self.orders if order.id == id), None)

    def resting(self, side: Side) -> list[LiveOrder]:
        return [order for order in self.orders if order.side is side and order.stop is None]

    def waiting(self, side: Side) -> list[LiveOrder]:
        return [order for order in self.orders if order.side is side and order.stop is not None]

    def total(self, side: Side) -> int:
        return sum(order.remaining for order in self.resting(side))

    def makers(self, side: Side, limit: int) -> list[LiveOrder]:
        """The orders that a taker on `side` would meet within `limit`."""
        return [maker for maker in self.resting(side.opposite) if within(side, maker.limit, limit)]

    def remove_finished(self) -> None:
        self.orders = [order for order in self.orders if order.remaining > 0]


@define
class State:
    """All that one command leaves for the next."""

    books: dict[Symbol, SymbolBook] = Factory(dict)
    clock: int = 0  # the present time, for all symbols
    next_placement: int = 0  # above the `placement` of every order in `books`


def within(side: Side, amount: int, limit: int) -> bool:
    """Whether `amount` is at most the limit for a buyer, or at least the limit for a seller."""
    return amount <= limit if side is Side.BUY else amount >= limit
