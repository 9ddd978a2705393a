"""What an exchange is given, and what it gives back."""

from collections.abc import Sequence
from enum import IntEnum, StrEnum
from typing import BinaryIO, NamedTuple

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray

from twinbook.engines.compiled.records import I64, Rows
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import LARGEST, Rules

FEE_USER = -1
UNFUNDED = 20
"""An outcome beside those of ReasonCode: the order's owner cannot pay for it."""

EXCHANGE_FAULT_NAMES = (
    "rejects-before-credit",
    "stops-undrained",
    "keeps-price-improvement",
    "keeps-cancelled-funds",
    "keeps-expired-funds",
    "keeps-unfilled-stop-funds",
)

TRADES_HEADER = b"seq,symbol,taker,maker,price,qty\n"
EVENTS_HEADER = b"seq,user_id,asset_id,kind,avail,frozen\n"


class Rounding(StrEnum):
    EXACT = "exact"
    FLOOR_EACH = "floor-each"


class BalanceChange(IntEnum):
    """The kinds of balance event."""

    FREEZE = 0
    RELEASE = 1
    PAY = 2
    RECEIVE = 3
    FEE = 4


@frozen(kw_only=True)
class Market:
    """cost(price, qty) = floor(price * qty / unit) * quote_scale. Fees and margin are per lot."""

    base: int = 1
    quote: int = 2
    unit: int = 1
    base_scale: int = 1
    quote_scale: int = 1
    maker_fee: int = 0
    taker_fee: int = 0
    margin: int = 0
    is_futures: bool = False

    def __attrs_post_init__(self) -> None:
        if min(self.unit, self.base_scale, self.quote_scale) < 1 or self.base == self.quote:
            raise InputError("a market needs two assets, and a unit and scales of 1 or more")
        if not 0 <= self.maker_fee <= self.taker_fee <= LARGEST - self.margin <= LARGEST:
            raise InputError(
                "a market needs 0 <= maker_fee <= taker_fee, and a margin of 0 or more"
            )


class BalanceRow:
    user: I64
    asset: I64
    avail: I64
    frozen: I64


class PositionRow:
    user: I64
    symbol: I64  # an index into the flow's symbols
    qty: I64
    cost_high: I64  # what it paid, in price * qty, held as a budget is
    cost_low: I64


@frozen(eq=False)
class TradingSession:
    """One run's whole input. There is a market for each of the flow's symbols."""

    flow: Flow
    rules: Rules
    markets: Sequence[Market]
    balances: Rows = field(repr=False)
    rounding: Rounding = Rounding.EXACT

    def __attrs_post_init__(self) -> None:
        if self.rules.min_price < 1:
            raise InputError("the exchange needs a min_price of 1 or more")
        for asset in np.unique(self.balances["asset"]).tolist():
            if sum(self.balances["avail"][self.balances["asset"] == asset].tolist()) > LARGEST:
                raise InputError(f"the balances of asset {asset} add up to more than 2^63-1")

    @property
    def symbol_ids(self) -> list[int]:
        """What the trade ledger calls each symbol: its own number, or its index if any is text."""
        symbols = self.flow.symbols
        numbers = [s for s in symbols if isinstance(s, int) and abs(s) <= LARGEST]
        return numbers if len(numbers) == len(symbols) else list(range(len(symbols)))


class Ledgers(NamedTuple):
    trades: BinaryIO
    events: BinaryIO


@frozen(eq=False)
class SessionClose:
    """How a session ended. Rows are sorted, and every account that it could touch has one."""

    reasons: NDArray[np.int8]
    trades: int
    balances: Rows
    positions: Rows
    orders: Rows  # the OrderRows of the final book
    reserves: NDArray[np.int64]  # for each of those that is a spot buy, its reserve price
    waiting: Rows  # the WaitingRows of the final book
    placed_at: NDArray[np.int64]  # for each of those, the step of its place
    stage_seconds: dict[str, float] = field(factory=dict)
