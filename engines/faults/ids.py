"""Faults in cancelling, and in the table of ids."""

from collections import defaultdict
from functools import cached_property

from twinbook.engines.faults.structures import BookOrder, PriceLevel, TextbookSymbol
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.faults.textbook_checks import Amendment
from twinbook.engines.model.commands import Cancel, Order
from twinbook.engines.model.events import Reason


class FilledIdStillLive(TextbookBook):
    """A filled maker stays in the id table."""

    def fill_maker(self, maker: BookOrder, qty: int) -> None:
        super().fill_maker(maker, qty)
        self.remember(maker)


class CancelledIdStillLive(TextbookBook):
    """A cancelled order stays in the id table."""

    def cancel(self, entry: BookOrder) -> Reason | None:
        super().cancel(entry)
        self.remember(entry)
        return None


class UnknownIdNotRejected(TextbookBook):
    """A cancel of an id that is not resting is acknowledged."""

    def amend(self, market: TextbookSymbol, command: Amendment) -> Reason | None:
        is_unknown = isinstance(command, Cancel) and command.id not in market.ids
        reason = super().amend(market, command)
        return None if is_unknown and reason is Reason.UNKNOWN_ORDER else reason


class CancelMisses(TextbookBook):
    """A cancel finds its order only if that is first in line."""

    def cancel(self, entry: BookOrder) -> Reason | None:
        is_first = entry is self.next_maker(entry.level)
        return super().cancel(entry) if is_first else Reason.UNKNOWN_ORDER


class RemovalTakesNeighbours(TextbookBook):
    """Taking an order from the middle of a queue cuts off those behind it."""

    def dequeue(self, level: PriceLevel, entry: BookOrder) -> None:
        while entry in level.queue and entry is not self.next_maker(level):
            level.queue.popitem()
        super().dequeue(level, entry)


class IdReuseBreaks(TextbookBook):
    """An id that has once rested is a duplicate for ever."""

    @cached_property
    def used(self) -> set[tuple[TextbookSymbol, int]]:
        return set()

    def remember(self, entry: BookOrder) -> None:
        super().remember(entry)
        self.used.add((entry.market, entry.id))

    def is_duplicate(self, entry: BookOrder) -> bool:
        return (entry.market, entry.id) in self.used


class DuplicateLiveId(TextbookBook):
    """A second order with a resting id is let in."""

    def is_duplicate(self, entry: BookOrder) -> bool:
        return False


class IdRangeAssumed(TextbookBook):
    """Ids index an array, so an order with an id over 2^20 rests but cannot be found."""

    def remember(self, entry: BookOrder) -> None:
        if entry.id <= 2**20:
            super().remember(entry)


class IdTruncated(TextbookBook):
    """The id table keeps only the low 32 bits of an id."""

    def find(self, market: TextbookSymbol, id: int) -> BookOrder | None:
        return super().find(market, id % 2**32)

    def remember(self, entry: BookOrder) -> None:
        entry.market.ids[entry.id % 2**32] = entry

    def forget(self, entry: BookOrder) -> None:
        entry.market.ids.pop(entry.id % 2**32, None)


class OldIdDropped(TextbookBook):
    """An order whose id is 10,000 or more below the highest is dropped as a replay."""

    highest = 0

    def place(self, market: TextbookSymbol, order: Order) -> Reason | None:
        if self.is_valid_order(order):
            self.highest = max(self.highest, order.id)
            if order.id <= self.highest - 10_000:
                return None
        return super().place(market, order)


class IdCounterWraps(TextbookBook):
    """Inner handles wrap at 1,000, so the 1,001st order to rest takes that of the first."""

    issued = 0

    @cached_property
    def handles(self) -> dict[int, BookOrder]:
        return {}

    def remember(self, entry: BookOrder) -> None:
        holder = self.handles.get(self.issued % 1000)
        if holder and holder.qty:
            self.forget(holder)
        self.handles[self.issued % 1000] = entry
        self.issued += 1
        super().remember(entry)


class ContainerDeleteCorrupts(TextbookBook):
    """In a hash table of 4,096 chains, deleting the head of a chain loses the rest of it."""

    @cached_property
    def chains(self) -> defaultdict[tuple[TextbookSymbol, int], list[BookOrder]]:
        return defaultdict(list)

    def remember(self, entry: BookOrder) -> None:
        super().remember(entry)
        self.chains[entry.market, entry.id % 4096].append(entry)

    def forget(self, entry: BookOrder) -> None:
        chain = self.chains[entry.market, entry.id % 4096]
        for lost in list(chain) if chain[:1] == [entry] else {entry}.intersection(chain):
            chain.remove(lost)
            super().forget(lost)


class AmendErasesShiftedSlot(TextbookBook):
    """An amended order that fills is erased by its old place in a table of 16,384 hashed ids."""

    table_size = 16_384

    @cached_property
    def table(self) -> dict[int, BookOrder]:
        """Open addressing with linear probing. An erasure shifts later entries back."""
        return {}

    def home(self, id: int) -> int:
        mixed = (id ^ id >> 31) * 0xBF58476D1CE4E5B9 % 2**64
        return (mixed ^ mixed >> 29) * 0x94D049BB133111EB % 2**64 * self.table_size >> 64

    def place_of(self, entry: BookOrder) -> int:
        place = self.home(entry.id)
        while self.table.get(place, entry) is not entry:
            place += 1
        return place

    def erase(self, hole: int) -> None:
        self.table.pop(hole, None)
        place = hole + 1
        while place in self.table:
            if self.home(self.table[place].id) <= hole:
                self.table[hole], hole = self.table.pop(place), place
            place += 1

    def remember(self, entry: BookOrder) -> None:
        super().remember(entry)
        # A real table would have grown by now.
        if 2 * len(self.table) < self.table_size:
            self.table[self.place_of(entry)] = entry

    def forget(self, entry: BookOrder) -> None:
        super().forget(entry)
        self.erase(self.place_of(entry))

    def reenter(self, entry: BookOrder, price: int, qty: int) -> None:
        place = self.place_of(entry)
        self.unlink(entry)
        entry.price, entry.qty = price, qty
        self.sweep(entry)
        if entry.qty:
            self.rest(entry)
        elif self.table.get(place) is entry or self.place_of(entry) not in self.table:
            self.forget(entry)
