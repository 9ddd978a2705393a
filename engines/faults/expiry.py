"""Faults in which orders a clock ends."""

from functools import cached_property

from twinbook.engines.faults.structures import BookOrder
from twinbook.engines.faults.textbook import TextbookBook


class ExpiryOffByOne(TextbookBook):
    """An order lasts until the clock has passed its time, not reached it."""

    def has_come(self, time: int) -> bool:
        return time < self.now


class ReplaceLosesExpiry(TextbookBook):
    """An order that loses its place in a replace or move never expires."""

    @cached_property
    def replaced(self) -> set[BookOrder]:
        return set()

    def reenter(self, entry: BookOrder, price: int, qty: int) -> None:
        super().reenter(entry, price, qty)
        self.replaced.add(entry)

    def expire(self, entry: BookOrder) -> None:
        if entry not in self.replaced:
            super().expire(entry)


class ExpiryHitsReusedId(TextbookBook):
    """A timer holds only an id, so that of a finished order ends the next order with the id."""

    def expire(self, entry: BookOrder) -> None:
        super().expire(self.find(entry.market, entry.id) or entry)


class ExpiryInTimeOrder(TextbookBook):
    """The orders that one clock ends go in the order of their times, not of placement."""

    def in_expiry_order(self, expired: list[BookOrder]) -> list[BookOrder]:
        return expired


class WaitingStopNeverExpires(TextbookBook):
    """A timer looks for its order only in the book, and misses a waiting stop."""

    def expire(self, entry: BookOrder) -> None:
        if not entry.waiting:
            super().expire(entry)
