"""Fill-or-kill orders, with and without a budget."""

from twinbook.engines.model.events import Trade
from twinbook.oracle.examples.notation import MARKET, buy, example, sell, unfilled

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
)
