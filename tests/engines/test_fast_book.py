"""The fast book's own structure. What it answers is tested by the examples and by fuzz/."""

import random

import pytest

from twinbook.engines import Cancel, Level, Order, OrderBook, Side, SideTotal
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
        ("pages", slice(None), "weight", range(512), "outweighs its parent"),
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
    book.run([Cancel(0), Cancel(1)])
    book._driver.reserve(orders=5000, symbols=1)
    assert book.audit() == []
    assert not book.cancel_order(1).accepted
