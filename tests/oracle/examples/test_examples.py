"""The worked examples, on both engines, one command at a time and as a batch."""

import json
from importlib.resources import files
from itertools import groupby
from pathlib import Path

import pytest

from twinbook import engines
from twinbook.engines import (
    Cause,
    Level,
    Move,
    Order,
    Reason,
    Reduce,
    Replace,
    Side,
    SideTotal,
    TimeInForce,
    Trade,
)
from twinbook.engines.model.flow import OPS
from twinbook.engines.model.rules import CONVENTIONS, SelfTrade
from twinbook.oracle.examples import EXAMPLES

BY_NAME = {example.name: example for example in EXAMPLES}
REPORTED = json.loads((files("twinbook.oracle.examples") / "reported-bugs.json").read_text())


@pytest.fixture(params=["ReferenceOrderBook", "OrderBook"])
def engine(request):
    return getattr(engines, request.param)


@pytest.fixture(params=["per call", "batch"])
def play(request, engine):
    def play(example):
        book = engine(example.rules)
        if request.param == "batch":
            return book, list(book.run(example.commands))
        return book, [book.submit(command) for command in example.commands]

    return play


def levels_of(orders):
    queues = [list(queue) for _, queue in groupby(orders, key=lambda order: order.price)]
    return [
        Level(queue[0].price, sum(order.qty for order in queue), len(queue)) for queue in queues
    ]


@pytest.mark.parametrize("name", BY_NAME)
def test_example(play, name):
    example = BY_NAME[name]
    book, outcomes = play(example)
    assert outcomes == list(example.outcomes)
    for symbol in example.symbols:
        for side in Side:
            orders = example.orders(side, symbol)
            total = SideTotal(sum(order.qty for order in orders), len(orders))
            assert book.orders(side, symbol) == orders
            assert book.waiting_stops(side, symbol) == example.waiting_stops(side, symbol)
            assert book.levels(side, symbol) == levels_of(orders)
            assert book.best_price(side, symbol) == (orders[0].price if orders else None)
            assert book.side_total(side, symbol) == total


@pytest.mark.parametrize("case", REPORTED["cases"], ids=lambda case: case["name"])
def test_reported_bug_as_its_file_states_it(play, case):
    book, outcomes = play(BY_NAME[case["name"]])
    trades = [trade for outcome in outcomes for trade in outcome.trades]
    orders = book.orders(Side.SELL) + book.orders(Side.BUY)
    for table, rows in [("trades", trades), ("book", orders)]:
        assert [[getattr(row, key) for key in REPORTED[table]] for row in rows] == case[table]
    assert sum(not outcome.accepted for outcome in outcomes) == case["rejected"]


def test_names_are_unique_and_no_expected_order_goes_unchecked():
    assert len(BY_NAME) == len(EXAMPLES)
    for example in EXAMPLES:
        listed = {symbol for symbol, _, _ in example.resting + example.waiting}
        assert listed <= set(example.symbols), example.name


def test_the_suite_uses_every_word_of_the_rulebook():
    commands = [command for example in EXAMPLES for command in example.commands]
    outcomes = [outcome for example in EXAMPLES for outcome in example.outcomes]
    events = [event for outcome in outcomes for event in outcome.events]
    assert set(map(type, commands)) == set(OPS)
    assert {command.tif for command in commands if isinstance(command, Order)} == set(TimeInForce)
    assert {outcome.reason for outcome in outcomes} == {None, *Reason}
    assert {event.cause for event in events if not isinstance(event, Trade)} == set(Cause)
    for rule, values in CONVENTIONS.items():
        assert {getattr(example.rules, rule) for example in EXAMPLES} == set(values)


def combinations(example, feature):
    """What the example puts together with the orders that have the feature."""
    orders = [command for command in example.commands if isinstance(command, Order)]
    if feature == "pro_rata":
        marked = orders if example.rules.allocation == feature else []
    else:
        marked = [order for order in orders if getattr(order, feature) is not None]
    if not marked:
        return
    yield from ("fok" for order in orders if order.tif is TimeInForce.FOK)
    yield from ("post_only" for order in orders if order.post_only)
    ids = {order.id for order in marked}
    yield from (type(each) for each in example.commands if getattr(each, "id", None) in ids)
    owned = {(order.owner, order.side) for order in orders if order.owner is not None}
    if any((order.owner, order.side.opposite) in owned for order in marked):
        yield example.rules.self_trade


@pytest.mark.parametrize("feature", ["display", "stop", "expires", "pro_rata"])
def test_each_further_order_type_meets_each_term_amendment_and_self_trade_rule(feature):
    met = {each for example in EXAMPLES for each in combinations(example, feature)}
    assert met >= {"fok", "post_only", Replace, Move, Reduce, *SelfTrade}


def test_each_corner_in_the_manual_names_an_example():
    manual = (Path(__file__).parents[3] / "docs" / "rules.md").read_text(encoding="utf-8")
    corners = manual.split("\n## Corners\n")[1].split("\n## ")[0]
    rows = [line.split("|") for line in corners.splitlines() if line.startswith("|")]
    names = [row[-2].strip() for row in rows[2:]]
    assert names
    assert set(names) <= set(BY_NAME)
