"""Trades in one form, whether expected or logged, and their exact comparison."""

from typing import NamedTuple

from twinbook.engines.compiled.codes import BUY
from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import I8, I32, I64, Table

UNSAID = -1
PARTIES = ("taker", "maker", "buyer", "seller")


class TradeRow:
    """A number is digits / 10**decimals, so a log need not keep to the orders' ticks and lots."""

    line: I64  # in the trade log; of an expected trade, in the order log
    step: I64  # of an expected trade, the count of commands before its own
    taker: I64
    maker: I64
    buyer: I64
    seller: I64
    price: I64
    qty: I64
    symbol: I32  # of an expected trade its book, and of a logged one its label or UNSAID
    price_decimals: I8
    qty_decimals: I8
    side: I8  # the taker's, or UNSAID


class Compared(NamedTuple):
    """Which fields a trade log has, beyond price and quantity."""

    symbol: bool
    taker: bool
    maker: bool
    buyer: bool
    seller: bool
    side: bool

    @property
    def fields(self) -> list[str]:
        return [*(field for field in self._fields if getattr(self, field)), "price", "qty"]

    @property
    def parties(self) -> list[str]:
        return [party for party in PARTIES if getattr(self, party)]

    def left_out(self) -> list[str]:
        has_roles, has_sides = self.taker and self.maker, self.buyer and self.seller
        if has_roles or has_sides:
            missing = ["which order was the taker"] * (not has_roles and not self.side)
        else:
            pair = ("buyer", "seller") if self.buyer or self.seller else ("taker", "maker")
            missing = [f"{party} ids" for party in pair if not getattr(self, party)]
        return missing + ["symbols"] * (not self.symbol)


@inlined
def name_parties(trade: TradeRow, taker: int, maker: int, side: int) -> None:
    trade.taker, trade.maker, trade.side = taker, maker, side
    trade.buyer, trade.seller = (taker, maker) if side == BUY else (maker, taker)


@inlined
def _is_equal(digits: int, decimals: int, other: int, other_decimals: int) -> bool:
    while decimals > other_decimals and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    while other_decimals > decimals and other % 10 == 0:
        other, other_decimals = other // 10, other_decimals - 1
    return digits == other and decimals == other_decimals


@kernel
def agreeing(
    expected: Table[TradeRow], logged: Table[TradeRow], compared: Compared, labels: Table[int]
) -> int:
    """How many trades agree, from the first of each on."""
    count = min(len(expected), len(logged))
    for index in range(count):
        one, other = expected[index], logged[index]
        if (
            (other.symbol != UNSAID and labels[one.symbol] != other.symbol)
            or (compared.taker and one.taker != other.taker)
            or (compared.maker and one.maker != other.maker)
            or (compared.buyer and one.buyer != other.buyer)
            or (compared.seller and one.seller != other.seller)
            or (other.side != UNSAID and one.side != other.side)
            or not _is_equal(one.price, one.price_decimals, other.price, other.price_decimals)
            or not _is_equal(one.qty, one.qty_decimals, other.qty, other.qty_decimals)
        ):
            return index
    return count
