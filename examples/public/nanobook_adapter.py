"""nanobook 0.19.2: it chooses the ids, and gives a new one on each modify and to each fired stop.

twinbook fuzz --engine examples/public/nanobook_adapter.py:Adapter
"""

import nanobook

from twinbook.engines import Limits, Placed


def is_reached(stop, price):
    return price >= stop["stop_price"] if stop["side"] == "buy" else price <= stop["stop_price"]


class Adapter:
    supports = ("market", "ioc", "fok", "stop")
    limits = Limits(max_price=10**18, max_qty=10**12, without="market_fok")
    rejects = False
    unknown_id = 2**40

    def __init__(self):
        self.exchange = nanobook.Exchange()
        self.waiting, self.order_of, self.stop_of = [], {}, {}
        self.last_price = None

    def add_order(self, side, price, qty, tif, stop):
        if stop is None and price is None:
            result = self.exchange.submit_market(side, qty)
        elif stop is None:
            result = self.exchange.submit_limit(side, price, qty, tif)
        elif price is None:
            result = self.exchange.submit_stop_market(side, stop, qty)
        else:
            result = self.exchange.submit_stop_limit(side, stop, price, qty, tif)
        if stop is not None:
            self.waiting.append(result.order_id)
        return self.placed(result.order_id)

    def cancel_order(self, id):
        return self.exchange.cancel(self.order_of.get(id, id)).success

    def replace_order(self, id, price, remaining):
        result = self.exchange.modify(self.order_of.get(id, id), price, remaining)
        return result.success and self.placed(result.new_order_id)

    def placed(self, id):
        """A result leaves out the trades of the stops that it fired, but the history has them."""
        trades = self.exchange.trades()
        self.exchange.clear_trades()
        self.name_fired_stops(id, trades)
        return Placed(id, [self.row(trade) for trade in trades])

    def row(self, trade):
        ids = trade.aggressor_order_id, trade.passive_order_id
        return *(self.stop_of.get(id, id) for id in ids), trade.price, trade.quantity

    def name_fired_stops(self, newest, trades):
        """It does not say which order a stop became. They take the next ids, a batch at a time."""
        stops = [self.exchange.get_stop_order(id) for id in self.waiting]
        self.waiting = [stop["id"] for stop in stops if stop["status"] == "pending"]
        fired = [stop for stop in stops if stop["status"] == "triggered"]
        while True:
            prices = [t.price for t in trades if t.aggressor_order_id <= newest]
            self.last_price = prices[-1] if prices else self.last_price
            if not fired:
                return
            for stop in [stop for stop in fired if is_reached(stop, self.last_price)] or fired[:]:
                newest += 1
                self.order_of[stop["id"]], self.stop_of[newest] = newest, stop["id"]
                fired.remove(stop)

    def waiting_stops(self, side):
        stops = (self.exchange.get_stop_order(id) for id in self.waiting)
        rows = [
            (stop["id"], stop["stop_price"], stop["quantity"])
            for stop in stops
            if (stop["side"], stop["status"]) == (side, "pending")
        ]
        return sorted(rows, key=lambda row: row[1], reverse=side == "sell")

    def levels(self, is_buy):
        book = self.exchange.full_book()
        return [
            (at.price, at.quantity, at.order_count) for at in (book.bids if is_buy else book.asks)
        ]

    def best_price(self, is_buy):
        return self.exchange.best_bid() if is_buy else self.exchange.best_ask()

    def find_order(self, id):
        order = self.exchange.get_order(self.order_of.get(id, id))
        if order and order.status in ("new", "partiallyfilled"):
            return order.price, order.remaining_quantity
