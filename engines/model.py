"""The words of the rulebook: commands, the events they cause, and views of a book.

Only types are checked here. A value out of range is a legal command that an engine must reject.
"""

import operator
from enum import StrEnum
from typing import Any, TypeAlias

from attrs import Converter, Factory, field, frozen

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


class Reason(StrEnum):
    """Why a command was rejected."""

    INVALID = "invalid"
    DUPLICATE_ID = "duplicate_id"
    UNKNOWN_ORDER = "unknown_order"
    OVER_RESERVE = "over_reserve"
    WOULD_CROSS = "would_cross"


class Cause(StrEnum):
    """Why a quantity left untraded."""

    CANCEL = "cancel"
    REDUCE = "reduce"
    REPLACE = "replace"
    CLEAR = "clear"
    SELF_TRADE = "self_trade"
    UNFILLED = "unfilled"


def _to_whole(value: Any, attribute: Any) -> int:
    if type(value) is int:
        return value
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{attribute.name} must be a whole number, not {value!r}")
    return operator.index(value)


def _to_whole_or_none(value: Any, attribute: Any) -> int | None:
    return None if value is None else _to_whole(value, attribute)


def _to_symbol(value: Any) -> Symbol:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"symbol must be a whole number or text, not {value!r}")
    return operator.index(value)


def _to_flag(value: Any, attribute: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{attribute.name} must be true or false, not {value!r}")
    return value


def one_of(choices: type[StrEnum]) -> Any:
    """An attrs converter that takes a member of `choices` or its text."""

    def convert(value: Any, attribute: Any) -> StrEnum:
        try:
            return choices(value)
        except ValueError:
            raise ValueError(
                f"{attribute.name} must be one of {', '.join(choices)}, not {value!r}"
            ) from None

    return Converter(convert, takes_field=True)


WHOLE: Any = Converter(_to_whole, takes_field=True)
_OPTIONAL: Any = Converter(_to_whole_or_none, takes_field=True)
_FLAG: Any = Converter(_to_flag, takes_field=True)


def _usual_tif(order: "Order") -> TimeInForce:
    return TimeInForce.IOC if order.price is None else TimeInForce.GTC


@frozen(kw_only=True)
class Order:
    """Place an order: match it, then rest or cancel what is left. With no price, at market."""

    id: int = field(converter=WHOLE)
    side: Side = field(converter=one_of(Side))
    price: int | None = field(default=None, converter=_OPTIONAL)
    qty: int = field(converter=WHOLE)
    tif: TimeInForce = field(
        default=Factory(_usual_tif, takes_self=True), converter=one_of(TimeInForce)
    )
    owner: int | None = field(default=None, converter=_OPTIONAL)
    post_only: bool = field(default=False, converter=_FLAG)
    budget: int | None = field(default=None, converter=_OPTIONAL)
    reserve: int | None = field(default=None, converter=_OPTIONAL)
    symbol: Symbol = field(default=0, converter=_to_symbol)


@frozen
class _Amendment:
    id: int = field(converter=WHOLE)
    owner: int | None = field(default=None, converter=_OPTIONAL, kw_only=True)
    symbol: Symbol = field(default=0, converter=_to_symbol, kw_only=True)


@frozen
class Cancel(_Amendment):
    """Remove a resting order."""


@frozen
class Reduce(_Amendment):
    """Take `qty` off a resting order, which keeps its place."""

    qty: int = field(converter=WHOLE)


@frozen
class Replace(_Amendment):
    """Give a resting order a new price and quantity. It may trade, as taker."""

    price: int = field(converter=WHOLE)
    qty: int = field(converter=WHOLE)


@frozen
class Move(_Amendment):
    """A replace that leaves the remaining quantity as it is."""

    price: int = field(converter=WHOLE)


@frozen(kw_only=True)
class Clear:
    """Remove every order of the symbol."""

    symbol: Symbol = field(default=0, converter=_to_symbol)


Command: TypeAlias = Order | Cancel | Reduce | Replace | Move | Clear


@frozen
class Trade:
    taker: int
    maker: int
    price: int
    qty: int


@frozen
class Cancelled:
    id: int
    qty: int
    cause: Cause


Event: TypeAlias = Trade | Cancelled


@frozen
class Outcome:
    """What a command did: it was rejected for a `reason`, or accepted with `events` in order."""

    events: tuple[Event, ...] = field(default=(), converter=tuple)
    reason: Reason | None = field(default=None, kw_only=True)

    @property
    def accepted(self) -> bool:
        return self.reason is None

    @property
    def trades(self) -> list[Trade]:
        return [event for event in self.events if isinstance(event, Trade)]


@frozen
class RestingOrder:
    id: int
    price: int
    qty: int
    owner: int | None = None


@frozen
class Level:
    price: int
    total: int
    count: int


@frozen
class SideTotal:
    total: int
    count: int
