import numpy as np
import pytest

from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.errors import EventFlood
from twinbook.engines.faults import FAULTS, TextbookBook
from twinbook.engines.model.commands import Cancel, Clock, Order, Reduce, Side
from twinbook.engines.model.events import Cancelled, Cause, Trade
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.views import Level, SideTotal
from twinbook.oracle.examples import EXAMPLES


def check_example(engine, example):
    book = engine(example.rules)
    assert tuple(book.run(example.commands)) == example.outcomes
    for symbol in example.symbols:
        for side in Side:
            orders = example.orders(side, symbol)
            queues = {}
            for order in orders:
                queues.setdefault(order.price, []).append(order.qty)
            levels = [Level(price, sum(queue), len(queue)) for price, queue in queues.items()]
            total = sum(level.total for level in levels)
            assert book.orders(side, symbol) == orders
            assert book.waiting_stops(side, symbol) == example.waiting_stops(side, symbol)
            assert book.levels(side, symbol) == levels
            assert book.best_price(side, symbol) == next(iter(queues), None)
            assert book.side_total(side, symbol) == SideTotal(total, len(orders))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_textbook_engine_passes_the_worked_example(example):
    check_example(TextbookBook, example)


@pytest.mark.parametrize("name", ["level-removed-early", "partial-fill-loses-place", "wrong-remainder", "self-trade-unchecked"])  # fmt: skip
def test_the_fault_fails_a_worked_example(name):
    with pytest.raises(AssertionError):
        [check_example(FAULTS[name], example) for example in EXAMPLES]


def sell(id, qty, price=100, **rest):
    return Order(id=id, side=Side.SELL, price=price, qty=qty, **rest)


def buy(id, qty, price=100, **rest):
    return Order(id=id, side=Side.BUY, price=price, qty=qty, **rest)


def ending(engine, flow):
    """The last command's events, and the sells that are left as (id, qty)."""
    book = engine(Rules(self_trade="cancel_taker"))
    events = list(book.run(flow)[-1].events)
    return events, [(order.id, order.qty) for order in book.orders(Side.SELL)]


# For some faults: a flow, its right ending, and the fault's ending.
EXPOSURES = {
    "level-removed-early": (
        [sell(1, 5), sell(2, 7), Cancel(1)],
        ([Cancelled(1, 5, Cause.CANCEL)], [(2, 7)]),
        ([Cancelled(1, 5, Cause.CANCEL)], []),
    ),
    "partial-fill-loses-place": (
        [sell(1, 5), sell(2, 7), buy(3, 2)],
        ([Trade(3, 1, 100, 2)], [(1, 3), (2, 7)]),
        ([Trade(3, 1, 100, 2)], [(2, 7), (1, 3)]),
    ),
    "wrong-remainder": (
        [sell(1, 5), buy(2, 2)],
        ([Trade(2, 1, 100, 2)], [(1, 3)]),
        ([Trade(2, 1, 100, 2)], [(1, 2)]),
    ),
    "self-trade-unchecked": (
        [sell(1, 5, owner=9), buy(2, 5, owner=9)],
        ([Cancelled(2, 5, Cause.SELF_TRADE)], [(1, 5)]),
        ([Trade(2, 1, 100, 5)], []),
    ),
}


@pytest.mark.parametrize("name", EXPOSURES)
def test_a_short_flow_exposes_the_fault(name):
    flow, right, wrong = EXPOSURES[name]
    assert right != wrong
    assert ending(TextbookBook, flow) == right
    assert ending(FAULTS[name], flow) == wrong


def test_views_follow_a_change_made_after_they_were_read():
    book = TextbookBook()
    book.add_order(sell(1, 5))
    assert (book.orders(Side.SELL)[0].qty, book.levels(Side.SELL)) == (5, [Level(100, 5, 1)])
    book.reduce_order(1, 2)
    assert (book.orders(Side.SELL)[0].qty, book.levels(Side.SELL)) == (3, [Level(100, 3, 1)])
    book.run([Reduce(1, 1), sell(2, 1)])
    assert (book.orders(Side.SELL)[0].qty, book.levels(Side.SELL)) == (2, [Level(100, 3, 2)])
    book.move_order(1, 99)
    assert book.orders(Side.SELL)[0].price == 99


def played(*commands):
    driver = BookDriver(TextbookBook)
    driver.reset(Rules())
    return driver.play(Flow.of(commands), np.ones(len(commands), np.bool_))


def test_a_transcript_has_hidden_quantity_waiting_stops_and_the_symbol_of_an_expiry():
    said = played(sell(1, 9, display=2), sell(2, 4, stop=95, expires=3, symbol="b"), Clock(3))
    assert said.orders["hidden"].tolist() == [7, 7, 7]
    assert said.waiting.tolist() == [(1, 3, 2, 95, 4)]
    assert said.events[["step", "id", "maker"]].tolist() == [(2, 2, 1)]


def test_a_flood_of_trades_is_an_error_in_the_input_and_not_a_breakdown(monkeypatch):
    monkeypatch.setattr("twinbook.engines.faults.textbook_matching.EVENTS_TO_SPARE", 100)
    with pytest.raises(EventFlood, match="command 2 "):
        played(sell(1, 10**18, display=1), buy(2, 10**18))
