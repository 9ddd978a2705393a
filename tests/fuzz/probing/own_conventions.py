"""Engines that keep to conventions of their own, for the tests of probing and of saving."""

import time

from twinbook.engines import Cancel, Limits, Order, Reason, Rules, Trade
from twinbook.engines.faults import TextbookBook
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.settings import load_settings

PLAIN = ("iceberg", "stop", "expiry", "symbols")
VIEWS = ("order", "level", "best", "side", "waiting", "cancelled")


def adapter(book=TextbookBook, without=PLAIN, ignore=(), supports=(), pause=0, **rules):
    """A class that does not take `rules`. Being local, it runs in this process."""

    class Adapter:
        starts = 0
        limits = Limits(without=without, ignore=ignore)

        def __init__(self):
            Adapter.starts += 1
            self.book = book(Rules(**rules))
            self.orders, self.levels = self.book.orders, self.book.levels
            self.waiting_stops = self.book.waiting_stops
            if pause:
                time.sleep(pause)

        def add_order(self, order):
            return self.book.add_order(order)

        def cancel_order(self, id):
            return self.book.cancel_order(id)

        def reduce_order(self, id, qty):
            return self.book.reduce_order(id, qty)

        def replace_order(self, id, price, qty):
            return self.book.replace_order(id, price, qty)

        def move_order(self, id, price):
            return self.book.move_order(id, price)

    Adapter.supports = ("owner", "iceberg", "stop", "pro_rata", *supports)
    return Adapter


def harness_of(engine, cases, budget=None, **flags):
    return Harness(load_settings({"engine": engine, "cases": cases, **flags}, cases), budget=budget)


def sell(id, qty, price=10, **terms):
    return Order(id=id, side="sell", price=price, qty=qty, **terms)


def buy(id, qty, price=10, **terms):
    return Order(id=id, side="buy", price=price, qty=qty, **terms)


class Swapped(TextbookBook):
    """Taker and maker are swapped in every trade."""

    def report(self, event):
        is_trade = isinstance(event, Trade)
        super().report(
            Trade(event.maker, event.taker, event.price, event.qty) if is_trade else event
        )


class FilledOrderCancels(TextbookBook):
    """A cancel of a filled order succeeds."""

    filled = frozenset()

    def fill_maker(self, maker, qty):
        super().fill_maker(maker, qty)
        self.filled |= {maker.id}

    def amend(self, market, command):
        reason = super().amend(market, command)
        is_excused = isinstance(command, Cancel) and command.id in self.filled
        return None if is_excused and reason is Reason.UNKNOWN_ORDER else reason


class EveryCancelRaises(TextbookBook):
    def cancel(self, entry):
        raise KeyError(entry.id)


class OneSizeRaises(TextbookBook):
    def place(self, market, order):
        if order.qty == 3:
            raise ZeroDivisionError("three lots")
        return super().place(market, order)


class NoQueues(TextbookBook):
    """A second order at a price raises, so that no queue can be built, unless it comes late."""

    def enqueue(self, level, entry):
        if level.queue and self.step < 6:
            raise OverflowError("the level is full")
        super().enqueue(level, entry)


class LowestIdFirst(TextbookBook):
    """A replaced order seems to keep its place."""

    def enqueue(self, level, entry):
        super().enqueue(level, entry)
        for each in sorted(level.queue, key=lambda each: each.id):
            level.queue.move_to_end(each)


class EveryReplaceRefused(TextbookBook):
    def replace(self, entry, price, qty):
        return Reason.INVALID


class BuysKeepTheirPlace(TextbookBook):
    def keeps_place(self, entry, price, qty):
        return entry.order.side == "buy" and price == entry.price
