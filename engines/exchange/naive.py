"""The exchange, too simple to be wrong: the plain reference, dicts and unbounded integers."""

import itertools
from collections import defaultdict
from typing import Any

import attrs
import numpy as np
from attrs import define

from twinbook.engines.compiled.codes import NO_OWNER, REASONS, SIDES
from twinbook.engines.compiled.records import dtype_of
from twinbook.engines.exchange.model import (
    EVENTS_HEADER,
    FEE_USER,
    TRADES_HEADER,
    UNFUNDED,
    BalanceChange,
    BalanceRow,
    Ledgers,
    Market,
    PositionRow,
    Rounding,
    SessionClose,
    TradingSession,
)
from twinbook.engines.model.commands import Command, Order, Replace, Side
from twinbook.engines.model.events import Cancelled, Cause, Reason, Trade
from twinbook.engines.model.flow import BUDGET_BASE
from twinbook.engines.model.rules import ReplaceQty, SelfTrade
from twinbook.engines.model.transcript import OrderRow, WaitingRow
from twinbook.engines.reference.book import ReferenceOrderBook


def cost(market: Market, value: int) -> int:
    return value // market.unit * market.quote_scale


@define
class Funded:
    """An accepted order, and what is frozen for it."""

    order: Order
    market: Market
    left: int
    frozen: int
    placed_at: int
    traded: int = 0

    @property
    def is_spot_buy(self) -> bool:
        return self.order.side is Side.BUY and not self.market.is_futures

    @property
    def account(self) -> tuple[int, int]:
        is_in_quote = self.is_spot_buy or self.market.is_futures
        return self.order.owner or 0, self.market.quote if is_in_quote else self.market.base

    def need(self, qty: int) -> int:
        """What must be frozen for so much of it."""
        market = self.market
        if market.is_futures:
            return (market.margin + market.taker_fee) * qty
        if not self.is_spot_buy:
            return qty * market.base_scale
        return cost(market, (self.order.reserve or 0) * qty) + market.taker_fee * qty


