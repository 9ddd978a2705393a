"""The faults. The first line of each docstring is the description that users see."""

from twinbook.engines.faults.structures import Entry, PriceLevel
from twinbook.engines.faults.textbook import TextbookBook


class LevelRemovedEarly(TextbookBook):
    """A price level is removed one step early, with its last order still in it."""

    def is_spent(self, level: PriceLevel) -> bool:
        return len(level.queue) <= 1


class PartialFillLosesPlace(TextbookBook):
    """A partly filled maker is sent to the back of its queue."""

    def fill_maker(self, maker: Entry, qty: int) -> None:
        super().fill_maker(maker, qty)
        if maker.qty:
            maker.level.queue.move_to_end(maker)


class WrongRemainder(TextbookBook):
    """A partly filled maker is left with the quantity that traded, not with the rest."""

    def fill_maker(self, maker: Entry, qty: int) -> None:
        super().fill_maker(maker, qty)
        if maker.qty:
            self.resize(maker, qty)


class SelfTradeUnchecked(TextbookBook):
    """The self-trade check is skipped, so an owner's orders trade with each other."""

    def is_self_trade(self, taker: Entry, maker: Entry) -> bool:
        return False


FAULTS: dict[str, type[TextbookBook]] = {
    "level-removed-early": LevelRemovedEarly,
    "partial-fill-loses-place": PartialFillLosesPlace,
    "wrong-remainder": WrongRemainder,
    "self-trade-unchecked": SelfTradeUnchecked,
}
