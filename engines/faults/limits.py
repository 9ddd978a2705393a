"""Faults that need odd values or scale."""

from collections import deque
from functools import cached_property

from twinbook.engines.faults.structures import BookOrder, PriceLevel, TextbookSymbol
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.commands import Command
from twinbook.engines.model.events import Event, Outcome, Trade


class _Bounded(TextbookBook):
    """An order for which there is no room is silently lost."""

    def has_room(self, entry: BookOrder) -> bool:
        raise NotImplementedError

    def rest(self, entry: BookOrder) -> None:
        if self.has_room(entry):
            super().rest(entry)
        else:
            self.forget(entry)


class PriceOutOfBand(_Bounded):
    """Prices index a table, so an order priced over 100,000 is lost."""

    def has_room(self, entry: BookOrder) -> bool:
        return entry.price is not None and entry.price <= 100_000


class PriceWraps(TextbookBook):
    """A resting order's price is kept in 16 bits."""

    def rest(self, entry: BookOrder) -> None:
        entry.price = entry.price and entry.price % 2**16
        super().rest(entry)


class DistinctPricesAlias(TextbookBook):
    """Levels sit in a ring of 256, so prices 256 ticks apart share one."""

    def level_key(self, price: int) -> int:
        return price % 256


class FloatPricesAlias(TextbookBook):
    """Levels are keyed by a double, so neighbouring prices over 2^53 share one."""

    def level_key(self, price: int) -> int:
        return int(float(price))


class CapacityCliff(_Bounded):
    """A book's pool holds 8,192 orders, and the next is lost."""

    def has_room(self, entry: BookOrder) -> bool:
        return entry.own_side.count + entry.far_side.count < 8192


class LevelTableFull(_Bounded):
    """A side holds 512 levels, and an order that needs another is lost."""

    def has_room(self, entry: BookOrder) -> bool:
        return len(entry.own_side.levels) < 512 or entry.price in entry.own_side.levels


class QueueFull(_Bounded):
    """A level holds 32,768 orders, and the next is lost."""

    def has_room(self, entry: BookOrder) -> bool:
        return self.level_for(entry).count < 32_768


class TombstonesFillTable(_Bounded):
    """Each finished order leaves a tombstone, and after 32,768 of them no order can rest."""

    tombstones = 0

    def forget(self, entry: BookOrder) -> None:
        super().forget(entry)
        self.tombstones += 1

    def has_room(self, entry: BookOrder) -> bool:
        return self.tombstones < 32_768


class _Counting(TextbookBook):
    """Counts the orders that a command removes, so that one iceberg cannot stand in for scale."""

    def submit(self, command: Command) -> Outcome:
        self.removed = 0
        return super().submit(command)

    def unlink(self, entry: BookOrder) -> None:
        super().unlink(entry)
        self.removed += 1


class SweepCutShort(_Counting):
    """A taker stops after 100 makers."""

    def next_level(self, taker: BookOrder) -> PriceLevel | None:
        return super().next_level(taker) if self.removed < 100 else None

    def sweep_queue(self, taker: BookOrder, level: PriceLevel) -> None:
        while taker.qty and level.queue and self.removed < 100:
            self.meet(taker, self.next_maker(level))


class DeepSweepFails(_Counting):
    """The buffer for one command's trades holds 5,000 makers, and the rest go unreported."""

    def report(self, event: Event) -> None:
        if self.removed < 5000 or not isinstance(event, Trade):
            super().report(event)


class SweepOverflowsStack(_Counting):
    """Matching recurses for each maker, and the stack gives out after 12,000."""

    def meet(self, taker: BookOrder, maker: BookOrder) -> None:
        if self.removed >= 12_000:
            raise RecursionError("stack overflow")
        super().meet(taker, maker)


class _Pooled(TextbookBook):
    """Ids map to a slot and a generation. An order is gone once its slot's generation differs."""

    generations = 64
    reuses_oldest = False
    first_slots = 0

    @cached_property
    def slots(self) -> list[tuple[BookOrder | None, int]]:
        return [(None, 0)] * self.first_slots

    @cached_property
    def free(self) -> deque[int]:
        return deque(range(self.first_slots))

    @cached_property
    def handles(self) -> dict[tuple[TextbookSymbol, int], tuple[int, int]]:
        return {}

    def remember(self, entry: BookOrder) -> None:
        super().remember(entry)
        if not self.free:
            self.free.append(len(self.slots))
            self.slots.append((None, 0))
        slot = self.free.popleft() if self.reuses_oldest else self.free.pop()
        generation = (self.slots[slot][1] + 1) % self.generations
        self.slots[slot] = entry, generation
        self.handles[entry.market, entry.id] = slot, generation

    def forget(self, entry: BookOrder) -> None:
        super().forget(entry)
        slot, generation = self.handles[entry.market, entry.id]
        self.slots[slot] = None, generation
        self.free.append(slot)

    def find(self, market: TextbookSymbol, id: int) -> BookOrder | None:
        if (market, id) not in self.handles:
            return None
        slot, generation = self.handles[market, id]
        holder, present = self.slots[slot]
        return holder if generation == present else None

    def is_duplicate(self, entry: BookOrder) -> bool:
        return entry.id in entry.market.ids


class GenerationWraps(_Pooled):
    """A slot's generation has 6 bits, so after 64 reuses an old id finds the slot's new order."""


class GenerationWrapsInRing(_Pooled):
    """A ring of 64 slots has generations of 5 bits, so an old id at last finds a new order."""

    generations, reuses_oldest, first_slots = 32, True, 64
