"""Each symbol has its own book and its own ids."""

from twinbook.engines.model.commands import Cancel, Clear, Move, Reduce, Replace
from twinbook.engines.model.events import Cancelled, Cause, Reason, Trade
from twinbook.oracle.examples.notation import MARKET, buy, example, sell, unfilled

EXAMPLES = (
    example(
        "orders of different symbols never meet, and may share an id",
        sell(1, 100, 5),
        buy(1, 101, 3, symbol=1),
        buy(2, 101, 1, symbol=2, post_only=True),
        (sell(2, MARKET, 4, symbol=1), Trade(2, 1, 101, 3), unfilled(2, 1)),
        book=[sell(1, 100, 5), buy(2, 101, 1, symbol=2)],
    ),
    example(
        "an amendment finds only its own symbol's order",
        buy(1, 100, 5),
        buy(1, 100, 6, symbol=1),
        (Cancel(1, symbol=2), Reason.UNKNOWN_ORDER),
        (Reduce(1, 2, symbol=1), Cancelled(1, 2, Cause.REDUCE)),
        Move(1, 99, symbol=1),
        Replace(1, 98, 7),
        (Cancel(1, symbol=1), Cancelled(1, 4, Cause.CANCEL)),
        book=[buy(1, 98, 7)],
    ),
    example(
        "a clear empties one symbol",
        buy(1, 100, 5),
        buy(2, 100, 6, symbol=1),
        sell(3, 101, 7, symbol=2),
        (Clear(symbol=1), Cancelled(2, 6, Cause.CLEAR)),
        book=[buy(1, 100, 5), sell(3, 101, 7, symbol=2)],
    ),
    example(
        "a symbol is a number or text, and the two never name the same book",
        sell(1, 100, 5, symbol=7),
        buy(1, 100, 5, symbol="7"),
        sell(1, 100, 5, symbol="AAPL"),
        (buy(2, 100, 2, symbol="AAPL"), Trade(2, 1, 100, 2)),
        book=[
            sell(1, 100, 5, symbol=7),
            buy(1, 100, 5, symbol="7"),
            sell(1, 100, 3, symbol="AAPL"),
        ],
    ),
    example(
        "a hundred symbols each keep their own book",
        *(sell(1, 100 + symbol, 5, symbol=symbol) for symbol in range(100)),
        *(
            (buy(2, MARKET, 2, symbol=symbol), Trade(2, 1, 100 + symbol, 2))
            for symbol in range(100)
        ),
        book=[sell(1, 100 + symbol, 3, symbol=symbol) for symbol in range(100)],
    ),
)
