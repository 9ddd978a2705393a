"""Faults that give right answers, slowly. Only `twinbook bench growth` can find them."""

from twinbook.engines.faults.structures import BookOrder, PriceLevel
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.events import Reason


class CancelScansBook(TextbookBook):
    """A cancel looks for its order by going through the book."""

    def cancel(self, entry: BookOrder) -> Reason | None:
        return super().cancel(next(each for each in entry.market.ids.values() if each is entry))


class MatchCopiesPrices(TextbookBook):
    """Each match works on a copy of every price on the other side."""

    def next_level(self, taker: BookOrder) -> PriceLevel | None:
        level = super().next_level(taker)
        return level and taker.far_side.levels.copy()[level.price]
