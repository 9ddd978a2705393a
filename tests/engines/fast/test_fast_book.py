"""The fast book's own structure. What it answers is tested by the examples and by fuzz/."""

import random

import pytest

from twinbook.engines import (
    Cancel,
    Cancelled,
    Cause,
    Flow,
    InputError,
    Level,
    Move,
    Order,
    OrderBook,
    Rules,
    Side,
    SideTotal,
    Trade,
    WaitingStop,
)
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle import EngineValidator


@pytest.mark.boundscheck
@pytest.mark.parametrize("profile", PROFILES)
def test_streams_leave_it_sound_and_equal_to_the_reference(profile):
    schedule = Schedule(7, None, [profile])
    for number in range(16):
        flow, rules, *_ = schedule.stream(number)
        book = OrderBook(rules)
        book.run(flow)
        assert book.audit() == []
        result = EngineValidator(rules=rules).run(flow)
        assert result.passed, result.summary()


def scattered_book():
    book = OrderBook()
    book.run(Order(id=n, side=Side.SELL, price=1 + 50 * (n // 2), qty=5) for n in range(40))
    book.cancel_order(39)
    return book


@pytest.mark.parametrize(
    ("table", "slot", "field", "value", "complaint"),
    [
        ("orders", 2, "ahead", 0, "differs when read from its tail"),
        ("orders", 2, "level", 3, "holds an order of another level"),
        ("orders", 2, "id", 999, "order index does not hold"),
        ("levels", 2, "total", 1, "level 2 has the wrong total"),
        ("pages", 2, "occupied", 1, "does not mark exactly its levels"),
        ("pages", 2, "key", 99, "out of order"),
        ("pages", 2, "parent", 2, "wrong parent"),
        ("pages", slice(None), "weight", range(3072), "outweighs its parent"),
        ("pages", 2, "after", 1, "list of pages of lane 1 differs"),
        ("pages", 2, "before", 3, "list of pages of lane 1 differs"),
        ("lanes", 1, "displaced", 3, "wrong displaced level"),
        ("lanes", 1, "best", 2, "wrong best level"),
        ("lanes", 1, "best_rank", 2, "wrong best rank"),
        ("lanes", 1, "count", 2, "lane 1 has the wrong total or count"),
        ("pools", 0, "free", 0, "order slots are leaked"),
        ("counters", 0, "resting", 2, "count of resting orders"),
    ],
)
def test_the_audit_notices_damage(table, slot, field, value, complaint):
    book = scattered_book()
    assert book.audit() == []
    getattr(book._driver.store, table)[field][slot] = value
    assert complaint in "\n".join(book.audit())


def test_the_audit_notices_a_level_on_the_wrong_page():
    book = scattered_book()
    book._driver.store.level_pages[1] = 2
    assert book.audit() == ["a level of page 1 names another page"]


def test_a_level_that_slides_is_not_taken_for_the_second_best():
    book = OrderBook()
    book.run(Order(id=price, side=Side.SELL, price=price, qty=1) for price in (7, 5, 3))
    book.run([Move(5, price=9), Cancel(3)])
    assert book.best_price(Side.SELL) == 7


def open_pages(book):
    """How many there are up to that of the first level."""
    pages, slot = book._driver.store.pages, book._driver.store.level_pages[1]
    count = 0
    while slot:
        slot, count = pages["before"][slot], count + 1
    return count


def flickers(prices):
    for price in prices:
        yield from (Order(id=0, side=Side.SELL, price=price, qty=1), Cancel(0))


@pytest.mark.boundscheck
def test_empty_pages_make_way_when_there_are_too_many():
    book, kept = OrderBook(), range(1, 10**6, 1000)
    book.run(Order(id=price, side=Side.SELL, price=price, qty=1) for price in kept)
    pool = book._driver.store.pages
    book.run(flickers(range(500, 10**6, 64)))
    assert book._driver.store.pages is pool
    assert book._driver.store.counters["pages_made"][0] > 4 * len(pool)
    assert book.audit() == []
    assert book.levels(Side.SELL) == [Level(price, 1, 1) for price in kept]


@pytest.mark.boundscheck
def test_empty_pages_that_searches_keep_passing_are_closed():
    book = OrderBook()
    book.add_order(Order(id=1, side=Side.SELL, price=10**6, qty=1))
    book.run(flickers(range(1000, 2000, 64)))
    # The second order makes the book forget which level the first displaced.
    near = [Order(id=n, side=Side.SELL, price=n, qty=1) for n in (2, 3)] + [Cancel(3), Cancel(2)]
    book.run(near)
    assert open_pages(book) == 18
    book.run(near * 100)
    assert open_pages(book) == 2
    book._driver.reserve(orders=5000, symbols=1)
    assert book.audit() == []
    assert book.best_price(Side.SELL) == 10**6


@pytest.mark.boundscheck
def test_it_grows_to_many_sparse_levels_and_back():
    prices = random.Random(1).sample(range(1, 10**15), 20_000)
    book = OrderBook()
    book.run(Order(id=price, side=Side.BUY, price=price, qty=2) for price in prices)
    book.run(Cancel(price) for price in prices[::2])
    kept = sorted(prices[1::2], reverse=True)
    assert book.levels(Side.BUY) == [Level(price, 2, 1) for price in kept]
    assert book.audit() == []
    sweep = book.add_order(Order(id=0, side=Side.SELL, qty=10**6))
    assert [trade.price for trade in sweep.trades] == kept
    assert book.side_total(Side.BUY) == SideTotal(0, 0)


@pytest.mark.boundscheck
def test_symbols_share_pools_but_not_ids():
    book = OrderBook()
    book.run(Order(id=1, side=Side.SELL, price=s + 1, qty=1, symbol=s) for s in range(5000))
    assert book.cancel_order(1, symbol=17).accepted
    assert [book.best_price(Side.SELL, s) for s in (16, 17, 18, "new")] == [17, None, 19, None]


def test_growing_does_not_bring_back_what_was_released():
    book = scattered_book()
    book.run(map(Cancel, range(4)))  # this leaves a page empty, which is not released
    book._driver.reserve(orders=5000, symbols=1)
    assert book.audit() == []
    assert not book.cancel_order(1).accepted


def test_the_audit_notices_expiries_out_of_order():
    book = OrderBook()
    book.run(Order(id=n, side=Side.SELL, price=1, qty=1, expires=n) for n in range(1, 4))
    assert book.audit() == []
    book._driver.store.expiries["time"][0] = 9
    assert book.audit() == ["the expiries are no heap"]


@pytest.mark.boundscheck
@pytest.mark.parametrize("cascade", ["queue", "nested"])
def test_a_cascade_of_100_000_stops(cascade):
    count, book = 100_000, OrderBook(Rules(stop_cascade=cascade))
    rows = Flow.of([Order(id=0, side=Side.SELL, price=1, qty=1), Order(id=0, side=Side.BUY, qty=1, stop=1)]).rows  # fmt: skip
    asks, stops = rows[:1].repeat(count + 1), rows[1:].repeat(count)
    asks["id"] = asks["price"] = range(1, count + 2)
    stops["stop"], stops["id"] = range(1, count + 1), range(2 * count, 3 * count)
    book.run(Flow(asks))
    book.run(Flow(stops))
    trades = book.add_order(Order(id=0, side=Side.BUY, qty=1)).trades
    assert [trade.price for trade in trades] == list(range(1, count + 2))
    assert [trade.taker for trade in trades] == [0, *range(2 * count, 3 * count)]
    assert book.waiting_stops(Side.BUY) == book.orders(Side.SELL) == []


@pytest.mark.boundscheck
def test_stops_and_last_trades_outlast_growth():
    book = OrderBook()
    book.run([Order(id=1, side=Side.SELL, price=5, qty=3, display=1, expires=4), Order(id=2, side=Side.BUY, qty=1), Order(id=3, side=Side.BUY, qty=1, stop=6)])  # fmt: skip
    book.run(Order(id=1, side=Side.SELL, price=1, qty=1, symbol=s) for s in range(1, 2000))
    assert book.waiting_stops(Side.BUY) == [WaitingStop(3, 6, 1)]
    assert book.add_order(Order(id=4, side=Side.BUY, qty=1, stop=5)).trades == [Trade(4, 1, 5, 1)]
    assert book.set_clock(4).events == (Cancelled(1, 1, Cause.EXPIRED, symbol=0),)


def test_cancelled_orders_do_not_fill_the_heap_of_expiries():
    book = OrderBook()
    book.run([Order(id=1, side=Side.SELL, price=1, qty=1, expires=9), Cancel(1)] * 5000)
    assert book._driver.store.counters["expiries"][0] <= 2


@pytest.mark.boundscheck
def test_an_endless_sweep_is_an_error_that_names_its_command():
    iceberg = Order(id=1, side=Side.SELL, price=1, qty=10**18, display=1)
    small, huge = (Order(id=2, side=Side.BUY, qty=qty) for qty in (3, 10**17))
    assert len(OrderBook().run([iceberg, small])[1].trades) == 3
    with pytest.raises(InputError, match="command 3 makes over 4,194,304 trades"):
        OrderBook().run([iceberg, small, huge])
