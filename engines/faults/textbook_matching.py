"""How a taker meets the makers of the textbook engine."""

from collections.abc import Iterable, Iterator
from itertools import islice

from twinbook.engines.errors import EVENTS_TO_SPARE, EventFlood
from twinbook.engines.faults.structures import BookOrder, PriceLevel
from twinbook.engines.faults.textbook_checks import Checks
from twinbook.engines.model.commands import Order, Side, TimeInForce
from twinbook.engines.model.events import Cancelled, Cause, Trade
from twinbook.engines.model.rules import Allocation, IcebergRefill, SelfTrade


class Matching(Checks):
    def match(self, taker: BookOrder) -> None:
        if self.misses_minimum(taker):
            self.cancel_incoming(taker, taker.qty, Cause.UNFILLED)
        elif taker.order.tif is not TimeInForce.FOK or self.can_fill(taker):
            self.sweep(taker)

    # Minimum quantity

    def misses_minimum(self, taker: BookOrder) -> bool:
        if taker.order.min_qty is None or not self.would_cross(taker, taker.price):
            return False
        return self.tradable(taker) < taker.order.min_qty

    def tradable(self, taker: BookOrder) -> int:
        left, traded, own_met = taker.qty, 0, set()
        for maker, offered in self.reachable(taker):
            if not self.is_self_trade(taker, maker):
                traded, left = traded + min(left, offered), max(0, left - offered)
            elif self.rules.self_trade is SelfTrade.DECREMENT:
                left = left if maker in own_met else max(0, left - maker.qty)
                own_met.add(maker)
            elif self.rules.self_trade is not SelfTrade.CANCEL_MAKER:
                break
        return traded

    # Fill or kill

    def can_fill(self, taker: BookOrder) -> bool:
        wanted, cost = taker.qty, 0
        for maker, offered in self.reachable(taker):
            if self.is_self_trade(taker, maker):
                if self.rules.self_trade is SelfTrade.CANCEL_MAKER:
                    continue
                return False
            qty = min(wanted, offered)
            wanted -= qty
            cost += qty * self.trade_price(taker, maker)
            if not wanted:
                return self.within_budget(taker.order, cost)
        return False

    def reachable(self, taker: BookOrder) -> Iterator[tuple[BookOrder, int]]:
        """The makers within the taker's limit, as it would meet them, and what each offers."""
        for level in reversed(taker.far_side.ladder):
            if not self.crosses(taker.order.side, taker.price, level.price):
                return
            yield from self.offers(taker, level)

    def offers(self, taker: BookOrder, level: PriceLevel) -> Iterator[tuple[BookOrder, int]]:
        if self.rules.allocation is Allocation.PRO_RATA:
            own_first = sorted(level.queue, key=lambda maker: not self.is_self_trade(taker, maker))
            yield from ((maker, maker.qty) for maker in own_first)
        elif self.rules.iceberg_refill is IcebergRefill.IN_PLACE:
            yield from ((maker, maker.qty) for maker in level.queue)
        else:
            yield from ((maker, maker.shown) for maker in level.queue)
            yield from ((maker, maker.hidden) for maker in level.queue if maker.hidden)

    def within_budget(self, order: Order, cost: int) -> bool:
        if order.budget is None:
            return True
        return cost <= order.budget if order.side is Side.BUY else cost >= order.budget

    # The sweep

    def sweep(self, taker: BookOrder) -> None:
        while taker.qty and (level := self.next_level(taker)):
            self.sweep_level(taker, level)

    def next_level(self, taker: BookOrder) -> PriceLevel | None:
        ladder = taker.far_side.ladder
        if ladder and self.crosses(taker.order.side, taker.price, ladder[-1].price):
            return ladder[-1]
        return None

    def sweep_level(self, taker: BookOrder, level: PriceLevel) -> None:
        if self.rules.allocation is Allocation.FIFO:
            self.sweep_queue(taker, level)
        else:
            self.share_level(taker, level)

    def sweep_queue(self, taker: BookOrder, level: PriceLevel) -> None:
        while taker.qty and level.queue:
            self.meet(taker, self.next_maker(level))

    def next_maker(self, level: PriceLevel) -> BookOrder:
        return next(iter(level.queue))

    def meet(self, taker: BookOrder, maker: BookOrder) -> None:
        if self.is_self_trade(taker, maker):
            self.prevent_self_trade(taker, maker)
        else:
            self.trade(taker, maker, self.trade_qty(taker, maker))

    # Pro rata

    def share_level(self, taker: BookOrder, level: PriceLevel) -> None:
        self.meet_own_orders(taker, level)
        while taker.qty and level.queue:
            makers = list(level.queue)
            for maker, qty in zip(makers, self.shares(taker, makers), strict=True):
                if qty:
                    self.trade(taker, maker, qty)

    def meet_own_orders(self, taker: BookOrder, level: PriceLevel) -> None:
        for maker in list(level.queue):
            if taker.qty and self.is_self_trade(taker, maker):
                self.prevent_self_trade(taker, maker)

    def shares(self, taker: BookOrder, makers: list[BookOrder]) -> list[int]:
        """What each maker gets in one round."""
        total = sum(maker.shown for maker in makers)
        given = min(taker.qty, total)
        shares = [self.share(given, maker.shown, total) for maker in makers]
        for index in islice(self.leftover_order(makers, shares), given - sum(shares)):
            shares[index] += 1
        return shares

    def share(self, given: int, shown: int, total: int) -> int:
        return given * shown // total

    def leftover_order(self, makers: list[BookOrder], shares: list[int]) -> Iterable[int]:
        """The places in the queue, in the order in which each gets one lot of those left over."""
        return range(len(makers))

    # Trades

    def trade_price(self, taker: BookOrder, maker: BookOrder) -> int:
        assert maker.price is not None
        return maker.price

    def trade_qty(self, taker: BookOrder, maker: BookOrder) -> int:
        return min(taker.qty, maker.qty - maker.hidden)

    def trade(self, taker: BookOrder, maker: BookOrder, qty: int) -> None:
        price = taker.market.last = self.trade_price(taker, maker)
        if taker.market.waiting:
            taker.market.unchecked.append(price)
        self.report(Trade(taker.id, maker.id, price, qty))
        self.fill_taker(taker, qty)
        self.fill_maker(maker, qty)

    def fill_taker(self, taker: BookOrder, qty: int) -> None:
        taker.traded += qty
        taker.qty -= qty

    def fill_maker(self, maker: BookOrder, qty: int) -> None:
        maker.traded += qty
        self.take_from(maker, qty)
        if 0 < maker.qty <= maker.hidden:
            self.refill(maker)

    def refill(self, maker: BookOrder) -> None:
        # Only refills let one command's events outnumber the orders by far.
        if len(self.events) > EVENTS_TO_SPARE + 2 * self.step:
            raise EventFlood.at(self.step)
        self.show_fresh_part(maker)
        if self.rules.iceberg_refill is IcebergRefill.BACK:
            maker.level.queue.move_to_end(maker)

    # Quantity that leaves untraded

    def is_self_trade(self, taker: BookOrder, maker: BookOrder) -> bool:
        if self.rules.self_trade is SelfTrade.ALLOW or taker.order.owner is None:
            return False
        return taker.order.owner == maker.order.owner

    def prevent_self_trade(self, taker: BookOrder, maker: BookOrder) -> None:
        rule = self.rules.self_trade
        maker_loses, taker_loses = maker.qty, taker.qty
        if rule is SelfTrade.DECREMENT:
            maker_loses = taker_loses = min(maker.qty, taker.qty)
        if rule is not SelfTrade.CANCEL_TAKER:
            self.cancel_resting(maker, maker_loses, Cause.SELF_TRADE)
        if rule is not SelfTrade.CANCEL_MAKER:
            self.cancel_incoming(taker, taker_loses, Cause.SELF_TRADE)

    def cancel_incoming(self, taker: BookOrder, qty: int, cause: Cause) -> None:
        self.report_cancelled(taker, qty, cause)
        taker.qty -= qty

    def cancel_resting(self, entry: BookOrder, qty: int, cause: Cause) -> None:
        self.report_cancelled(entry, qty, cause)
        if entry.hidden:
            entry.hidden = self.hidden_after_loss(entry, qty)
        self.take_from(entry, qty)

    def hidden_after_loss(self, entry: BookOrder, qty: int) -> int:
        return max(0, entry.hidden - qty)

    def report_cancelled(self, entry: BookOrder, qty: int, cause: Cause) -> None:
        symbol = entry.order.symbol if cause is Cause.EXPIRED else None
        self.report(Cancelled(entry.id, qty, cause, symbol=symbol))
