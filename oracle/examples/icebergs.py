"""Orders that show only a part of their quantity."""

from twinbook.engines.model.commands import Cancel, Clear, Move, Order, Reduce, Replace
from twinbook.engines.model.events import Cancelled, Cause, Event, Reason, Trade
from twinbook.engines.model.rules import LARGEST
from twinbook.oracle.examples.notation import (
    MARKET,
    buy,
    example,
    prevented,
    reduced,
    sell,
    unfilled,
)

_ICEBERG = sell(1, 100, 7, display=3)
_BEHIND = sell(2, 100, 2)
_OWN = sell(1, 100, 7, display=3, owner=7)

# What a buy of 5 by its owner does to _OWN and _BEHIND, and the book that it leaves.
_SELF_TRADES: dict[str, tuple[list[Event], list[Order]]] = {
    "allow": ([Trade(3, 1, 100, 3), Trade(3, 2, 100, 2)], [sell(1, 100, 4, display=3, owner=7)]),
    "cancel_taker": ([prevented(3, 5)], [_OWN, _BEHIND]),
    "cancel_maker": ([prevented(1, 7), Trade(3, 2, 100, 2)], [buy(3, 100, 3, owner=7)]),
    "cancel_both": ([prevented(1, 7), prevented(3, 5)], [_BEHIND]),
    "decrement": ([prevented(1, 5), prevented(3, 5)], [sell(1, 100, 2, owner=7), _BEHIND]),
}

