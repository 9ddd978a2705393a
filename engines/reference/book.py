"""The reference order book: the rulebook in plain Python, to be read beside it.

No line is here for speed. A command is first checked, which changes nothing. It is then carried
out by generators, which change the book as they yield its events.
"""

from collections.abc import Iterable, Iterator
from copy import deepcopy

from twinbook.engines.book import Book
from twinbook.engines.errors import EVENTS_TO_SPARE, EventFlood
from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Side,
    Symbol,
    TimeInForce,
)
from twinbook.engines.model.events import Cancelled, Cause, Event, Outcome, Reason, Trade
from twinbook.engines.model.rules import (
    LARGEST,
    Allocation,
    DuplicateId,
    IcebergRefill,
    OverReduce,
    ReplacePriority,
    ReplaceQty,
    ReplaceToZero,
    Rules,
    SelfTrade,
    StopCascade,
    StopCheck,
    StopOnEntry,
    StopPriority,
)
from twinbook.engines.model.views import Level, RestingOrder, SideTotal, WaitingStop
from twinbook.engines.reference.state import LiveOrder, State, SymbolBook, within


def priority(order: LiveOrder) -> int:
    """Lowest for the best price. `min` and `sorted` leave equal prices in queue order."""
    return -order.limit if order.side is Side.BUY else order.limit


def placement(order: LiveOrder) -> int:
    return order.placement


def distance(order: LiveOrder) -> int:
    """Lowest for the stop of a side that is nearest to firing."""
    assert order.stop is not None
    return order.stop if order.side is Side.BUY else -order.stop