class NaiveExchange:
    def __init__(self, session: TradingSession, ledgers: Ledgers) -> None:
        self.session, self.ledgers, self.book = session, ledgers, ReferenceOrderBook(session.rules)
        self.numbers = {symbol: number for number, symbol in enumerate(session.flow.symbols)}
        self.balances: defaultdict[tuple[int, int], list[int]] = defaultdict(lambda: [0, 0])
        for user, asset, avail, _ in session.balances.tolist():
            self.balances[user, asset][0] = avail
        self.positions: defaultdict[tuple[int, int], list[int]] = defaultdict(lambda: [0, 0])
        self.resting: dict[tuple[Any, int], Funded] = {}  # waiting stops too
        self.seq = self.trades = 0

    def run(self) -> SessionClose:
        self.ledgers.trades.write(TRADES_HEADER)
        self.ledgers.events.write(EVENTS_HEADER)
        reasons = []
        for command in self.session.flow:
            self.seq += 1
            reasons.append(self.submit(command))
        balances = [(*account, *amounts) for account, amounts in sorted(self.balances.items())]
        positions = [
            (*trader, qty, *divmod(paid, BUDGET_BASE))
            for trader, (qty, paid) in sorted(self.positions.items())
        ]
        symbols = self.session.flow.symbols
        lanes = list(enumerate(itertools.product(symbols, SIDES)))
        orders = [
            (0, lane, o.id, o.price, o.qty, NO_OWNER if o.owner is None else o.owner, o.hidden)
            for lane, (symbol, side) in lanes
            for o in self.book.orders(side, symbol)
        ]
        waiting = [
            (0, lane, stop.id, stop.stop, stop.qty)
            for lane, (symbol, side) in lanes
            for stop in self.book.waiting_stops(side, symbol)
        ]
        placed_at = [self.resting[symbols[lane // 2], id].placed_at for _, lane, id, *_ in waiting]
        reserves = [
            self.resting[symbols[lane // 2], id].order.reserve or 0 for _, lane, id, *_ in orders
        ]
        return SessionClose(
            reasons=np.array(reasons, np.int8),
            trades=self.trades,
            balances=np.array(balances, dtype_of(BalanceRow)),
            positions=np.array(positions, dtype_of(PositionRow)),
            orders=np.array(orders, dtype_of(OrderRow)),
            reserves=np.array(reserves, np.int64),
            waiting=np.array(waiting, dtype_of(WaitingRow)),
            placed_at=np.array(placed_at, np.int64),
        )

    def submit(self, command: Command) -> int:
        market = self.session.markets[self.numbers[command.symbol]]
        taker = self.resting.get((command.symbol, getattr(command, "id", -1)))
        more, remainder = 0, 0
        if isinstance(command, Order):
            taker = Funded(command, market, command.qty, 0, self.seq - 1)
            if taker.is_spot_buy and command.reserve is None:
                command = taker.order = attrs.evolve(command, reserve=command.price)
            budget = max(command.budget or 0, 0) if taker.is_spot_buy else 0
            more = taker.need(command.qty) + cost(market, budget)
            is_unbounded = taker.is_spot_buy and command.price is None and command.budget is None
            if self.is_well_formed(command) and (command.owner is None or is_unbounded):
                return UNFUNDED
        elif isinstance(command, Replace) and taker and command.owner in (None, taker.order.owner):
            is_total = self.session.rules.replace_qty is ReplaceQty.TOTAL
            remainder = command.qty - taker.traded * is_total
            more = taker.need(max(remainder, taker.left)) - taker.need(taker.left)
        if taker and more > self.balances[taker.account][0] and self.is_well_formed(command):
            return UNFUNDED
        outcome = self.book.submit(command)
        if outcome.accepted:
            if taker and more:
                self.post(taker.account, BalanceChange.FREEZE, -more, more)
                taker.frozen += more
            if taker and remainder > 0:
                self.shrink(taker, max(0, taker.left - remainder))
                taker.left = remainder
            self.settle(command, taker, outcome.events)
        return REASONS.index(outcome.reason)

    def is_well_formed(self, command: Command) -> bool:
        return ReferenceOrderBook(self.session.rules).submit(command).reason is not Reason.INVALID

    def settle(self, command: Command, own: Any, events: Any) -> None:
        rule = self.session.rules.self_trade
        self_trades = [
            e for e in events if isinstance(e, Cancelled) and e.cause is Cause.SELF_TRADE
        ]
        # Where both lose, the maker's event comes first.
        takers = {SelfTrade.CANCEL_TAKER: self_trades, SelfTrade.CANCEL_MAKER: []}.get(
            rule, self_trades[1::2]
        )
        if isinstance(command, Order):
            self.resting.setdefault((command.symbol, command.id), own)

        def taker(id: int) -> Any:
            # A duplicate can fire the stop that has its id, but has nothing left itself by then.
            return own if own.order.id == id and own.left else self.resting[command.symbol, id]

        for event in events:
            if isinstance(event, Trade):
                self.trade(taker(event.taker), self.resting[command.symbol, event.maker], event)
            elif event.cause is Cause.UNFILLED or any(event is each for each in takers):
                self.cancel(taker(event.id), event)
            else:
                symbol = event.symbol if event.cause is Cause.EXPIRED else command.symbol
                self.cancel(self.resting[symbol, event.id], event)
        self.resting = {key: funded for key, funded in self.resting.items() if funded.left}

    def post(self, account: tuple[int, int], entry: BalanceChange, avail: int, frozen: int) -> None:
        if avail or frozen:
            self.balances[account][0] += avail
            self.balances[account][1] += frozen
            cells = (self.seq, *account, entry.name.lower(), avail, frozen)
            self.ledgers.events.write((",".join(map(str, cells)) + "\n").encode())

    def release(self, funded: Funded, amount: int) -> None:
        funded.frozen -= amount
        self.post(funded.account, BalanceChange.RELEASE, amount, -amount)

    def surplus(self, funded: Funded, floor_each: int) -> int:
        """What an order that has just shrunk gives back."""
        if funded.order.budget is not None and funded.is_spot_buy:
            return floor_each if funded.left else funded.frozen  # a budget is for the whole order
        if funded.is_spot_buy and self.session.rounding is Rounding.FLOOR_EACH:
            return floor_each
        return funded.frozen - funded.need(funded.left)

    def shrink(self, funded: Funded, qty: int) -> None:
        if qty:
            funded.left -= qty
            self.release(funded, self.surplus(funded, funded.need(qty)))

    def cancel(self, funded: Funded, event: Cancelled) -> None:
        self.shrink(funded, event.qty)

    def refund(self, buyer: Funded, trade: Trade, fee: int) -> None:
        market, improvement = buyer.market, (buyer.order.reserve or trade.price) - trade.price
        unspent = cost(market, improvement * trade.qty) + market.taker_fee * trade.qty - fee
        self.release(buyer, self.surplus(buyer, unspent))

    def trade(self, taker: Funded, maker: Funded, trade: Trade) -> None:
        market, number = taker.market, self.numbers[taker.order.symbol]
        cells = (self.seq, self.session.symbol_ids[number], *attrs.astuple(trade))
        self.ledgers.trades.write((",".join(map(str, cells)) + "\n").encode())
        self.trades += 1
        for funded, rate in ((taker, market.taker_fee), (maker, market.maker_fee)):
            funded.left -= trade.qty
            funded.traded += trade.qty
            settle = self.trade_futures if market.is_futures else self.trade_spot
            fee = settle(funded, trade, rate * trade.qty)
            self.post((FEE_USER, market.quote), BalanceChange.FEE, fee, 0)

    def pay(self, funded: Funded, amount: int) -> None:
        funded.frozen -= amount
        self.post(funded.account, BalanceChange.PAY, 0, -amount)

    def trade_spot(self, funded: Funded, trade: Trade, fee: int) -> int:
        market, user = funded.market, funded.account[0]
        price, goods = cost(market, trade.price * trade.qty), trade.qty * market.base_scale
        if funded.is_spot_buy:
            self.pay(funded, price + fee)
            self.post((user, market.base), BalanceChange.RECEIVE, goods, 0)
            self.refund(funded, trade, fee)
            return fee
        self.pay(funded, goods)
        self.post((user, market.quote), BalanceChange.RECEIVE, max(0, price - fee), 0)
        return min(price, fee)

    def trade_futures(self, funded: Funded, trade: Trade, fee: int) -> int:
        position = self.positions[funded.account[0], self.numbers[funded.order.symbol]]
        lots, held = trade.qty if funded.order.side is Side.BUY else -trade.qty, abs(position[0])
        position[0] += lots
        position[1] += lots * trade.price
        self.pay(funded, fee)
        # Margin passes from the order to the position, or from a position that shrinks back to it.
        funded.frozen -= (abs(position[0]) - held) * funded.market.margin
        self.release(funded, funded.frozen - funded.need(funded.left))
        return fee
