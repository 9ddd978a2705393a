"""The bugs that twinbook finds in public engines, each shown through the engine's own API alone.

These assert what the pinned versions do, which is the wrong thing unless a test says otherwise.
"""

import subprocess
import sys

import pytest


@pytest.fixture
def exchange():
    return pytest.importorskip("nanobook", reason="needs the examples extra").Exchange()


def sells(exchange, count):
    return [exchange.submit_limit("sell", 100, 1).order_id for _ in range(count)]


def test_nanobook_keeps_a_cancelled_order_in_its_level(exchange):
    _, second = sells(exchange, 2)
    exchange.submit_limit("buy", 100, 1)
    assert exchange.cancel(second).success
    assert exchange.best_ask() == 100
    assert [level.quantity for level in exchange.full_book().asks] == [1]


def test_nanobook_cancels_the_neighbour_and_trades_nothing_with_the_cancelled_order(exchange):
    _, second, third, fourth = sells(exchange, 4)
    exchange.submit_limit("buy", 100, 1)
    assert exchange.cancel(second).success
    trades = exchange.submit_limit("buy", 100, 1).trades
    assert [(t.passive_order_id, t.quantity) for t in trades] == [(second, 0), (fourth, 1)]
    assert exchange.get_order(third).remaining_quantity == 1


def test_nanobook_keeps_the_rest_of_an_ioc_order_alive(exchange):
    sells(exchange, 1)
    result = exchange.submit_limit("buy", 100, 2, "ioc")
    assert (result.resting_quantity, result.cancelled_quantity) == (0, 1)
    assert exchange.get_order(result.order_id).remaining_quantity == 1
    bystander = exchange.submit_limit("buy", 100, 1)
    assert exchange.cancel(result.order_id).success
    assert exchange.get_order(bystander.order_id).status == "new"
    assert exchange.best_bid() is None


HANG = """
import nanobook
exchange = nanobook.Exchange()
exchange.submit_limit("sell", 100, 1)
second = exchange.submit_limit("sell", 100, 1)
exchange.submit_limit("buy", 100, 1)
exchange.cancel(second.order_id)
print("ready", flush=True)
exchange.submit_limit("buy", 100, 1)
"""


