"""The commands of the rulebook.

Only types are checked here. A value out of range is a legal command that an engine must reject.
"""

from enum import StrEnum
from typing import TypeAlias

from attrs import Factory, field, frozen

from twinbook.engines.model.fields import checked

Symbol: TypeAlias = int | str


class Side(StrEnum):
    BUY = "buy"
    SELL = "sell"

    @property
    def opposite(self) -> "Side":
        return Side.SELL if self is Side.BUY else Side.BUY


class TimeInForce(StrEnum):
    GTC = "gtc"
    IOC = "ioc"
    FOK = "fok"


def _usual_tif(order: "Order") -> TimeInForce:
    return TimeInForce.IOC if order.price is None else TimeInForce.GTC


@frozen(kw_only=True, field_transformer=checked)
class Order:
    """Place an order: match it, then rest or cancel what is left. With no price, at market.

    With `display` it is an iceberg, with `stop` it first waits for a trade at that price, and with
    `expires` it lasts until the clock reaches that time. With `min_qty` it trades at least that
    much when it first matches, or nothing.
    """

    id: int
    side: Side
    price: int | None = None
    qty: int
    tif: TimeInForce = Factory(_usual_tif, takes_self=True)
    owner: int | None = None
    post_only: bool = False
    budget: int | None = None
    reserve: int | None = None
    display: int | None = None
    stop: int | None = None
    expires: int | None = None
    min_qty: int | None = None
    symbol: Symbol = 0


@frozen(field_transformer=checked)
class _Amendment:
    id: int
    owner: int | None = field(default=None, kw_only=True)
    symbol: Symbol = field(default=0, kw_only=True)


@frozen(field_transformer=checked)
class Cancel(_Amendment):
    """Remove a resting order."""


@frozen(field_transformer=checked)
class Reduce(_Amendment):
    """Take `qty` off a resting order, which keeps its place."""

    qty: int


@frozen(field_transformer=checked)
class Replace(_Amendment):
    """Give a resting order a new price and quantity. It may trade, as taker."""

    price: int
    qty: int


@frozen(field_transformer=checked)
class Move(_Amendment):
    """A replace that leaves the remaining quantity as it is."""

    price: int


@frozen(kw_only=True, field_transformer=checked)
class Clear:
    """Remove every order of the symbol."""

    symbol: Symbol = 0


@frozen(field_transformer=checked)
class Clock:
    """Set the clock, and cancel what has expired. It serves all symbols, whichever it carries."""

    time: int
    symbol: Symbol = field(default=0, kw_only=True)


Command: TypeAlias = Order | Cancel | Reduce | Replace | Move | Clear | Clock
