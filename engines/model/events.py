"""What comes of a command: a reason for rejecting it, or its events."""

from enum import StrEnum
from typing import TypeAlias

from attrs import field, frozen

from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.fields import as_tuple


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
    EXPIRED = "expired"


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
    symbol: Symbol | None = field(default=None, kw_only=True)
    """Given only for an expiry. Every other event is in its command's symbol."""


Event: TypeAlias = Trade | Cancelled


@frozen
class Outcome:
    """What a command did: it was rejected for a `reason`, or accepted with `events` in order."""

    events: tuple[Event, ...] = field(default=(), converter=as_tuple)
    reason: Reason | None = field(default=None, kw_only=True)

    @property
    def accepted(self) -> bool:
        return self.reason is None

    @property
    def trades(self) -> list[Trade]:
        return [event for event in self.events if isinstance(event, Trade)]
