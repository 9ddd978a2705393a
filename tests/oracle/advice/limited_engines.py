"""Correct engines with a convention, a limit or a gap in their reports that they do not declare."""

import time

from twinbook.engines import Order, Rules
from twinbook.engines.faults import TextbookBook


class Refused(Exception):
    pass


class Plain:
    RULES = Rules()
    rejects = Refused

    def __init__(self):
        self.book = TextbookBook(self.RULES)

    def answer(self, outcome):
        if outcome.reason:
            raise Refused
        return outcome.events

    def check(self, id, price, qty):
        pass

    def add_order(self, id, side, price, qty, tif, display):
        self.check(id, price, qty)
        order = Order(id=id, side=side, price=price, qty=qty, tif=tif, display=display)
        return self.answer(self.book.add_order(order))

    def cancel_order(self, id):
        return self.answer(self.book.cancel_order(id))

    def replace_order(self, id, price, qty):
        self.check(None, price, qty)
        return self.answer(self.book.replace_order(id, price, qty))

    def orders(self, side):
        return self.book.orders(side)

    def levels(self, side):
        return self.book.levels(side)

    def resting(self):
        return [order.id for side in ("buy", "sell") for order in self.book.orders(side)]


class KeepsPlace(Plain):
    RULES = Rules(replace_priority="keep_at_same_price")


class TakesZero(Plain):
    RULES, supports = Rules(min_price=-5), ("invalid",)


class NoDuplicates(Plain):
    def check(self, id, price, qty):
        assert id not in self.resting()


class NeedsLiquidity(Plain):
    supports = ("market",)

    def add_order(self, id, side, price, qty, tif, display):
        if price is None and qty > self.book.side_total(side.opposite).total:
            raise Refused
        return super().add_order(id, side, price, qty, tif, display)


class RaisesKeyError(Plain):
    rejects = ()

    def answer(self, outcome):
        if outcome.reason:
            raise KeyError(outcome.reason)
        return outcome.events


class SilentCancel(Plain):
    def cancel_order(self, id):
        self.book.cancel_order(id)


class NoCounts(Plain):
    def levels(self, side):
        return [(level.price, level.total, 0) for level in self.book.levels(side)]


class TopThree(Plain):
    def levels(self, side):
        return self.book.levels(side)[:3]


class DisplayedOnly(Plain):
    supports = ("iceberg",)

    def levels(self, side):
        orders = self.book.orders(side)
        return [
            (each.price, sum(o.qty - o.hidden for o in orders if o.price == each.price), each.count)
            for each in self.book.levels(side)
        ]


class SmallOrders(Plain):
    def check(self, id, price, qty):
        if qty > 5000:
            raise Refused


class UpTo99Cents(Plain):
    tick_size = "0.01"

    def add_order(self, id, side, price, qty):
        return self.prices(super().add_order(id, side, self.ticks(price), qty, "gtc", None))

    def ticks(self, price):
        if float(price) >= 1:
            raise Refused
        return round(float(price) * 100)

    def prices(self, trades):
        return [(t.taker, t.maker, f"0.{t.price:02}", t.qty) for t in trades]

    replace_order = orders = levels = None


class PriceBand(Plain):
    def check(self, id, price, qty):
        if not 899 <= price <= 1100 or (price == 899 and self.resting()):
            raise Refused


class HoldsTwenty(Plain):
    def add_order(self, id, side, price, qty, tif, display):
        trades = super().add_order(id, side, price, qty, tif, display)
        if len(self.resting()) > 20:
            raise OverflowError("the pool is full")
        return trades


class SlowCancel(Plain):
    def cancel_order(self, id):
        time.sleep(0.3 * (id in self.resting()))
        return super().cancel_order(id)