@pytest.mark.usefixtures("exchange")
def test_nanobook_hangs():
    with subprocess.Popen([sys.executable, "-c", HANG], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(timeout=1.5)
        finally:
            child.kill()


def test_nanobook_fires_no_stop_on_the_trade_of_a_modify(exchange):
    sells(exchange, 1)
    stop, bid = exchange.submit_stop_market("buy", 100, 1), exchange.submit_limit("buy", 99, 1)
    assert [trade.price for trade in exchange.modify(bid.order_id, 100, 1).trades] == [100]
    assert exchange.get_stop_order(stop.order_id)["status"] == "pending"
    assert exchange.last_trade_price() is None


def test_nanobook_ends_a_cascade_after_a_hundred_batches(exchange):
    for price in range(1, 103):
        exchange.submit_limit("sell", price, 1)
    stops = [exchange.submit_stop_market("buy", price, 1).order_id for price in range(1, 102)]
    exchange.submit_market("buy", 1)
    last = exchange.get_stop_order(stops[-1])
    assert (exchange.last_trade_price(), last["stop_price"], last["status"]) == (
        101,
        101,
        "pending",
    )


@pytest.fixture
def lb():
    return pytest.importorskip("liquibook", reason="needs the examples extra")


def asks(book):
    """The quantities in the queue, and the depth's (price, total) for the same side."""
    queue = [order.open_qty() for _, order in book.asks().items()]
    depth = book.depth()
    return queue, [(at.price(), at.aggregate_qty()) for at in depth.get_ask_levels() if at.price()]


def test_liquibook_leaves_the_rest_of_an_ioc_order_in_its_depth(lb):
    book = lb.DepthOrderBook()
    book.add(lb.SimpleOrder(False, 100, 1))
    book.add(lb.SimpleOrder(False, 100, 1, 0, lb.oc_immediate_or_cancel), lb.oc_immediate_or_cancel)
    assert asks(book) == ([1], [(100, 2)])


def test_liquibook_moves_the_filled_part_of_an_order_in_its_depth(lb):
    book, order = lb.DepthOrderBook(), lb.SimpleOrder(False, 100, 2)
    book.add(order)
    order.accept()
    book.add(lb.SimpleOrder(True, 100, 1))
    order.fill(1, 100, 0)
    book.replace(order, 0, 101)
    assert asks(book) == ([1], [(101, 2)])


def test_liquibook_enlarges_an_order_above_31_bits_when_asked_to_reduce_it(lb):
    book, order = lb.DepthOrderBook(), lb.SimpleOrder(False, 100, 2**31 + 1)
    book.add(order)
    book.replace(order, -(2**31), 100)
    assert asks(book)[0] == [2**32]


def test_liquibook_kills_a_fill_or_kill_order_that_meets_one_above_32_bits(lb):
    book = lb.DepthOrderBook()
    book.add(lb.SimpleOrder(False, 100, 2**32))
    book.add(lb.SimpleOrder(False, 100, 1))
    book.add(lb.SimpleOrder(True, 100, 2**32 + 1, 0, lb.oc_fill_or_kill), lb.oc_fill_or_kill)
    assert asks(book)[0] == [2**32, 1]


def with_buy_stops(lb, stops, price):
    """A book that has traded at 100, been given the stops, and traded at `price`."""
    book = lb.DepthOrderBook()
    book.set_market_price(100)
    orders = [lb.SimpleOrder(True, 50, 1, stop) for stop in stops]
    orders += [lb.SimpleOrder(is_buy, price, 1) for is_buy in (False, True)]
    for order in orders:
        book.add(order)
    return book, orders


@pytest.mark.parametrize(("stops", "waiting"), [([101], []), ([101, 102], [102, 101])])
def test_liquibook_fires_no_stop_until_the_farthest_is_reached(lb, stops, waiting):
    book, _orders = with_buy_stops(lb, stops, 101)
    assert [at.price() for at, _ in book.stopBids().items()] == waiting


@pytest.mark.parametrize("stops", [[101, 102], [102, 101]])
def test_liquibook_runs_the_farthest_stop_first(lb, stops):
    book, _orders = with_buy_stops(lb, stops, 102)
    assert [order.ptr().stop_price() for _, order in book.bids().items()] == [102, 101]


def test_liquibook_fires_a_stop_at_a_price_that_a_sweep_only_passes(lb):
    """A convention, `stop_check=each_trade`, which its bugs hide from a probe."""
    book = lb.DepthOrderBook()
    book.set_market_price(100)
    for terms in [(False, 200, 1, 99), (False, 99, 1), (False, 100, 1), (True, 100, 2)]:
        book.add(lb.SimpleOrder(*terms))
    assert (book.market_price(), asks(book)) == (100, ([1], [(200, 1)]))


def test_liquibook_hides_the_fill_of_a_fired_stop_and_shows_it_in_its_depth(lb, capfd):
    takers = []

    class Listener(lb.OrderListener):
        def on_accept(self, order):
            order.accept()

        def on_fill(self, taker, maker, qty, price):
            takers.append(taker.order_id_)

    book, listener = lb.DepthOrderBook(), Listener()
    book.set_order_listener(listener)
    book.set_market_price(100)
    orders = [
        lb.SimpleOrder(False, 101, 2),
        lb.SimpleOrder(True, 101, 1, 101),
        lb.SimpleOrder(True, 101, 1),
    ]
    for order in orders:
        book.add(order)
    assert (book.asks().items(), book.bids().items(), takers) == ([], [], [orders[2].order_id_])
    depth = book.depth()
    assert [(at.price(), at.aggregate_qty()) for at in depth.get_bid_levels() if at.price()] == [
        (101, 1)
    ]
    assert "Caught exception during callback" in capfd.readouterr().err


def test_liquibook_leaves_an_ioc_stop_in_its_depth(lb):
    book = lb.DepthOrderBook()
    book.set_market_price(100)
    book.add(
        lb.SimpleOrder(False, 200, 1, 99, lb.oc_immediate_or_cancel), lb.oc_immediate_or_cancel
    )
    for is_buy in (False, True):
        book.add(lb.SimpleOrder(is_buy, 99, 1))
    assert asks(book) == ([], [(200, 1)])


def test_liquibook_does_not_announce_a_replace_on_which_its_depth_throws(lb, capfd):
    replaced = []

    class Listener(lb.OrderListener):
        def on_replace(self, order, difference, price):
            replaced.append(price)

    book, order, listener = lb.DepthOrderBook(), lb.SimpleOrder(False, 100, 3), Listener()
    for each in (order, lb.SimpleOrder(False, 100, 1), lb.SimpleOrder(True, 100, 2)):
        book.add(each)
    book.set_order_listener(listener)
    book.replace(order, 0, 99)
    assert [at.price() for at, _ in book.asks().items()] == [99, 100]
    assert replaced == []
    assert "Caught exception during callback" in capfd.readouterr().err
