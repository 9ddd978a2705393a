"""The fast ledger's tables. Every account that a session can touch is numbered before it starts."""

from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import Op, RuleCodes, rule_codes
from twinbook.engines.compiled.hash_table import find_id
from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import I8, I32, I64, Flag, Rows, Table, picked, zeroed
from twinbook.engines.exchange.model import (
    FEE_USER,
    BalanceRow,
    PositionRow,
    Rounding,
    TradingSession,
)
from twinbook.engines.model.transcript import WaitingRow

NOBODY = -1


class MarketRow:
    base: I64
    quote: I64
    unit: I64
    base_scale: I64
    quote_scale: I64
    maker_fee: I64
    taker_fee: I64
    margin: I64
    is_futures: Flag
    fee_account: I32


class Trader:
    """One user in one symbol."""

    base_account: I32
    quote_account: I32


class Hold:
    """An accepted order, and what is frozen for it."""

    id: I64
    left: I64
    frozen: I64
    reserve: I64  # read only for a spot buy, and zero if that has no limit
    traded: I64
    trader: I32
    symbol: I32
    placed_at: I32  # the index of the command that placed it
    side: I8
    taken: Flag


class Accounts(NamedTuple):
    rules: RuleCodes
    floors_each: bool
    markets: Table[MarketRow]
    balances: Table[BalanceRow]
    traders: Table[Trader]
    positions: Table[PositionRow]  # one for each trader
    holds: Table[Hold]  # a hash table, and one more for an order that cannot rest


@inlined
def hold_of(funds: Accounts, symbol: int, id: int) -> int:
    """Where this order's hold is, or would go."""
    return find_id(funds.holds, len(funds.holds) - 1, symbol, id, True)


@kernel
def find_placements(funds: Accounts, stops: Table[WaitingRow], steps: NDArray[np.int64]) -> None:
    for index in range(len(stops)):
        stop = stops[index]
        steps[index] = funds.holds[hold_of(funds, stop.lane // 2, stop.id)].placed_at


class Pairs:
    """The distinct pairs of two columns, in order, and the number of any such pair."""

    def __init__(self, firsts: NDArray[np.int64], seconds: NDArray[np.int64]) -> None:
        self._firsts, self._seconds = np.unique(firsts), np.unique(seconds)
        self._given = self._key(firsts, seconds)
        self._keys = np.unique(self._given)
        first, second = np.divmod(self._keys, max(1, len(self._seconds)))
        self.firsts, self.seconds = self._firsts[first], self._seconds[second]

    def _key(self, firsts: Any, seconds: Any) -> Any:
        ranks = np.searchsorted(self._firsts, firsts), np.searchsorted(self._seconds, seconds)
        return ranks[0] * len(self._seconds) + ranks[1]

    def number(self, firsts: Any, seconds: Any) -> Any:
        return np.searchsorted(self._keys, self._key(firsts, seconds))

    def numbers_of_given(self) -> Any:
        return np.searchsorted(self._keys, self._given)


def market_rows(session: TradingSession) -> Rows:
    rows: Rows = zeroed(MarketRow, len(session.markets))
    for name in attrs.fields_dict(type(session.markets[0])):
        rows[name] = [getattr(market, name) for market in session.markets]
    return rows


def open_accounts(session: TradingSession) -> tuple[Any, NDArray[np.int32]]:
    """The tables, and for each command the trader who places it, or NOBODY."""
    rows, markets, given = session.flow.rows, market_rows(session), session.balances
    is_place = rows["op"] == Op.PLACE
    owned = is_place & rows["has_owner"] & (rows["owner"] >= 0) & (rows["oversized"] == 0)
    owners, symbols = rows["owner"][owned], rows["symbol"][owned]
    who = Pairs(owners, symbols)
    trader_of = np.full(len(rows), NOBODY, np.int32)
    trader_of[owned] = who.numbers_of_given()

    theirs = picked(markets, who.seconds)
    bases = np.where(theirs["is_futures"], theirs["quote"], theirs["base"])
    collectors = np.full(len(markets), FEE_USER)
    accounts = Pairs(
        np.concatenate([given["user"], who.firsts, who.firsts, collectors]),
        np.concatenate([given["asset"], bases, theirs["quote"], markets["quote"]]),
    )
    balances = zeroed(BalanceRow, len(accounts.firsts))
    balances["user"], balances["asset"] = accounts.firsts, accounts.seconds
    balances["avail"][accounts.number(given["user"], given["asset"])] = given["avail"]
    markets["fee_account"] = accounts.number(collectors, markets["quote"])
    traders, positions = zeroed(Trader, len(bases)), zeroed(PositionRow, len(bases))
    traders["base_account"] = accounts.number(who.firsts, bases)
    traders["quote_account"] = accounts.number(who.firsts, theirs["quote"])
    positions["user"], positions["symbol"] = who.firsts, who.seconds
    holds = zeroed(Hold, max(64, 1 << (3 * int(is_place.sum()) // 2).bit_length()) + 1)
    floors_each = session.rounding is Rounding.FLOOR_EACH
    rules = rule_codes(session.rules)
    return Accounts(rules, floors_each, markets, balances, traders, positions, holds), trader_of
