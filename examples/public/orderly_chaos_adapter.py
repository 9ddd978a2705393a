"""orderly-chaos 0.2.0: our ids, trades by callback, refusals as exceptions.

twinbook fuzz --engine examples/public/orderly_chaos_adapter.py:Adapter
"""

import orderly_chaos as oc

from twinbook.engines import Limits, Reason


class Adapter:
    supports = ("market",)
    limits = Limits(max_id=2**63 - 1, max_price=10**18, max_qty=2**32 - 1)
    rejects = {
        oc.DuplicateOrderIdError: "duplicate_id",
        oc.UnknownOrderIdError: "unknown_order",
        oc.InvalidQuantityError: "invalid",
        oc.InvalidPriceError: "invalid",
    }

    def __init__(self):
        self.trades = []
        self.book = oc.LimitOrderBook(on_trade=self.trades.append)

    def add_order(self, id, side, price, qty):
        self.trades.clear()
        if price is not None:
            self.book.limit(side, id, qty, price)
        elif id in self.book:
            # By design it takes a market order's id as a mere label, and checks only the others.
            return Reason.DUPLICATE_ID
        else:
            self.book.market(side, id, qty)
        return [(t.taker_id, t.maker_id, t.price, t.quantity) for t in self.trades]

    def cancel_order(self, id):
        self.book.cancel(id)

    def reduce_order(self, id, qty):
        self.book.reduce(id, qty)

    def clear(self):
        self.book.clear()

    def levels(self, side):
        return [(at.price, at.volume, at.count) for at in self.book.depth(side, len(self.book) + 1)]

    def best_price(self, side):
        return self.book.best(side)

    def side_total(self, is_buy):
        if is_buy:
            return self.book.volume_buy(), self.book.count_buy()
        return self.book.volume_sell(), self.book.count_sell()

    def find_order(self, id):
        order = self.book.get(id)
        return order.price, order.quantity
