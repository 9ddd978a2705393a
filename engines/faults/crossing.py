"""Faults in which levels a taker reaches, and in what order."""

from twinbook.engines.faults.structures import BookOrder, PriceLevel
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.commands import Side


class LevelRemovedEarly(TextbookBook):
    """A price level is removed one step early, with its last order still in it."""

    def is_spent(self, level: PriceLevel) -> bool:
        return len(level.queue) <= 1


class TradesThroughLimit(TextbookBook):
    """The limit is tested once, so a sweep goes on into prices beyond it."""

    def sweep(self, taker: BookOrder) -> None:
        if self.next_level(taker):
            while taker.qty and taker.far_side.ladder:
                self.sweep_level(taker, taker.far_side.ladder[-1])


class EqualPriceNoCross(TextbookBook):
    """A strict comparison leaves a bid and an ask resting at one price."""

    def crosses(self, side: Side, limit: int | None, price: int) -> bool:
        return limit != price and super().crosses(side, limit, price)


class WorstPriceFirst(TextbookBook):
    """Sells are ranked like buys, the highest price first."""

    def rank(self, side: Side, price: int) -> int:
        return price


class ArrivalBeatsPrice(TextbookBook):
    """A taker meets the oldest level that it crosses, not the best."""

    def next_level(self, taker: BookOrder) -> PriceLevel | None:
        side, levels = taker.order.side, taker.far_side.levels.values()
        return next((each for each in levels if self.crosses(side, taker.price, each.price)), None)


class SweepSkipsLevel(TextbookBook):
    """A sweep walks the levels by index while removing them, and so misses every other one."""

    def sweep(self, taker: BookOrder) -> None:
        ladder, index = taker.far_side.ladder, 1
        while taker.qty and index <= len(ladder):
            if not self.crosses(taker.order.side, taker.price, ladder[-index].price):
                break
            self.sweep_level(taker, ladder[-index])
            index += 1


class SweepStopsEarly(TextbookBook):
    """A sweep looks at one level, though more would cross."""

    def sweep(self, taker: BookOrder) -> None:
        if level := self.next_level(taker):
            self.sweep_level(taker, level)


class RemainderLost(TextbookBook):
    """What is left of a partly filled taker vanishes."""

    def rest(self, entry: BookOrder) -> None:
        if self.events and entry.traded:
            self.forget(entry)
        else:
            super().rest(entry)


class EmptySideCrash(TextbookBook):
    """A sweep reads the top of a side that it has just emptied."""

    def sweep_level(self, taker: BookOrder, level: PriceLevel) -> None:
        super().sweep_level(taker, level)
        if taker.qty:
            taker.far_side.best = taker.far_side.ladder[-1].price
