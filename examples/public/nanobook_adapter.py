"""nanobook 0.19.2: it chooses the ids, and gives a new one on each modify.

twinbook fuzz --engine examples/public/nanobook_adapter.py:Adapter
"""

import nanobook

from twinbook.engines import Limits, Placed


def trades(result):
    return [(t.aggressor_order_id, t.passive_order_id, t.price, t.quantity) for t in result.trades]


class Adapter:
    supports = ("market", "ioc", "fok")
    limits = Limits(max_price=10**18, max_qty=10**12, without="market_fok")
    rejects = False
    unknown_id = 2**40

    def __init__(self):
        self.exchange = nanobook.Exchange()

    def add_order(self, side, price, qty, tif):
        if price is None:
            result = self.exchange.submit_market(side, qty)
        else:
            result = self.exchange.submit_limit(side, price, qty, tif)
        return Placed(result.order_id, trades(result))

    def cancel_order(self, id):
        return self.exchange.cancel(id).success

    def replace_order(self, id, price, remaining):
        result = self.exchange.modify(id, price, remaining)
        return result.success and Placed(result.new_order_id, trades(result))

    def levels(self, is_buy):
        book = self.exchange.full_book()
        return [
            (at.price, at.quantity, at.order_count) for at in (book.bids if is_buy else book.asks)
        ]

    def best_price(self, is_buy):
        return self.exchange.best_bid() if is_buy else self.exchange.best_ask()

    def find_order(self, id):
        order = self.exchange.get_order(id)
        if order and order.status in ("new", "partiallyfilled"):
            return order.price, order.remaining_quantity
