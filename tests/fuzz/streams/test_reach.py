"""What streams reach: situations, and sizes."""

import numpy as np
import pytest

from twinbook.engines import (
    Cancel,
    Flow,
    Limits,
    Move,
    Order,
    OrderBook,
    Reduce,
    Replace,
    Rules,
    Side,
)
from twinbook.engines.model.scope import FEATURES, Scope
from twinbook.fuzz.streams.scale import size_for
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.coverage.classifier import Classifier
from twinbook.oracle.coverage.features import feature_words
from twinbook.oracle.coverage.situations import Coverage


def sell(id, price, qty, **terms):
    return Order(id=id, side=Side.SELL, price=price, qty=qty, **terms)


def buy(id, price, qty, **terms):
    return Order(id=id, side=Side.BUY, price=price, qty=qty, **terms)


BOOK = [sell(1, 10, 5), sell(2, 10, 5), sell(3, 10, 5), sell(4, 11, 5)]


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ([Cancel(1)], "cancel, sell, head, at best"),
        ([Cancel(2)], "cancel, sell, middle, at best"),
        ([Cancel(3)], "cancel, sell, tail, at best"),
        ([Cancel(4)], "cancel, sell, alone, level emptied"),
        ([Cancel(9)], "cancel, dead id, unknown id"),
        ([buy(5, 10, 5), Cancel(1)], "cancel, dead id, filled id, just freed"),
        ([Cancel(4), sell(4, 10, 1)], "place, sell, gtc, reused id, unordered id, cancelled id, just freed, facing empty, short, joins queue"),
        ([buy(5, 10, 15)], "place, buy, gtc, crosses, several makers, exact fill, level emptied"),
        ([buy(5, 11, 16)], "place, buy, gtc, crosses, price improved, several makers, several levels, splits maker, level emptied"),
        ([buy(5, 10, 16, tif="fok")], "place, buy, fok, crosses, several makers, short, short by one, level emptied"),
        ([buy(5, 10, 1), Replace(1, 10, 9)], "replace, sell, head, at best, part filled, same price, qty up"),
        ([Reduce(4, 1), Move(4, 9)], "move, sell, alone, amended before, new price, facing empty, short, level emptied, new level, new best"),
    ],
)  # fmt: skip
def test_a_command_is_described(commands, words):
    features = Classifier(Limits()).classify(Flow.of([*BOOK, *commands]), Rules()).features
    assert feature_words(int(features[-1])) == words


def missing(
    limits,
    rules=None,
    profiles=(
        "mixed",
        "self-trades",
        "many-symbols",
        "empty-book",
        "icebergs",
        "stops",
        "expiry",
        "all-types",
    ),
    streams=20_000,
):
    schedule, coverage = Schedule(1, rules, profiles, Scope(limits=limits)), Coverage(limits, rules)
    for number in range(streams):
        stream = schedule.stream(number, traced=True)
        coverage.add(stream.trace, stream.rules)
        if coverage.is_complete:
            break
    return coverage.missing()


@pytest.mark.parametrize("feature", [(), ("reduce", "replace", "move", "owner"), *FEATURES])
def test_all_that_is_expected_is_reached(feature):
    assert missing(Limits(without=feature)) == []


def test_what_is_not_reached_is_named():
    names = missing(Limits(), Rules(), ["mixed"], streams=1)
    assert "cancel, other symbol" in names
    assert not [name for name in names if "decrement" in name]
    fresh = Coverage(Limits(), None).missing()
    assert "one order hit, later repriced" in fresh
    assert "one order hit, later repriced" not in missing(Limits(), streams=50)


def test_a_run_says_what_it_never_reached(twinbook):
    run = twinbook("fuzz", "--jobs=1", "--commands=1", "--profile=tight-spread")
    assert run.out.startswith("Not fully tested:\n- Never reached ")


def test_each_size_is_twice_the_last_and_comes_half_as_often():
    rungs = np.bincount([size_for(turn, 11).doublings for turn in range(2**12, 2**13)])
    assert rungs[:6].tolist() == [2048, 1024, 512, 256, 128, 64]


@pytest.mark.boundscheck
def test_the_first_climb_crosses_a_depth_a_level_count_and_a_sweep_length():
    flow, rules, *_ = Schedule(5, None, ["deep-book"]).stream(30)
    book = OrderBook(rules)
    built = book.run(flow[: 4099 + 2050])
    assert all(outcome.accepted for outcome in built)
    shapes = sorted((len(book.levels(side)), book.side_total(side).count) for side in Side)
    assert shapes == [(1, 4099), (2050, 2050)]
    assert max(len(outcome.trades) for outcome in book.run(flow[4099 + 2050 :])) >= 4098


@pytest.mark.boundscheck
def test_a_long_run_keeps_its_first_orders_to_the_end():
    flow, rules, *_ = Schedule(
        5, Rules(), ["long-run"], Scope(limits=Limits(without="market"))
    ).stream(20)
    book = OrderBook(rules)
    book.run(flow[:8192])
    assert (flow[3].id, 10**18) in [(order.id, order.price) for order in book.orders(Side.SELL)]
