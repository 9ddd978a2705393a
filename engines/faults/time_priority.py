"""Faults in the order of the queue at one price."""

import random
from collections import OrderedDict

from twinbook.engines.faults.structures import BookOrder, PriceLevel
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.commands import Command
from twinbook.engines.model.events import Outcome, Reason


class NewestFirst(TextbookBook):
    """The latest order at a price fills first."""

    def next_maker(self, level: PriceLevel) -> BookOrder:
        return next(reversed(level.queue))


class UnstableTies(TextbookBook):
    """A side is sorted by price alone, with a sort that is stable only up to 12 orders."""

    def rest(self, entry: BookOrder) -> None:
        super().rest(entry)
        if entry.own_side.count > 12:
            queue = list(entry.level.queue)
            pivot = len(queue) // 2
            queue[0], queue[pivot] = queue[pivot], queue[0]
            entry.level.queue = OrderedDict.fromkeys(queue)


class ClockAsTiebreak(TextbookBook):
    """Queues go by a clock that ticks every fourth command, and a tie goes to the newcomer."""

    commands = 0

    def submit(self, command: Command) -> Outcome:
        if self.commands % 4 == 0:
            self.in_this_tick: list[BookOrder] = []
        self.commands += 1
        return super().submit(command)

    def enqueue(self, level: PriceLevel, entry: BookOrder) -> None:
        self.in_this_tick.insert(0, entry)
        super().enqueue(level, entry)
        for tied in filter(level.queue.__contains__, self.in_this_tick):
            level.queue.move_to_end(tied)


class CancelReordersQueue(TextbookBook):
    """The hole that a cancel leaves is filled by the last order of the queue."""

    def cancel(self, entry: BookOrder) -> Reason | None:
        queue = list(entry.level.queue)
        queue[queue.index(entry)], queue[-1] = queue[-1], entry
        entry.level.queue = OrderedDict.fromkeys(queue)
        return super().cancel(entry)


class PartialFillLosesPlace(TextbookBook):
    """A partly filled maker is sent to the back of its queue."""

    def fill_maker(self, maker: BookOrder, qty: int) -> None:
        super().fill_maker(maker, qty)
        if maker.qty:
            maker.level.queue.move_to_end(maker)


class SamePriceOrdersCollide(TextbookBook):
    """A new order overwrites the one that rests at its price."""

    def enqueue(self, level: PriceLevel, entry: BookOrder) -> None:
        level.queue = OrderedDict({entry: None})


class NondeterministicOutput(TextbookBook):
    """An unseeded coin decides which end of its queue an order joins."""

    def enqueue(self, level: PriceLevel, entry: BookOrder) -> None:
        super().enqueue(level, entry)
        level.queue.move_to_end(entry, last=random.random() < 0.5)
