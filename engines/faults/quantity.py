"""Faults in how much trades, and in what is left."""

from twinbook.engines.faults.structures import BookOrder, PriceLevel
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.events import Event, Trade


class WrongRemainder(TextbookBook):
    """A partly filled maker is left with the quantity that traded, not with the rest."""

    def fill_maker(self, maker: BookOrder, qty: int) -> None:
        super().fill_maker(maker, qty)
        if maker.qty and not maker.hidden:
            self.resize(maker, qty)


class MakerNotReduced(TextbookBook):
    """A partly filled maker keeps its whole size."""

    def fill_maker(self, maker: BookOrder, qty: int) -> None:
        if qty == maker.shown:
            super().fill_maker(maker, qty)


class PartialMakerDropped(TextbookBook):
    """A partly filled maker is removed whole."""

    def fill_maker(self, maker: BookOrder, qty: int) -> None:
        super().fill_maker(maker, maker.qty)


class WrongFillSize(TextbookBook):
    """Each fill is sized by the taker's whole quantity, not by what is left of it."""

    def trade_qty(self, taker: BookOrder, maker: BookOrder) -> int:
        return min(taker.qty + taker.traded, maker.shown)

    def fill_taker(self, taker: BookOrder, qty: int) -> None:
        super().fill_taker(taker, min(qty, taker.qty))


class ZeroSizeTrade(TextbookBook):
    """The loop over a level runs on after the taker is done, and reports empty fills."""

    def sweep_queue(self, taker: BookOrder, level: PriceLevel) -> None:
        for maker in list(level.queue):
            self.meet(taker, maker)


class ExactFillMishandled(TextbookBook):
    """A maker that is exactly the taker's size stays in the book, with nothing left."""

    def trade(self, taker: BookOrder, maker: BookOrder, qty: int) -> None:
        if taker.qty == maker.qty == qty:
            self.report(Trade(taker.id, maker.id, self.trade_price(taker, maker), qty))
            self.fill_taker(taker, qty)
            self.resize(maker, 0)
        else:
            super().trade(taker, maker, qty)

    def share_level(self, taker: BookOrder, level: PriceLevel) -> None:
        # It should show as itself, and not as a division by a total of zero.
        for maker in [each for each in level.queue if not each.qty]:
            self.trade(taker, maker, 0)
        super().share_level(taker, level)


class FillNotReported(TextbookBook):
    """The book changes, but no trade comes out."""

    def report(self, event: Event) -> None:
        if not isinstance(event, Trade):
            super().report(event)
