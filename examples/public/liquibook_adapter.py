"""liquibook 2.0.1: orders are objects, answers come by callback, and an amend is a difference.

twinbook fuzz --engine examples/public/liquibook_adapter.py:Adapter
"""

import liquibook as lb

from twinbook.engines import Limits, Placed

CONDITIONS = {
    "gtc": lb.oc_no_conditions,
    "ioc": lb.oc_immediate_or_cancel,
    "fok": lb.oc_fill_or_kill,
}


class Listener(lb.OrderListener):
    """Collects the answer to one request. liquibook leaves it to us to keep each order current."""

    def __init__(self):
        super().__init__()
        self.trades, self.refused = [], False

    def on_accept(self, order):
        order.accept()

    def on_fill(self, taker, maker, qty, price):
        taker.fill(qty, qty * price, 0)
        maker.fill(qty, qty * price, 0)
        self.trades.append((taker.order_id_, maker.order_id_, price, qty))

    def on_replace(self, order, difference, price):
        order.replace(difference, price)

    def on_cancel(self, order):
        order.cancel()

    def on_reject(self, order, reason):
        self.refused = True

    on_cancel_reject = on_replace_reject = on_reject

    def answer(self):
        answer = not self.refused and self.trades
        self.trades, self.refused = [], False
        return answer


class Adapter:
    supports = ("market", "ioc", "fok", "stop")
    # A fill's cost must fit in 64 bits. A stop needs a market price to wait on.
    limits = Limits(max_price=10**6, max_qty=10**12, without="stop_before_trade")
    rejects = False
    top_levels = lb.DEPTH

    def __init__(self):
        self.book, self.listener, self.by_id = lb.DepthOrderBook(), Listener(), {}
        self.book.set_order_listener(self.listener)

    def add_order(self, is_buy, price, qty, tif, stop):
        order = lb.SimpleOrder(is_buy, price or 0, qty, stop or 0, CONDITIONS[tif])
        self.by_id[order.order_id_] = order
        self.book.add(order, CONDITIONS[tif])
        return Placed(order.order_id_, self.listener.answer())

    def cancel_order(self, id):
        self.book.cancel(self.by_id[id])
        return self.listener.answer()

    def replace_order(self, id, price, difference):
        self.book.replace(self.by_id[id], difference, price)
        return self.listener.answer()

    def move_order(self, id, price):
        return self.replace_order(id, price, 0)

    def orders(self, is_buy):
        queue = self.book.bids() if is_buy else self.book.asks()
        return [(o.ptr().order_id_, at.price(), o.open_qty()) for at, o in queue.items()]

    def waiting_stops(self, is_buy):
        stops = self.book.stopBids() if is_buy else self.book.stopAsks()
        rows = [(o.ptr().order_id_, at.price(), o.open_qty()) for at, o in stops.items()]
        return sorted(rows, key=lambda row: row[1], reverse=not is_buy)

    def levels(self, is_buy):
        depth = self.book.depth()
        levels = depth.get_bid_levels() if is_buy else depth.get_ask_levels()
        return [(at.price(), at.aggregate_qty(), at.order_count()) for at in levels if at.price()]
