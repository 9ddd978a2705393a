"""A plain, correct engine of the kind that most people write, for faults to be planted in.

Each decision and each change of state is a method of its own, so a fault is a short subclass.
"""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator

from twinbook.engines.book import Book
from twinbook.engines.faults.structures import BookSide, Entry, Market, PriceLevel
from twinbook.engines.model import (
    Cancel,
    Cancelled,
    Cause,
    Clear,
    Command,
    Event,
    Level,
    Move,
    Order,
    Outcome,
    Reason,
    Reduce,
    Replace,
    RestingOrder,
    Side,
    SideTotal,
    Symbol,
    TimeInForce,
    Trade,
)
from twinbook.engines.rules import (
    LARGEST,
    DuplicateId,
    OverReduce,
    ReplacePriority,
    ReplaceQty,
    ReplaceToZero,
    Rules,
    SelfTrade,
)

Amendment = Cancel | Reduce | Replace | Move


class TextbookBook(Book):
    """Price levels of queues, an id table, and running totals."""

    may_hang = False
    """A fault that sets this is run in a child process."""

    def __init__(self, rules: Rules | None = None) -> None:
        super().__init__(rules)
        self.markets: defaultdict[Symbol, Market] = defaultdict(Market)
        self.events: list[Event] = []

    # Commands. Each returns the reason for rejecting it, or None.

    def submit(self, command: Command) -> Outcome:
        self.events = []
        if isinstance(command, Order):
            reason = self.place(self.markets[command.symbol], command)
        elif isinstance(command, Amendment):
            reason = self.amend(self.markets[command.symbol], command)
        elif isinstance(command, Clear):
            self.cancel_all(self.markets[command.symbol])
            reason = None
        else:
            raise TypeError(f"not a command: {command!r}")
        return Outcome(self.events, reason=reason)

    def place(self, market: Market, order: Order) -> Reason | None:
        entry = Entry(order, market, order.id, order.price, order.qty)
        if not self.is_valid_order(order) or self.overflows(entry.own_side, order.qty):
            return Reason.INVALID
        duplicate = self.is_duplicate(entry)
        if duplicate and self.rules.duplicate_id is DuplicateId.REJECT:
            return Reason.DUPLICATE_ID
        if order.post_only and self.would_cross(entry, order.price):
            return Reason.WOULD_CROSS
        if order.tif is not TimeInForce.FOK or self.can_fill(entry):
            self.sweep(entry)
        if entry.qty and self.may_rest(entry) and not duplicate:
            self.remember(entry)
            self.rest(entry)
        elif entry.qty:
            self.cancel_incoming(entry, entry.qty, Cause.UNFILLED)
        return None

    def amend(self, market: Market, command: Amendment) -> Reason | None:
        if not self.is_valid_amendment(command):
            return Reason.INVALID
        entry = self.find(market, command.id)
        if entry is None or not self.may_amend(entry, command.owner):
            return Reason.UNKNOWN_ORDER
        if isinstance(command, Cancel):
            return self.cancel(entry)
        if isinstance(command, Reduce):
            return self.reduce(entry, command.qty)
        return self.replace(entry, command.price, self.new_remainder(entry, command))

    def cancel(self, entry: Entry) -> Reason | None:
        self.cancel_resting(entry, entry.qty, Cause.CANCEL)
        return None

    def reduce(self, entry: Entry, qty: int) -> Reason | None:
        if qty > entry.qty and self.rules.over_reduce is OverReduce.REJECT:
            return Reason.INVALID
        self.cancel_resting(entry, min(qty, entry.qty), Cause.REDUCE)
        return None

    def replace(self, entry: Entry, price: int, qty: int) -> Reason | None:
        if qty <= 0:
            if self.rules.replace_to_zero is ReplaceToZero.REJECT:
                return Reason.INVALID
            self.cancel_resting(entry, entry.qty, Cause.REPLACE)
            return None
        if self.overflows(entry.own_side, qty - entry.qty):
            return Reason.INVALID
        if entry.order.reserve is not None and price > entry.order.reserve:
            return Reason.OVER_RESERVE
        if entry.order.post_only and self.would_cross(entry, price):
            return Reason.WOULD_CROSS
        if self.keeps_place(entry, price, qty):
            self.resize(entry, qty)
        else:
            self.reenter(entry, price, qty)
        return None

    def reenter(self, entry: Entry, price: int, qty: int) -> None:
        # The id stays in its table throughout, which keeps the order of placement.
        self.unlink(entry)
        entry.price, entry.qty = price, qty
        self.sweep(entry)
        if entry.qty:
            self.rest(entry)
        else:
            self.forget(entry)

    def cancel_all(self, market: Market) -> None:
        for entry in list(market.ids.values()):
            self.cancel_resting(entry, entry.qty, Cause.CLEAR)

    # Checks

    def is_valid_price(self, price: int | None) -> bool:
        return price is None or self.rules.min_price <= price <= self.rules.max_price

    def is_valid_qty(self, qty: int) -> bool:
        return 1 <= qty <= self.rules.max_qty

    def is_valid_id(self, id: int | None) -> bool:
        return id is None or 0 <= id <= LARGEST

    def is_valid_order(self, order: Order) -> bool:
        market_order, gtc = order.price is None, order.tif is TimeInForce.GTC
        return (
            self.is_valid_id(order.id)
            and self.is_valid_id(order.owner)
            and self.is_valid_qty(order.qty)
            and self.is_valid_price(order.price)
            and not (market_order and gtc)
            and (gtc or not order.post_only)
            and (order.budget is None or (market_order and order.tif is TimeInForce.FOK))
            and self.is_valid_reserve(order)
        )

    def is_valid_reserve(self, order: Order) -> bool:
        if order.reserve is None:
            return True
        if order.side is Side.SELL or order.price is None:
            return False
        return order.reserve >= order.price and self.is_valid_price(order.reserve)

    def is_valid_amendment(self, command: Amendment) -> bool:
        if not (self.is_valid_id(command.id) and self.is_valid_id(command.owner)):
            return False
        if isinstance(command, Cancel):
            return True
        if isinstance(command, Reduce):
            return self.is_valid_qty(command.qty)
        if isinstance(command, Replace) and command.qty and not self.is_valid_qty(command.qty):
            return False
        return self.is_valid_price(command.price)

    def overflows(self, side: BookSide, added: int) -> bool:
        return side.total + added > LARGEST

    def is_duplicate(self, entry: Entry) -> bool:
        return self.find(entry.market, entry.id) is not None

    def may_amend(self, entry: Entry, owner: int | None) -> bool:
        return owner is None or entry.order.owner is None or owner == entry.order.owner

    def may_rest(self, entry: Entry) -> bool:
        return entry.order.tif is TimeInForce.GTC

    def would_cross(self, entry: Entry, limit: int | None) -> bool:
        best = entry.far_side.best
        return best is not None and self.crosses(entry.order.side, limit, best)

    def new_remainder(self, entry: Entry, command: Replace | Move) -> int:
        if isinstance(command, Move):
            return entry.qty
        if self.rules.replace_qty is ReplaceQty.TOTAL:
            return command.qty - entry.traded
        return command.qty

    def keeps_place(self, entry: Entry, price: int, qty: int) -> bool:
        rule = self.rules.replace_priority
        if price != entry.price or rule is ReplacePriority.LOSE:
            return False
        return qty <= entry.qty or rule is ReplacePriority.KEEP_AT_SAME_PRICE

    # Matching

    def crosses(self, side: Side, limit: int | None, price: int) -> bool:
        return limit is None or (price <= limit if side is Side.BUY else price >= limit)

    def reachable(self, taker: Entry) -> Iterator[Entry]:
        """The makers within the taker's limit, in the order in which it would meet them."""
        for level in reversed(taker.far_side.ladder):
            if not self.crosses(taker.order.side, taker.price, level.price):
                return
            yield from level.queue

    def can_fill(self, taker: Entry) -> bool:
        wanted, cost = taker.qty, 0
        for maker in self.reachable(taker):
            if self.is_self_trade(taker, maker):
                if self.rules.self_trade is SelfTrade.CANCEL_MAKER:
                    continue
                return False
            qty = min(wanted, maker.qty)
            wanted -= qty
            cost += qty * self.trade_price(taker, maker)
            if not wanted:
                return self.within_budget(taker.order, cost)
        return False

    def within_budget(self, order: Order, cost: int) -> bool:
        if order.budget is None:
            return True
        return cost <= order.budget if order.side is Side.BUY else cost >= order.budget

    def sweep(self, taker: Entry) -> None:
        while taker.qty and (level := self.next_level(taker)):
            self.sweep_level(taker, level)

    def next_level(self, taker: Entry) -> PriceLevel | None:
        ladder = taker.far_side.ladder
        if ladder and self.crosses(taker.order.side, taker.price, ladder[-1].price):
            return ladder[-1]
        return None

    def sweep_level(self, taker: Entry, level: PriceLevel) -> None:
        while taker.qty and level.queue:
            self.meet(taker, self.next_maker(level))

    def next_maker(self, level: PriceLevel) -> Entry:
        return next(iter(level.queue))

    def meet(self, taker: Entry, maker: Entry) -> None:
        if self.is_self_trade(taker, maker):
            self.prevent_self_trade(taker, maker)
        else:
            self.trade(taker, maker, self.trade_qty(taker, maker))

    def trade_price(self, taker: Entry, maker: Entry) -> int:
        assert maker.price is not None
        return maker.price

    def trade_qty(self, taker: Entry, maker: Entry) -> int:
        return min(taker.qty, maker.qty)

    def trade(self, taker: Entry, maker: Entry, qty: int) -> None:
        self.report(Trade(taker.id, maker.id, self.trade_price(taker, maker), qty))
        self.fill_taker(taker, qty)
        self.fill_maker(maker, qty)

    def fill_taker(self, taker: Entry, qty: int) -> None:
        taker.traded += qty
        taker.qty -= qty

    def fill_maker(self, maker: Entry, qty: int) -> None:
        maker.traded += qty
        self.take_from(maker, qty)

    def is_self_trade(self, taker: Entry, maker: Entry) -> bool:
        if self.rules.self_trade is SelfTrade.ALLOW or taker.order.owner is None:
            return False
        return taker.order.owner == maker.order.owner

    def prevent_self_trade(self, taker: Entry, maker: Entry) -> None:
        rule = self.rules.self_trade
        maker_loses, taker_loses = maker.qty, taker.qty
        if rule is SelfTrade.DECREMENT:
            maker_loses = taker_loses = min(maker.qty, taker.qty)
        if rule is not SelfTrade.CANCEL_TAKER:
            self.cancel_resting(maker, maker_loses, Cause.SELF_TRADE)
        if rule is not SelfTrade.CANCEL_MAKER:
            self.cancel_incoming(taker, taker_loses, Cause.SELF_TRADE)

    def cancel_incoming(self, taker: Entry, qty: int, cause: Cause) -> None:
        self.report(Cancelled(taker.id, qty, cause))
        taker.qty -= qty

    def cancel_resting(self, entry: Entry, qty: int, cause: Cause) -> None:
        self.report(Cancelled(entry.id, qty, cause))
        self.take_from(entry, qty)

    def report(self, event: Event) -> None:
        self.events.append(event)

    # The id table

    def find(self, market: Market, id: int) -> Entry | None:
        return market.ids.get(id)

    def remember(self, entry: Entry) -> None:
        entry.market.ids[entry.id] = entry

    def forget(self, entry: Entry) -> None:
        entry.market.ids.pop(entry.id, None)

    # Queues and totals

    def rest(self, entry: Entry) -> None:
        entry.level = self.level_for(entry)
        self.enqueue(entry.level, entry)
        self.tally(entry, entry.qty, orders=1)

    def take_from(self, entry: Entry, qty: int) -> None:
        self.resize(entry, entry.qty - qty)
        if not entry.qty:
            self.unlink(entry)
            self.forget(entry)

    def resize(self, entry: Entry, qty: int) -> None:
        self.tally(entry, qty - entry.qty, orders=0)
        entry.qty = qty

    def unlink(self, entry: Entry) -> None:
        self.dequeue(entry.level, entry)
        self.tally(entry, -entry.qty, orders=-1)
        if self.is_spent(entry.level):
            self.close_level(entry.own_side, entry.level)

    def enqueue(self, level: PriceLevel, entry: Entry) -> None:
        level.queue[entry] = None

    def dequeue(self, level: PriceLevel, entry: Entry) -> None:
        level.queue.pop(entry, None)

    def tally(self, entry: Entry, qty: int, orders: int) -> None:
        for totals in (entry.level, entry.own_side):
            totals.total += qty
            totals.count += orders

    # Levels

    def level_key(self, price: int) -> int:
        return price

    def rank(self, side: Side, price: int) -> int:
        """The better the price, the higher its rank."""
        return price if side is Side.BUY else -price

    def level_for(self, entry: Entry) -> PriceLevel:
        assert entry.price is not None
        side = entry.own_side
        return side.levels.get(self.level_key(entry.price)) or self.open_level(side, entry.price)

    def open_level(self, side: BookSide, price: int) -> PriceLevel:
        level = side.levels[self.level_key(price)] = PriceLevel(price)
        insort(side.ladder, level, key=lambda other: self.rank(side.side, other.price))
        self.refresh_best(side)
        return level

    def is_spent(self, level: PriceLevel) -> bool:
        return not level.queue

    def close_level(self, side: BookSide, level: PriceLevel) -> None:
        # A fault may have closed it already, and should show as itself rather than as a crash.
        if side.levels.get(self.level_key(level.price)) is level:
            del side.levels[self.level_key(level.price)]
            del side.ladder[self.position(side, level)]
            self.refresh_best(side)

    def position(self, side: BookSide, level: PriceLevel) -> int:
        rank = self.rank(side.side, level.price)
        return bisect_left(side.ladder, rank, key=lambda other: self.rank(side.side, other.price))

    def refresh_best(self, side: BookSide) -> None:
        side.best = side.ladder[-1].price if side.ladder else None

    # Views

    def orders(self, side: Side, symbol: Symbol = 0) -> list[RestingOrder]:
        ladder = self.markets[symbol].sides[side].ladder
        return [entry.view() for level in reversed(ladder) for entry in level.queue]

    def levels(self, side: Side, symbol: Symbol = 0) -> list[Level]:
        return [level.view() for level in reversed(self.markets[symbol].sides[side].ladder)]

    def best_price(self, side: Side, symbol: Symbol = 0) -> int | None:
        return self.markets[symbol].sides[side].best

    def side_total(self, side: Side, symbol: Symbol = 0) -> SideTotal:
        totals = self.markets[symbol].sides[side]
        return SideTotal(totals.total, totals.count)
