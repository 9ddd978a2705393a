"""Faults in when stops fire, and in what they then do."""

from twinbook.engines.faults.structures import BookOrder, TextbookSymbol
from twinbook.engines.faults.textbook import TextbookBook


class StopsDoNotChain(TextbookBook):
    """A fired stop's trades are not checked, so the stops that they reach fire late or never."""

    def run_stop(self, entry: BookOrder) -> None:
        super().run_stop(entry)
        entry.market.unchecked.clear()


class CascadeCutShort(TextbookBook):
    """A guard against endless loops ends a cascade after 100 batches."""

    def cascade(self, market: TextbookSymbol) -> None:
        self.depth = 0
        super().cascade(market)

    def fire(self, market: TextbookSymbol) -> list[BookOrder]:
        batch = super().fire(market) if self.depth < 100 else []
        self.depth += bool(batch)
        return batch


class StopNeedsTradeThrough(TextbookBook):
    """A strict comparison leaves a stop waiting after a trade at exactly its price."""

    def reaches(self, price: int, entry: BookOrder) -> bool:
        return price != entry.stop and super().reaches(price, entry)


class StopPriceUsedAsLimit(TextbookBook):
    """A stop with a limit that had to wait enters the book at its stop price."""

    def run_stop(self, entry: BookOrder) -> None:
        if entry.price is not None:
            entry.price = entry.stop
        super().run_stop(entry)


class FiredStopWaitsAgain(TextbookBook):
    """A fired stop is checked again at its turn, and goes back to wait if the price has left."""

    def run_stop(self, entry: BookOrder) -> None:
        if self.is_reached(entry):
            super().run_stop(entry)
        else:
            self.hold(entry)


class ClearForgetsLastTrade(TextbookBook):
    """A clear resets the last trade, so a stop that is already reached waits."""

    def cancel_all(self, market: TextbookSymbol) -> None:
        super().cancel_all(market)
        market.last = None
