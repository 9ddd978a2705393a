"""The fast ledger: freeze, settle, release.

Invariant: only a freeze lowers an available balance. So a freeze that succeeds while earlier
commands are still unsettled would also have succeeded after them.
"""

from twinbook.engines.compiled.codes import BUY, Op, ReplaceQtyCode
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import I32, I64
from twinbook.engines.exchange.accounts import Accounts, Hold, MarketRow
from twinbook.engines.exchange.model import BalanceChange
from twinbook.engines.exchange.rings import Ring, claim
from twinbook.engines.fast.machine import add_product
from twinbook.engines.fast.pro_rata import wide_quotient
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST

TOO_MUCH = -1
"""An amount that no balance can hold."""

MOST_EVENTS_PER_UPDATE = 8


class BalanceEvent:
    seq: I64
    avail: I64
    frozen: I64
    account: I32
    entry: I32


@inlined
def _sum_of_products(first: int, by_first: int, second: int, by_second: int) -> int:
    high, low = add_product(0, 0, first, by_first)
    high, low = add_product(min(high, 1), low, second, by_second)
    return TOO_MUCH if high != 0 or first == TOO_MUCH else low


@subroutine
def _priced(market: MarketRow, high: int, low: int, fee_lots: int) -> int:
    """The cost of a value in price * qty, and the taker's fee on so many lots."""
    units = wide_quotient(high, low, market.unit) if high < market.unit else TOO_MUCH
    return _sum_of_products(units, market.quote_scale, market.taker_fee, fee_lots)


@inlined
def _cost(market: MarketRow, price: int, qty: int, fee_lots: int) -> int:
    high, low = add_product(0, 0, price, qty)
    return _priced(market, high, low, fee_lots)


@inlined
def is_spot_buy(market: MarketRow, side: int) -> bool:
    return side == BUY and not market.is_futures


@subroutine
def need(market: MarketRow, side: int, reserve: int, qty: int) -> int:
    if is_spot_buy(market, side):
        return _cost(market, reserve, qty, qty)
    per_lot = market.margin + market.taker_fee if market.is_futures else market.base_scale
    return _sum_of_products(per_lot, qty, 0, 0)


@inlined
def reserve_of(place: CommandRow) -> int:
    """A spot buy that names no reserve has its price as one."""
    return place.reserve if place.has_reserve else place.price


@inlined
def need_of_order(market: MarketRow, command: CommandRow) -> int:
    if command.has_price or not is_spot_buy(market, command.side):
        return need(market, command.side, reserve_of(command), command.qty)
    if not command.has_budget:
        return TOO_MUCH
    if command.budget_high < 0:  # a negative budget pays for nothing but the fees
        return _priced(market, 0, 0, command.qty)
    return _priced(market, command.budget_high, command.budget_low, command.qty)


@inlined
def remainder_of(funds: Accounts, hold: Hold, command: CommandRow) -> int:
    if command.op != Op.REPLACE:
        return hold.left
    return command.qty - (hold.traded if funds.rules.replace_qty == ReplaceQtyCode.TOTAL else 0)


@inlined
def paying_account(funds: Accounts, trader: int, side: int) -> int:
    """In a futures market both of a trader's accounts are the quote one."""
    accounts = funds.traders[trader]
    return accounts.quote_account if side == BUY else accounts.base_account


@inlined
def move_funds(funds: Accounts, account: int, avail: int, frozen: int) -> None:
    funds.balances[account].avail += avail
    funds.balances[account].frozen += frozen


@inlined
def write_entry(
    out: Ring, seq: int, account: int, entry: BalanceChange, avail: int, frozen: int
) -> None:
    if avail != 0 or frozen != 0:
        event = claim(out)
        event.seq, event.account, event.entry = seq, account, entry.value
        event.avail, event.frozen = avail, frozen


@inlined
def _post(
    funds: Accounts, out: Ring, seq: int, account: int, kind: BalanceChange, avail: int, frozen: int
) -> None:
    move_funds(funds, account, avail, frozen)
    write_entry(out, seq, account, kind, avail, frozen)


@subroutine
def _release_surplus(funds: Accounts, out: Ring, seq: int, hold: Hold, floor_each: int) -> None:
    """Release what a smaller order no longer needs. Under floor-each, a buy gets `floor_each`."""
    market = funds.markets[hold.symbol]
    if is_spot_buy(market, hold.side) and hold.reserve == 0:
        # A budget is for the order as a whole, so a stop that is reduced gets back only fees.
        amount = hold.frozen if hold.left == 0 else floor_each
    elif is_spot_buy(market, hold.side) and funds.floors_each:
        amount = floor_each
    else:
        amount = hold.frozen - need(market, hold.side, hold.reserve, hold.left)
    hold.frozen -= amount
    account = paying_account(funds, hold.trader, hold.side)
    _post(funds, out, seq, account, BalanceChange.RELEASE, amount, -amount)


@subroutine
def shrink(funds: Accounts, out: Ring, seq: int, hold: Hold, qty: int) -> None:
    hold.left -= qty
    unneeded = need(funds.markets[hold.symbol], hold.side, hold.reserve, qty)
    _release_surplus(funds, out, seq, hold, unneeded)


@inlined
def _move_position(funds: Accounts, hold: Hold, price: int, qty: int) -> None:
    position, lots = funds.positions[hold.trader], qty if hold.side == BUY else -qty
    # Margin passes from the order to the position, or from a position that shrinks back to it.
    growth = abs(position.qty + lots) - abs(position.qty)
    hold.frozen -= growth * funds.markets[hold.symbol].margin
    position.qty += lots
    position.cost_high, position.cost_low = add_product(
        position.cost_high, position.cost_low, price, lots
    )


@subroutine
def fill(funds: Accounts, out: Ring, seq: int, hold: Hold, price: int, qty: int, rate: int) -> None:
    """One party's side of a trade, at its fee rate."""
    market, accounts = funds.markets[hold.symbol], funds.traders[hold.trader]
    hold.left -= qty
    hold.traded += min(qty, LARGEST - hold.traded)
    fee, unspent = _sum_of_products(rate, qty, 0, 0), 0
    if market.is_futures:
        paid, account, received = fee, accounts.quote_account, 0
        _move_position(funds, hold, price, qty)
    elif hold.side == BUY:
        paid, account = _cost(market, price, qty, 0) + fee, accounts.base_account
        received = qty * market.base_scale
        unspent = _cost(market, max(hold.reserve - price, 0), qty, qty) - fee
    else:
        proceeds = _cost(market, price, qty, 0)
        fee = proceeds if fee == TOO_MUCH else min(fee, proceeds)
        paid, account, received = qty * market.base_scale, accounts.quote_account, proceeds - fee
    hold.frozen -= paid
    payer = paying_account(funds, hold.trader, hold.side)
    _post(funds, out, seq, payer, BalanceChange.PAY, 0, -paid)
    _post(funds, out, seq, account, BalanceChange.RECEIVE, received, 0)
    _release_surplus(funds, out, seq, hold, unspent)
    _post(funds, out, seq, market.fee_account, BalanceChange.FEE, fee, 0)
