"""Faults in hidden quantity."""

from collections.abc import Iterator

from twinbook.engines.faults.structures import BookOrder, PriceLevel
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.events import Cause


class HiddenStrandedBySelfTrade(TextbookBook):
    """Self-trade prevention cancels what an iceberg shows, and leaves the rest in the totals."""

    def cancel_resting(self, entry: BookOrder, qty: int, cause: Cause) -> None:
        if cause is Cause.SELF_TRADE and qty == entry.qty:
            qty = entry.qty = entry.shown
            entry.hidden = 0
        super().cancel_resting(entry, qty, cause)


class FokIgnoresHidden(TextbookBook):
    """Fill-or-kill counts only what is shown."""

    def offers(self, taker: BookOrder, level: PriceLevel) -> Iterator[tuple[BookOrder, int]]:
        makers = dict(super().offers(taker, level))
        return ((maker, maker.shown) for maker in makers)


class FokCountsHiddenOutOfReach(TextbookBook):
    """Fill-or-kill counts hidden quantity that would refill behind the taker's own order."""

    def offers(self, taker: BookOrder, level: PriceLevel) -> Iterator[tuple[BookOrder, int]]:
        makers = dict(super().offers(taker, level))
        return ((maker, maker.qty) for maker in makers)


class ReduceTakesShownFirst(TextbookBook):
    """A reduce comes out of what an iceberg shows, if that is enough."""

    def hidden_after_loss(self, entry: BookOrder, qty: int) -> int:
        return entry.hidden if qty < entry.shown else super().hidden_after_loss(entry, qty)


class ReplaceTopsUpIceberg(TextbookBook):
    """An iceberg that keeps its place in a replace also shows a fresh part."""

    def resize_in_place(self, entry: BookOrder, qty: int) -> None:
        super().resize_in_place(entry, qty)
        if entry.hidden:
            self.show_fresh_part(entry)
