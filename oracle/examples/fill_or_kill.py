"""Fill-or-kill orders, with and without a budget, and orders with a minimum quantity."""

from twinbook.engines.model.commands import Move, Reduce
from twinbook.engines.model.events import Reason, Trade
from twinbook.oracle.examples.notation import (
    MARKET,
    buy,
    example,
    prevented,
    reduced,
    sell,
    traded_at,
    unfilled,
)

_ASKS = (sell(1, 100, 2), sell(2, 101, 3), sell(3, 103, 4))
_BIDS = (buy(1, 100, 2), buy(2, 99, 3), buy(3, 97, 4))

EXAMPLES = (
    example(
        "a fok buy needs its whole quantity within its limit",
        *_ASKS,
        (buy(4, 102, 6, tif="fok"), unfilled(4, 6)),
        (buy(5, 102, 5, tif="fok"), Trade(5, 1, 100, 2), Trade(5, 2, 101, 3)),
        book=[sell(3, 103, 4)],
    ),
    example(
        "a fok sell needs its whole quantity within its limit",
        *_BIDS,
        (sell(4, 99, 6, tif="fok"), unfilled(4, 6)),
        (sell(5, 99, 4, tif="fok"), Trade(5, 1, 100, 2), Trade(5, 2, 99, 2)),
        book=[buy(2, 99, 1), buy(3, 97, 4)],
    ),
    example(
        "a fok does not count its own side",
        (buy(1, 100, 1, tif="fok"), unfilled(1, 1)),
        buy(2, 99, 9),
        sell(3, 100, 1),
        (buy(4, 100, 2, tif="fok"), unfilled(4, 2)),
        book=[sell(3, 100, 1), buy(2, 99, 9)],
    ),
    example(
        "a market fok may take the whole side but no more",
        *_ASKS,
        (buy(4, MARKET, 10, tif="fok"), unfilled(4, 10)),
        (
            buy(5, MARKET, 9, tif="fok"),
            Trade(5, 1, 100, 2),
            Trade(5, 2, 101, 3),
            Trade(5, 3, 103, 4),
        ),
        book=[],
    ),
    example(
        "a buy's budget is the most that it pays",
        *_ASKS,
        # 2 x 100 + 3 x 101 + 1 x 103 = 606
        (buy(4, MARKET, 6, tif="fok", budget=605), unfilled(4, 6)),
        (
            buy(5, MARKET, 6, tif="fok", budget=606),
            Trade(5, 1, 100, 2),
            Trade(5, 2, 101, 3),
            Trade(5, 3, 103, 1),
        ),
        (buy(6, MARKET, 1, tif="fok", budget=999), Trade(6, 3, 103, 1)),
        book=[sell(3, 103, 2)],
    ),
    example(
        "a sell's budget is the least that it takes in",
        *_BIDS,
        # 2 x 100 + 3 x 99 + 1 x 97 = 594
        (sell(4, MARKET, 6, tif="fok", budget=595), unfilled(4, 6)),
        (
            sell(5, MARKET, 6, tif="fok", budget=594),
            Trade(5, 1, 100, 2),
            Trade(5, 2, 99, 3),
            Trade(5, 3, 97, 1),
        ),
        (sell(6, MARKET, 1, tif="fok", budget=1), Trade(6, 3, 97, 1)),
        book=[buy(3, 97, 2)],
    ),
    example(
        "a budget that is met does not excuse a missing lot",
        sell(1, 100, 2),
        buy(2, 99, 2),
        (buy(3, MARKET, 3, tif="fok", budget=1000), unfilled(3, 3)),
        (sell(4, MARKET, 3, tif="fok", budget=1), unfilled(4, 3)),
        book=[sell(1, 100, 2), buy(2, 99, 2)],
    ),
    example(
        "a budget may be any integer",
        sell(1, 100, 9),
        buy(2, 99, 9),
        (buy(3, MARKET, 1, tif="fok", budget=0), unfilled(3, 1)),
        (buy(3, MARKET, 1, tif="fok", budget=-1), unfilled(3, 1)),
        (buy(3, MARKET, 1, tif="fok", budget=-(2**200)), unfilled(3, 1)),
        (buy(3, MARKET, 1, tif="fok", budget=2**200), Trade(3, 1, 100, 1)),
        (sell(4, MARKET, 1, tif="fok", budget=0), Trade(4, 2, 99, 1)),
        (sell(4, MARKET, 1, tif="fok", budget=-(2**200)), Trade(4, 2, 99, 1)),
        (sell(4, MARKET, 1, tif="fok", budget=2**200), unfilled(4, 1)),
        book=[sell(1, 100, 8), buy(2, 99, 7)],
    ),
    example(
        "min_qty: an order that can trade that much runs as usual, and otherwise not at all",
        *_ASKS,
        (buy(4, 101, 8, min_qty=6), unfilled(4, 8)),
        (buy(5, MARKET, 10, min_qty=10), unfilled(5, 10)),
        (buy(6, 101, 8, min_qty=5), Trade(6, 1, 100, 2), Trade(6, 2, 101, 3)),
        book=[sell(3, 103, 4), buy(6, 101, 3)],
    ),
    example(
        "min_qty: a gtc that reaches nothing rests as an ordinary order",
        buy(1, 99, 1),
        (sell(2, 100, 5, min_qty=5, tif="ioc"), unfilled(2, 5)),
        sell(3, 100, 5, min_qty=5),
        (buy(4, 100, 1), Trade(4, 3, 100, 1)),
        (Move(3, 99), Trade(3, 1, 99, 1)),
        book=[sell(3, 99, 3)],
    ),
    example(
        "min_qty must be from 1 to qty, and goes with neither fok nor post_only",
        *((buy(1, 100, 5, min_qty=value), Reason.INVALID) for value in (0, 6)),
        (buy(1, 100, 5, min_qty=1, tif="fok"), Reason.INVALID),
        (buy(1, 100, 5, min_qty=1, post_only=True), Reason.INVALID),
        book=[],
    ),
    example(
        "min_qty counts hidden quantity",
        sell(1, 100, 3, display=2),
        (
            buy(2, 100, 4, min_qty=3, tif="ioc"),
            Trade(2, 1, 100, 2),
            Trade(2, 1, 100, 1),
            unfilled(2, 1),
        ),
        book=[],
    ),
    example(
        "min_qty: a gtc that reaches only its owner's order is cancelled, and that order stays",
        sell(1, 100, 5, owner=7),
        (buy(2, 100, 5, min_qty=1, owner=7), unfilled(2, 5)),
        book=[sell(1, 100, 5, owner=7)],
        self_trade="cancel_maker",
    ),
    example(
        "min_qty: what a decrement takes has not traded, and what lies behind it can",
        sell(1, 100, 2, owner=7),
        sell(2, 100, 9),
        (buy(3, 100, 5, min_qty=4, owner=7), unfilled(3, 5)),
        (buy(4, 100, 5, min_qty=3, owner=7), prevented(1, 2), prevented(4, 2), Trade(4, 2, 100, 3)),
        book=[sell(2, 100, 6)],
        self_trade="decrement",
    ),
    example(
        "min_qty: a stop is judged when it fires, and a reduce does not lower its minimum",
        sell(1, 105, 9),
        buy(2, 105, 5, stop=100, min_qty=4),
        buy(3, 105, 5, stop=100, min_qty=4),
        (Reduce(2, 2), reduced(2, 2)),
        *traded_at(100, unfilled(2, 3), Trade(3, 1, 105, 5)),
        book=[sell(1, 105, 4)],
    ),
)
