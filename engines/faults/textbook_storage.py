"""Where the textbook engine keeps its orders, and what it shows of them."""

from bisect import bisect_left, insort
from collections import defaultdict

from twinbook.engines.book import Book
from twinbook.engines.faults.structures import BookOrder, BookSide, PriceLevel, TextbookSymbol
from twinbook.engines.model.commands import Side, Symbol
from twinbook.engines.model.events import Event
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.views import Level, RestingOrder, SideTotal, WaitingStop


class Storage(Book):
    """Price levels of queues, an id table, and running totals."""

    def __init__(self, rules: Rules | None = None) -> None:
        super().__init__(rules)
        self.markets: defaultdict[Symbol, TextbookSymbol] = defaultdict(TextbookSymbol)
        self.events: list[Event] = []
        self.step = -1  # the index of the command in hand
        self.now = 0

    def report(self, event: Event) -> None:
        self.events.append(event)

    # The id table

    def find(self, market: TextbookSymbol, id: int) -> BookOrder | None:
        return market.ids.get(id)

    def remember(self, entry: BookOrder) -> None:
        entry.market.ids[entry.id] = entry

    def forget(self, entry: BookOrder) -> None:
        entry.market.ids.pop(entry.id, None)

    # Queues and totals

    def rest(self, entry: BookOrder) -> None:
        if entry.order.display is not None:
            self.show_fresh_part(entry)
        entry.level = self.level_for(entry)
        self.enqueue(entry.level, entry)
        self.tally(entry, entry.qty, orders=1)

    def show_fresh_part(self, entry: BookOrder) -> None:
        assert entry.order.display is not None
        entry.hidden = max(0, entry.qty - entry.order.display)

    def take_from(self, entry: BookOrder, qty: int) -> None:
        self.resize(entry, entry.qty - qty)
        if not entry.qty:
            self.unlink(entry)
            self.forget(entry)

    def resize(self, entry: BookOrder, qty: int) -> None:
        self.tally(entry, qty - entry.qty, orders=0)
        entry.qty = qty

    def unlink(self, entry: BookOrder) -> None:
        self.dequeue(entry.level, entry)
        self.tally(entry, -entry.qty, orders=-1)
        if self.is_spent(entry.level):
            self.close_level(entry.own_side, entry.level)

    def enqueue(self, level: PriceLevel, entry: BookOrder) -> None:
        level.queue[entry] = None

    def dequeue(self, level: PriceLevel, entry: BookOrder) -> None:
        level.queue.pop(entry, None)

    def tally(self, entry: BookOrder, qty: int, orders: int) -> None:
        for totals in (entry.level, entry.own_side):
            totals.total += qty
            totals.count += orders

    # Levels

    def level_key(self, price: int) -> int:
        return price

    def rank(self, side: Side, price: int) -> int:
        """The better the price, the higher its rank."""
        return price if side is Side.BUY else -price

    def level_for(self, entry: BookOrder) -> PriceLevel:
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

    def waiting_stops(self, side: Side, symbol: Symbol = 0) -> list[WaitingStop]:
        stops = self.markets[symbol].sides[side].stops
        return [WaitingStop(entry.id, entry.stop, entry.qty) for entry in stops]

    def levels(self, side: Side, symbol: Symbol = 0) -> list[Level]:
        return [level.view() for level in reversed(self.markets[symbol].sides[side].ladder)]

    def best_price(self, side: Side, symbol: Symbol = 0) -> int | None:
        return self.markets[symbol].sides[side].best

    def side_total(self, side: Side, symbol: Symbol = 0) -> SideTotal:
        totals = self.markets[symbol].sides[side]
        return SideTotal(totals.total, totals.count)
