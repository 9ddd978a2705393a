"""Faults in the book's views: its best prices, levels and totals."""

from twinbook.engines.faults.structures import BookOrder
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.commands import Side, Symbol
from twinbook.engines.model.events import Reason
from twinbook.engines.model.views import Level


class StaleBestAfterCancel(TextbookBook):
    """A cancel that empties the best level clears the best price, and does not find the next."""

    def cancel(self, entry: BookOrder) -> Reason | None:
        was_best = entry.price == entry.own_side.best
        super().cancel(entry)
        if was_best and not entry.level.queue:
            entry.own_side.best = None
        return None


class StaleBestAfterFill(TextbookBook):
    """The best price stays on a level that a taker has exactly drained, if more lie behind."""

    def trade(self, taker: BookOrder, maker: BookOrder, qty: int) -> None:
        super().trade(taker, maker, qty)
        if not taker.qty and maker.own_side.ladder:
            maker.own_side.best = maker.price


class DepthDriftsOnFill(TextbookBook):
    """A partial fill lowers its level's total by what is left, not by what traded."""

    def fill_maker(self, maker: BookOrder, qty: int) -> None:
        super().fill_maker(maker, qty)
        if maker.qty:
            maker.level.total += qty - maker.qty


class DepthDriftsOnCancel(TextbookBook):
    """A level's total still counts a cancelled order that was not first in line."""

    def cancel(self, entry: BookOrder) -> Reason | None:
        if entry is not self.next_maker(entry.level):
            entry.level.total += entry.qty
        return super().cancel(entry)


class DepthViewGarbled(TextbookBook):
    """Levels are listed in the order in which they were opened."""

    def levels(self, side: Side, symbol: Symbol = 0) -> list[Level]:
        return [level.view() for level in self.markets[symbol].sides[side].levels.values()]
