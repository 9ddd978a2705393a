"""twinbook fuzz --engine examples/python/adapter.py:Adapter"""

from simple_book import Refused, SimpleBook


class Adapter:
    supports = ("market", "ioc", "fok")
    rejects = Refused
    reports = {"trade": "maker price qty"}

    def __init__(self):
        self.book = SimpleBook()

    def add_order(self, id, is_buy, price, qty, tif):
        return self.book.submit(id, is_buy, price, qty, tif)

    def cancel_order(self, id):
        self.book.cancel(id)

    def replace_order(self, id, price, remaining):
        return self.book.amend(id, price, remaining)

    def orders(self, is_buy):
        side = self.book.ladder(is_buy)
        return [(o.order_id, o.price, o.size) for p in side.prices for o in side.queues[p]]

    def levels(self, is_buy):
        side = self.book.ladder(is_buy)
        return [(p, side.volumes[p], len(side.queues[p])) for p in side.prices]

    def best_price(self, is_buy):
        return next(iter(self.book.ladder(is_buy).prices), None)
