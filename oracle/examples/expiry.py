"""The clock, and orders that last until a time."""

from twinbook.engines.model.commands import Cancel, Clear, Clock, Move, Reduce, Replace
from twinbook.engines.model.events import Cancelled, Cause, Event, Reason, Trade
from twinbook.engines.model.rules import LARGEST
from twinbook.oracle.examples.notation import (
    MARKET,
    buy,
    example,
    expired,
    prevented,
    reduced,
    sell,
    traded_at,
    unfilled,
)

_OWN = sell(1, 100, 5, owner=7, expires=10)

# What a buy of 2 by its owner does to _OWN, and what is then left to expire.
_SELF_TRADES: dict[str, tuple[list[Event], list[Event]]] = {
    "allow": ([Trade(2, 1, 100, 2)], [expired(1, 3)]),
    "cancel_taker": ([prevented(2, 2)], [expired(1, 5)]),
    "cancel_maker": ([prevented(1, 5)], [expired(2, 2)]),
    "cancel_both": ([prevented(1, 5), prevented(2, 2)], []),
    "decrement": ([prevented(1, 2), prevented(2, 2)], [expired(1, 3)]),
}

EXAMPLES = (
    example(
        "what is left of an order expires at its time, and not before",
        sell(1, 100, 5, expires=10),
        sell(2, 100, 4),
        sell(3, 100, 3, expires=11),
        Clock(9),
        (buy(4, 100, 2), Trade(4, 1, 100, 2)),
        (Clock(10), expired(1, 3)),
        (Cancel(1), Reason.UNKNOWN_ORDER),
        (buy(4, 100, 1), Trade(4, 2, 100, 1)),
        book=[sell(2, 100, 3), sell(3, 100, 3)],
    ),
    example(
        "one clock serves all symbols, in order of placement and not of time",
        sell(1, 100, 1, expires=9, symbol="b"),
        buy(1, 99, 2, expires=7),
        sell(2, 101, 3, expires=8, symbol="b"),
        sell(1, 100, 4, expires=11, symbol=2),
        (Clock(10, symbol=3), expired(1, 1, "b"), expired(1, 2), expired(2, 3, "b")),
        (sell(1, 100, 1, expires=10, symbol=4), Reason.INVALID),
        book=[sell(1, 100, 4, symbol=2)],
    ),
    example(
        "the clock starts at 0 and never goes back, even after a clear",
        (Clock(-1), Reason.INVALID),
        Clock(0),
        Clock(5),
        Clock(5),
        Clear(),
        (Clock(4), Reason.INVALID),
        (Clock(LARGEST + 1), Reason.INVALID),
        sell(1, 100, 1, expires=LARGEST),
        (Clock(LARGEST), expired(1, 1)),
        book=[],
    ),
    example(
        "an order that has already expired is invalid, even if it would not rest",
        (sell(1, 100, 1, expires=0), Reason.INVALID),
        (sell(1, 100, 1, expires=LARGEST + 1), Reason.INVALID),
        Clock(5),
        sell(1, 100, 2, expires=6),
        (buy(1, 100, 1, expires=5), Reason.INVALID),
        (buy(2, MARKET, 1, expires=5), Reason.INVALID),
        (buy(2, MARKET, 1, expires=6), Trade(2, 1, 100, 1)),
        book=[sell(1, 100, 1)],
    ),
    example(
        "an order's time does not pass to the next order with its id",
        sell(1, 100, 1, expires=10),
        (Cancel(1), Cancelled(1, 1, Cause.CANCEL)),
        sell(2, 100, 1, expires=10),
        (buy(3, 100, 1), Trade(3, 2, 100, 1)),
        sell(1, 100, 2),
        sell(2, 100, 3, expires=11),
        Clock(10),
        book=[sell(1, 100, 2), sell(2, 100, 3)],
    ),
    example(
        "match_only: a duplicate's time is not its namesake's",
        sell(1, 100, 5),
        (sell(1, 100, 2, expires=10), unfilled(1, 2)),
        Clock(10),
        book=[sell(1, 100, 5)],
        duplicate_id="match_only",
    ),
    example(
        "a fok counts an order until it expires",
        sell(1, 100, 5, expires=10),
        sell(2, 100, 1),
        (buy(3, 100, 2, tif="fok", expires=10), Trade(3, 1, 100, 2)),
        (Clock(10), expired(1, 3)),
        (buy(3, 100, 2, tif="fok"), unfilled(3, 2)),
        book=[sell(2, 100, 1)],
    ),
    example(
        "a post-only order crosses another only until that expires",
        sell(1, 100, 5, expires=10, post_only=True),
        (buy(2, 100, 1, post_only=True), Reason.WOULD_CROSS),
        (Clock(10), expired(1, 5)),
        buy(2, 100, 1, post_only=True),
        book=[buy(2, 100, 1)],
    ),
    *(
        example(
            f"{rule}: a replace, move or reduce keeps the time and the order of placement",
            *(sell(id, 100, 5, expires=10) for id in (1, 2, 3, 4)),
            (Reduce(4, 1), reduced(4, 1)),
            Replace(3, 100, 3),
            Move(2, 99),
            Replace(1, 101, 6),
            (Clock(10), expired(1, 6), expired(2, 5), expired(3, 3), expired(4, 4)),
            book=[],
            replace_priority=rule,
        )
        for rule in ("lose", "keep_on_decrease")
    ),
    *(
        example(
            f"{rule}: what a self-trade leaves still expires",
            _OWN,
            (buy(2, 100, 2, owner=7, expires=10), *events),
            (Clock(10), *expiries),
            book=[],
            self_trade=rule,
        )
        for rule, (events, expiries) in _SELF_TRADES.items()
    ),
    example(
        "a refilled iceberg expires whole",
        sell(1, 100, 7, display=2, expires=10),
        (buy(2, 100, 2), Trade(2, 1, 100, 2)),
        (Clock(10), expired(1, 5)),
        book=[],
    ),
    example(
        "a stop expires whether it waits or has fired",
        buy(1, 99, 1, stop=100, expires=10),
        buy(2, MARKET, 2, stop=105, expires=10),
        buy(3, 99, 3, expires=10),
        *traded_at(100),
        (Clock(10), expired(1, 1), expired(2, 2), expired(3, 3)),
        *traded_at(105),
        book=[],
    ),
)
