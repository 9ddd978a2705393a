"""Faults in sharing out a level. They show only under that allocation."""

from collections.abc import Iterable

from twinbook.engines.faults.structures import BookOrder, PriceLevel
from twinbook.engines.faults.textbook import TextbookBook


class LeftoverToLargest(TextbookBook):
    """The lots left over go to the largest orders, not the earliest."""

    def leftover_order(self, makers: list[BookOrder], shares: list[int]) -> Iterable[int]:
        return sorted(range(len(makers)), key=lambda index: -makers[index].shown)


class LeftoverAllToFirst(TextbookBook):
    """The earliest order takes as many of the lots left over as it can, not one."""

    def leftover_order(self, makers: list[BookOrder], shares: list[int]) -> Iterable[int]:
        rooms = [maker.shown - share for maker, share in zip(makers, shares, strict=True)]
        return (index for index, room in enumerate(rooms) for _ in range(room))


class ShareInFloats(TextbookBook):
    """A maker's part of the level is a double, so its share can come out short."""

    def share(self, given: int, shown: int, total: int) -> int:
        return min(int(given * (shown / total)), super().share(given, shown, total))


class ShareGoesToOwnOrder(TextbookBook):
    """Self-trade prevention meets only the owner's first order in a level, and the rest trade."""

    def meet_own_orders(self, taker: BookOrder, level: PriceLevel) -> None:
        if own := next((maker for maker in level.queue if self.is_self_trade(taker, maker)), None):
            self.prevent_self_trade(taker, own)