EXAMPLES = (
    example(
        "an iceberg takes with its whole quantity, and shows at most its display",
        sell(1, 100, 5),
        (buy(2, 100, 12, display=3), Trade(2, 1, 100, 5)),
        buy(3, 100, 2, display=LARGEST),
        book=[buy(2, 100, 7, display=3), buy(3, 100, 2)],
    ),
    example(
        "a partly used part is not topped up, and keeps its place",
        _ICEBERG,
        _BEHIND,
        (buy(3, 100, 2), Trade(3, 1, 100, 2)),
        book=[sell(1, 100, 5, display=1), _BEHIND],
    ),
    example(
        "back: a part that is exactly used up is replaced at once, behind the others",
        _ICEBERG,
        _BEHIND,
        (buy(3, 100, 3), Trade(3, 1, 100, 3)),
        sell(4, 100, 1),
        book=[_BEHIND, sell(1, 100, 4, display=3), sell(4, 100, 1)],
        iceberg_refill="back",
    ),
    example(
        "back: icebergs take turns, and hidden quantity trades before a worse price",
        _ICEBERG,
        sell(2, 100, 3, display=2),
        sell(3, 101, 5),
        (
            buy(4, 101, 11),
            Trade(4, 1, 100, 3),
            Trade(4, 2, 100, 2),
            Trade(4, 1, 100, 3),
            Trade(4, 2, 100, 1),
            Trade(4, 1, 100, 1),
            Trade(4, 3, 101, 1),
        ),
        book=[sell(3, 101, 4)],
    ),
    example(
        "in_place: an iceberg stays first, and each part is its own trade",
        _ICEBERG,
        _BEHIND,
        (buy(3, 100, 5), Trade(3, 1, 100, 3), Trade(3, 1, 100, 2)),
        book=[sell(1, 100, 2, display=1), _BEHIND],
        iceberg_refill="in_place",
    ),
    example(
        "a fok counts hidden quantity, to the lot and in its budget",
        _ICEBERG,
        sell(2, 101, 5),
        (buy(3, 100, 8, tif="fok"), unfilled(3, 8)),
        (buy(3, MARKET, 7, tif="fok", budget=699), unfilled(3, 7)),
        (
            buy(3, MARKET, 7, tif="fok", budget=700),
            Trade(3, 1, 100, 3),
            Trade(3, 1, 100, 3),
            Trade(3, 1, 100, 1),
        ),
        book=[sell(2, 101, 5)],
    ),
    *(
        example(
            f"{rule}: a fok cannot reach a part that would refill behind its owner's order",
            _ICEBERG,
            sell(2, 100, 2, owner=7),
            (buy(3, 100, 4, tif="fok", owner=7), unfilled(3, 4)),
            (buy(3, 100, 3, tif="fok", owner=7), Trade(3, 1, 100, 3)),
            book=[sell(2, 100, 2, owner=7), sell(1, 100, 4, display=3)],
            self_trade=rule,
        )
        for rule in ("cancel_taker", "cancel_both", "decrement")
    ),
    example(
        "cancel_maker: a fok reaches a refilled part through its owner's order",
        _ICEBERG,
        sell(2, 100, 9, display=2, owner=7),
        (buy(3, 100, 8, tif="fok", owner=7), unfilled(3, 8)),
        (
            buy(3, 100, 4, tif="fok", owner=7),
            Trade(3, 1, 100, 3),
            prevented(2, 9),
            Trade(3, 1, 100, 1),
        ),
        book=[sell(1, 100, 3, display=2)],
        self_trade="cancel_maker",
    ),
    example(
        "in_place: a fok reaches a whole iceberg before its owner's order",
        _ICEBERG,
        sell(2, 100, 2, owner=7),
        (buy(3, 100, 4, tif="fok", owner=7), Trade(3, 1, 100, 3), Trade(3, 1, 100, 1)),
        book=[sell(1, 100, 3, display=2), sell(2, 100, 2, owner=7)],
        self_trade="cancel_taker",
        iceberg_refill="in_place",
    ),
    example(
        "an iceberg may be post-only",
        _ICEBERG,
        (buy(2, 100, 5, display=2, post_only=True), Reason.WOULD_CROSS),
        buy(2, 99, 5, display=2, post_only=True),
        (Move(2, 100), Reason.WOULD_CROSS),
        book=[_ICEBERG, buy(2, 99, 5, display=2)],
    ),
    example(
        "a reduce takes hidden quantity first, and keeps the place",
        _ICEBERG,
        sell(2, 100, 7, display=3),
        (Reduce(2, 3), reduced(2, 3)),
        (Reduce(1, 5), reduced(1, 5)),
        book=[sell(1, 100, 2), sell(2, 100, 4, display=3)],
    ),
    example(
        "a cancel or a reduce to zero removes hidden quantity too",
        _ICEBERG,
        (Cancel(1), Cancelled(1, 7, Cause.CANCEL)),
        _ICEBERG,
        (Reduce(1, 8), Reason.INVALID),
        (Reduce(1, 7), reduced(1, 7)),
        book=[],
        over_reduce="reject",
    ),
    example(
        "lose: a replaced or moved iceberg shows a fresh part",
        _ICEBERG,
        sell(2, 101, 7, display=3),
        (buy(3, 100, 2), Trade(3, 1, 100, 2)),
        Replace(1, 102, 9),
        (buy(3, 101, 2), Trade(3, 2, 101, 2)),
        Move(2, 101),
        book=[sell(2, 101, 5, display=3), sell(1, 102, 9, display=3)],
    ),
    example(
        "a repriced iceberg takes with its whole quantity",
        _ICEBERG,
        buy(2, 99, 5),
        (Replace(1, 99, 9), Trade(1, 2, 99, 5)),
        book=[sell(1, 99, 4, display=3)],
    ),
    example(
        "keep_at_same_price: an iceberg that keeps its place shows no more than it did",
        _ICEBERG,
        sell(2, 100, 2, display=5),
        sell(3, 100, 7, display=3),
        (buy(4, 100, 2), Trade(4, 1, 100, 2)),
        Replace(3, 100, 2),
        Replace(2, 100, 4),
        Replace(1, 100, 9),
        book=[sell(1, 100, 9, display=1), sell(2, 100, 4, display=2), sell(3, 100, 2)],
        replace_priority="keep_at_same_price",
    ),
    example(
        "keep_on_decrease: an iceberg's whole remainder decides, and total counts every part",
        _ICEBERG,
        (buy(3, 100, 4), Trade(3, 1, 100, 3), Trade(3, 1, 100, 1)),
        _BEHIND,
        Replace(1, 100, 7),
        book=[sell(1, 100, 3, display=2), _BEHIND],
        replace_priority="keep_on_decrease",
        replace_qty="total",
    ),
    *(
        example(
            f"{rule}: a taker reaches its owner's iceberg",
            _OWN,
            _BEHIND,
            (buy(3, 100, 5, owner=7), *events),
            book=book,
            self_trade=rule,
        )
        for rule, (events, book) in _SELF_TRADES.items()
    ),
    example(
        "decrement: an iceberg loses hidden quantity first, and keeps its place",
        _OWN,
        _BEHIND,
        (buy(3, 100, 3, display=1, owner=7), prevented(1, 3), prevented(3, 3)),
        book=[sell(1, 100, 4, display=3, owner=7), _BEHIND],
        self_trade="decrement",
    ),
    example(
        "a refill does not change the order of placement",
        _ICEBERG,
        _BEHIND,
        (buy(3, 100, 3), Trade(3, 1, 100, 3)),
        (Clear(), Cancelled(1, 4, Cause.CLEAR), Cancelled(2, 2, Cause.CLEAR)),
        book=[],
    ),
    example(
        "display must be in range, and on a limit gtc",
        *((sell(1, 100, 5, display=display), Reason.INVALID) for display in (0, -1, LARGEST + 1)),
        *((sell(1, 100, 5, display=2, tif=tif), Reason.INVALID) for tif in ("ioc", "fok")),
        (sell(1, MARKET, 5, display=2), Reason.INVALID),
        sell(1, 100, 5, display=6),
        book=[sell(1, 100, 5)],
        max_qty=5,
    ),
    example(
        "hidden quantity counts toward a full side",
        sell(1, 100, LARGEST, display=1),
        (sell(2, 100, 1), Reason.INVALID),
        book=[sell(1, 100, LARGEST, display=1)],
        max_qty=LARGEST,
    ),
)