class ReferenceOrderBook(Book):
    """The engine that others are judged by. To start from a saved state, assign to `state`."""

    def __init__(self, rules: Rules | None = None) -> None:
        super().__init__(rules)
        self.state = State()
        self.submitted = 0  # commands so far, rejected ones too

    def _book(self, symbol: Symbol) -> SymbolBook:
        """A symbol's book, to look at: an empty one is not kept."""
        return self.state.books.get(symbol, SymbolBook())

    # Values

    def _in_range(self, command: Command) -> bool:
        """Whether every value that the command gives is in its range."""
        prices = (self.rules.min_price, self.rules.max_price)
        ranges = {
            "id": (0, LARGEST),
            "owner": (0, LARGEST),
            "qty": (0 if isinstance(command, Replace) else 1, self.rules.max_qty),
            "price": prices,
            "reserve": prices,
            "stop": prices,
            "display": (1, LARGEST),
            "min_qty": (1, getattr(command, "qty", 0)),
            "expires": (self.state.clock + 1, LARGEST),
            "time": (self.state.clock, LARGEST),
        }
        for name, (lowest, highest) in ranges.items():
            value = getattr(command, name, None)
            if value is not None and not lowest <= value <= highest:
                return False
        return True

    # Commands

    def submit(self, command: Command) -> Outcome:
        """Reject a command and change nothing, or accept it and give its events in order."""
        if not isinstance(command, Command):
            raise TypeError(f"not a command: {command!r}")
        step = self.submitted
        self.submitted += 1
        if reason := self._reason(self._book(command.symbol), command):
            return Outcome(reason=reason)
        book = self.state.books.setdefault(command.symbol, SymbolBook())
        events: list[Event] = []
        trades = 0
        for event in self._apply(book, command):
            events.append(event)
            if isinstance(event, Trade):
                trades += 1
            if trades > EVENTS_TO_SPARE:
                raise EventFlood.at(step)
        return Outcome(tuple(events))

    def run(self, commands: Iterable[Command]) -> list[Outcome]:
        """Submit each in turn. If one of them is not a command, none is submitted."""
        commands = list(commands)
        for command in commands:
            if not isinstance(command, Command):
                raise TypeError(f"not a command: {command!r}")
        return [self.submit(command) for command in commands]

    def _apply(self, book: SymbolBook, command: Command) -> Iterator[Event]:
        """Carry out a command that there is no reason to reject."""
        if isinstance(command, Order):
            yield from self._place(book, command)
        elif isinstance(command, Clear):
            for each in sorted(book.orders, key=placement):
                yield self._cancel(book, each, each.remaining, Cause.CLEAR)
        elif isinstance(command, Clock):
            self.state.clock = command.time
            yield from self._expire()
        else:
            order = book.find(command.id)
            assert order is not None
            if isinstance(command, Cancel):
                yield self._cancel(book, order, order.remaining, Cause.CANCEL)
            elif isinstance(command, Reduce):
                yield self._cancel(book, order, min(command.qty, order.remaining), Cause.REDUCE)
            else:
                yield from self._replace(book, order, command)

    def _place(self, book: SymbolBook, command: Order) -> Iterator[Event]:
        """Match a new order, unless it is a stop that has to wait."""
        order = LiveOrder(
            id=command.id,
            side=command.side,
            price=command.price,
            placement=self.state.next_placement,
            remaining=command.qty,
            tif=command.tif,
            owner=command.owner,
            post_only=command.post_only,
            budget=command.budget,
            reserve=command.reserve,
            display=command.display,
            stop=command.stop,
            expires=command.expires,
            min_qty=command.min_qty,
        )
        self.state.next_placement += 1
        duplicate = book.find(order.id) is not None
        if duplicate and order.tif is TimeInForce.GTC:
            order.tif = TimeInForce.IOC  # match_only: what would rest is cancelled
        if self.rules.stop_on_entry is StopOnEntry.FIRE and self._reached(order, book.last_trade):
            order.stop = None
        if order.stop is None:
            yield from self._match_with_stops(book, order)
        elif duplicate:
            yield self._cancel(book, order, order.remaining, Cause.UNFILLED)
        else:
            book.orders.append(order)

    def _replace(
        self, book: SymbolBook, order: LiveOrder, command: Replace | Move
    ) -> Iterator[Event]:
        """Give an order a new price and remainder. If it loses its place, it matches as taker."""
        remaining = self._new_remainder(order, command)
        if remaining <= 0:
            yield self._cancel(book, order, order.remaining, Cause.REPLACE)
        elif self._keeps_place(order, command.price, remaining):
            order.remaining = remaining
            order.shown = remaining if order.display is None else min(order.shown, remaining)
        else:
            book.orders.remove(order)
            order.price, order.remaining, order.shown = command.price, remaining, 0
            yield from self._match_with_stops(book, order)

    # Events

    def _trade(self, book: SymbolBook, taker: LiveOrder, maker: LiveOrder, qty: int) -> Trade:
        """Trade `qty` of what the maker shows, at the maker's price."""
        for order in (taker, maker):
            order.remaining -= qty
            order.traded += qty
        maker.shown -= qty
        book.last_trade = maker.limit
        book.remove_finished()
        return Trade(taker.id, maker.id, maker.limit, qty)

    def _cancel(self, book: SymbolBook, order: LiveOrder, qty: int, cause: Cause) -> Cancelled:
        """Take `qty` off an order, hidden quantity first. What is left keeps its place."""
        order.remaining -= qty
        order.shown = min(order.shown, order.remaining)
        book.remove_finished()
        return Cancelled(order.id, qty, cause)

    # Reasons

    def _reason(self, book: SymbolBook, command: Command) -> Reason | None:
        """The first reason to reject a command, if there is one."""
        if not self._in_range(command):
            return Reason.INVALID
        if isinstance(command, Clear | Clock):
            return None
        if isinstance(command, Order):
            return self._place_reason(book, command)
        order = book.find(command.id)
        if order is None:
            return Reason.UNKNOWN_ORDER
        if command.owner is not None and order.owner is not None and command.owner != order.owner:
            return Reason.UNKNOWN_ORDER
        if isinstance(command, Reduce) and command.qty > order.remaining:
            return Reason.INVALID if self.rules.over_reduce is OverReduce.REJECT else None
        if isinstance(command, Replace | Move):
            return self._replace_reason(book, order, command)
        return None

    def _place_reason(self, book: SymbolBook, order: Order) -> Reason | None:
        market = order.price is None
        limit_gtc = not market and order.tif is TimeInForce.GTC
        if (
            (market and order.tif is TimeInForce.GTC)
            or (order.post_only and not limit_gtc)
            or (order.budget is not None and not (market and order.tif is TimeInForce.FOK))
            or (order.reserve is not None and order.side is Side.SELL)
            or (order.reserve is not None and (order.price is None or order.reserve < order.price))
            or (order.display is not None and not limit_gtc)
            or (order.stop is not None and order.post_only)
            or (order.min_qty is not None and (order.post_only or order.tif is TimeInForce.FOK))
            or (order.stop is None and book.total(order.side) + order.qty > LARGEST)
        ):
            return Reason.INVALID
        if self.rules.stop_on_entry is StopOnEntry.REJECT and self._reached(order, book.last_trade):
            return Reason.INVALID
        if self.rules.duplicate_id is DuplicateId.REJECT and book.find(order.id) is not None:
            return Reason.DUPLICATE_ID
        if order.post_only and order.price is not None and book.makers(order.side, order.price):
            return Reason.WOULD_CROSS
        return None

    def _replace_reason(
        self, book: SymbolBook, order: LiveOrder, command: Replace | Move
    ) -> Reason | None:
        remaining = self._new_remainder(order, command)
        if order.stop is not None:
            return Reason.INVALID
        if remaining <= 0:
            return Reason.INVALID if self.rules.replace_to_zero is ReplaceToZero.REJECT else None
        if book.total(order.side) - order.remaining + remaining > LARGEST:
            return Reason.INVALID
        if order.reserve is not None and command.price > order.reserve:
            return Reason.OVER_RESERVE
        if order.post_only and book.makers(order.side, command.price):
            return Reason.WOULD_CROSS
        return None

    # Matching

    def _match(self, book: SymbolBook, taker: LiveOrder) -> Iterator[Event]:
        """Match an order that is not in the book, then rest or cancel what is left."""
        # Only a fired stop can overflow here: any other order has been rejected for it.
        overflows = book.total(taker.side) + taker.remaining > LARGEST
        is_killed = taker.tif is TimeInForce.FOK and not self._can_fill(book, taker)
        if overflows or is_killed or self._misses_minimum(book, taker):
            yield self._cancel(book, taker, taker.remaining, Cause.UNFILLED)
            return
        taker.min_qty = None
        yield from self._sweep(book, taker)
        if taker.remaining > 0 and taker.tif is TimeInForce.GTC:
            self._show_part(taker)
            book.orders.append(taker)
        elif taker.remaining > 0:
            yield self._cancel(book, taker, taker.remaining, Cause.UNFILLED)

    def _sweep(self, book: SymbolBook, taker: LiveOrder) -> Iterator[Event]:
        """Trade at the best price, earliest order first, while the taker has quantity and can."""
        while taker.remaining > 0 and (makers := book.makers(taker.side, taker.limit)):
            maker = min(makers, key=priority)
            if self.rules.allocation is Allocation.PRO_RATA:
                level = [order for order in makers if order.price == maker.price]
                yield from self._pro_rata(book, taker, level)
            elif self._is_self_trade(taker, maker):
                yield from self._prevent_self_trade(book, taker, maker)
            else:
                yield self._trade(book, taker, maker, min(taker.remaining, maker.shown))
                self._refill(book, maker)

    def _can_fill(self, book: SymbolBook, taker: LiveOrder) -> bool:
        """Whether the same order as `ioc` would trade its whole quantity, within its budget."""
        qty, cost = self._would_trade(book, taker)
        in_budget = taker.budget is None or within(taker.side, cost, taker.budget)
        return qty == taker.remaining and in_budget

    def _would_trade(self, book: SymbolBook, taker: LiveOrder) -> tuple[int, int]:
        """The quantity that the same order as `ioc` would trade, and its cost, tried on a copy."""
        book, taker = deepcopy(book), deepcopy(taker)
        # An iceberg's next part is made all that it hides, or the trial might never end. What it
        # shows now decides when the taker meets its owner's orders. Later parts only split the
        # same quantity, at the same price, into more trades.
        for order in book.orders:
            order.display = order.remaining
        trades = [event for event in self._sweep(book, taker) if isinstance(event, Trade)]
        return sum(trade.qty for trade in trades), sum(trade.price * trade.qty for trade in trades)

    # Icebergs

    def _show_part(self, order: LiveOrder) -> None:
        """Show a fresh part: at most `display`, and all of an order that has none."""
        order.shown = min(order.remaining, order.display or order.remaining)

    def _refill(self, book: SymbolBook, maker: LiveOrder) -> None:
        """Show the maker's next part, if what it showed is used up and it hides more."""
        if maker.shown == 0 and maker.remaining > 0:
            self._show_part(maker)
            if self.rules.iceberg_refill is IcebergRefill.BACK:
                book.orders.remove(maker)
                book.orders.append(maker)

    # Stops

    def _reached(self, order: Order | LiveOrder, price: int | None) -> bool:
        """Whether the order has a stop, and a trade at `price` has reached it."""
        if order.stop is None or price is None:
            return False
        return price >= order.stop if order.side is Side.BUY else price <= order.stop

    def _match_with_stops(self, book: SymbolBook, order: LiveOrder) -> Iterator[Event]:
        """Match a command's own order, and then, one at a time, every stop that fires."""
        queue = [order]
        prices: list[int] = []  # of the trades since the last check
        while queue:
            for event in self._match(book, queue.pop(0)):
                if isinstance(event, Trade):
                    prices.append(event.price)
                yield event
            if not prices or (self.rules.stop_check is StopCheck.EACH_BATCH and queue):
                continue
            each_trade = self.rules.stop_check is StopCheck.EACH_TRADE
            batch = self._fire(book, prices if each_trade else [prices[-1]])
            nested = self.rules.stop_cascade is StopCascade.NESTED
            queue = batch + queue if nested else queue + batch
            prices = []

    def _fire(self, book: SymbolBook, prices: list[int]) -> list[LiveOrder]:
        """Take out the stops that any of `prices` has reached, in the order in which they run."""
        batch = [order for order in book.orders if any(self._reached(order, p) for p in prices)]
        batch.sort(key=placement)
        if self.rules.stop_priority is StopPriority.NEAREST:
            batch.sort(key=lambda order: (order.side is Side.SELL, distance(order)))
        elif self.rules.stop_priority is StopPriority.FARTHEST:
            batch.sort(key=lambda order: (order.side is Side.SELL, -distance(order)))
        for order in batch:
            book.orders.remove(order)
            order.stop = None
        return batch

    # Expiry

    def _expire(self) -> Iterator[Event]:
        """Cancel the orders of all symbols that the clock has reached, in order of placement."""
        books = self.state.books
        orders = [(order, symbol) for symbol in books for order in books[symbol].orders]
        for order, symbol in sorted(orders, key=lambda pair: pair[0].placement):
            if order.expires is not None and order.expires <= self.state.clock:
                books[symbol].orders.remove(order)
                yield Cancelled(order.id, order.remaining, Cause.EXPIRED, symbol=symbol)

    # Minimum quantity

    def _misses_minimum(self, book: SymbolBook, taker: LiveOrder) -> bool:
        """Whether it reaches an order, and the same order as `ioc` would trade too little."""
        if taker.min_qty is None or not book.makers(taker.side, taker.limit):
            return False
        qty, _ = self._would_trade(book, taker)
        return qty < taker.min_qty

    # Pro rata

    def _pro_rata(
        self, book: SymbolBook, taker: LiveOrder, level: list[LiveOrder]
    ) -> Iterator[Event]:
        """Prevent the level's first self-trade or, if none is left, give out one round."""
        for maker in level:
            if self._is_self_trade(taker, maker):
                yield from self._prevent_self_trade(book, taker, maker)
                return
        shown_total = sum(maker.shown for maker in level)
        qty = min(taker.remaining, shown_total)
        shares = [qty * maker.shown // shown_total for maker in level]
        for place in range(qty - sum(shares)):
            shares[place] += 1
        for maker, share in zip(level, shares, strict=True):
            if share > 0:
                yield self._trade(book, taker, maker, share)
        for maker in level:
            self._refill(book, maker)

    # Conventions: self_trade

    def _is_self_trade(self, taker: LiveOrder, maker: LiveOrder) -> bool:
        """Whether the two have one owner, and the rules keep them from trading."""
        same_owner = taker.owner is not None and taker.owner == maker.owner
        return same_owner and self.rules.self_trade is not SelfTrade.ALLOW

    def _prevent_self_trade(
        self, book: SymbolBook, taker: LiveOrder, maker: LiveOrder
    ) -> Iterator[Event]:
        """Cancel instead of trading, the maker first. Hidden quantity counts."""
        rule = self.rules.self_trade
        if rule in (SelfTrade.CANCEL_MAKER, SelfTrade.CANCEL_BOTH):
            yield self._cancel(book, maker, maker.remaining, Cause.SELF_TRADE)
        if rule in (SelfTrade.CANCEL_TAKER, SelfTrade.CANCEL_BOTH):
            yield self._cancel(book, taker, taker.remaining, Cause.SELF_TRADE)
        if rule is SelfTrade.DECREMENT:
            qty = min(maker.remaining, taker.remaining)
            yield self._cancel(book, maker, qty, Cause.SELF_TRADE)
            yield self._cancel(book, taker, qty, Cause.SELF_TRADE)

    # Conventions: replace_priority and replace_qty

    def _keeps_place(self, order: LiveOrder, price: int, remaining: int) -> bool:
        """Whether an order given this price and remainder keeps its place in the queue."""
        if self.rules.replace_priority is ReplacePriority.KEEP_ON_DECREASE:
            return price == order.price and remaining <= order.remaining
        if self.rules.replace_priority is ReplacePriority.KEEP_AT_SAME_PRICE:
            return price == order.price
        return False

    def _new_remainder(self, order: LiveOrder, command: Replace | Move) -> int:
        """What a replace or move would leave. Under `total` it can be below zero."""
        if isinstance(command, Move):
            return order.remaining
        if self.rules.replace_qty is ReplaceQty.TOTAL:
            return command.qty - order.traded
        return command.qty

    # Views, whose contracts are in `Book`

    def orders(self, side: Side | str, symbol: Symbol = 0) -> list[RestingOrder]:
        return [
            RestingOrder(o.id, o.limit, o.remaining, o.owner, hidden=o.remaining - o.shown)
            for o in sorted(self._book(symbol).resting(Side(side)), key=priority)
        ]

    def waiting_stops(self, side: Side | str, symbol: Symbol = 0) -> list[WaitingStop]:
        stops = self._book(symbol).waiting(Side(side))
        stops.sort(key=lambda order: (distance(order), order.placement))
        return [WaitingStop(o.id, o.stop, o.remaining) for o in stops if o.stop is not None]

    def levels(self, side: Side | str, symbol: Symbol = 0) -> list[Level]:
        quantities: dict[int, list[int]] = {}
        for order in sorted(self._book(symbol).resting(Side(side)), key=priority):
            quantities.setdefault(order.limit, []).append(order.remaining)
        return [Level(price, sum(qtys), len(qtys)) for price, qtys in quantities.items()]

    def best_price(self, side: Side | str, symbol: Symbol = 0) -> int | None:
        orders = self._book(symbol).resting(Side(side))
        return min(orders, key=priority).limit if orders else None

    def side_total(self, side: Side | str, symbol: Symbol = 0) -> SideTotal:
        book = self._book(symbol)
        return SideTotal(book.total(Side(side)), len(book.resting(Side(side))))
