"""A level that is shared out in proportion."""

from functools import partial

from twinbook.engines.model.commands import Clock, Move, Order, Reduce, Replace
from twinbook.engines.model.events import Event, Reason, Trade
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

_example = partial(example, allocation="pro_rata")

_LEVEL = (sell(1, 100, 2), sell(2, 100, 3), sell(3, 100, 5))
_WITH_OWN = (sell(1, 100, 2), sell(2, 100, 2, owner=7), sell(3, 100, 6))

# What a buy of 6 by owner 7 does to _WITH_OWN, and the book that it leaves.
_SELF_TRADES: dict[str, tuple[list[Event], list[Order]]] = {
    "allow": (
        [Trade(4, 1, 100, 2), Trade(4, 2, 100, 1), Trade(4, 3, 100, 3)],
        [sell(2, 100, 1, owner=7), sell(3, 100, 3)],
    ),
    "cancel_taker": ([prevented(4, 6)], [*_WITH_OWN]),
    "cancel_maker": (
        [prevented(2, 2), Trade(4, 1, 100, 2), Trade(4, 3, 100, 4)],
        [sell(3, 100, 2)],
    ),
    "cancel_both": ([prevented(2, 2), prevented(4, 6)], [sell(1, 100, 2), sell(3, 100, 6)]),
    "decrement": (
        [prevented(2, 2), prevented(4, 2), Trade(4, 1, 100, 1), Trade(4, 3, 100, 3)],
        [sell(1, 100, 1), sell(3, 100, 3)],
    ),
}

EXAMPLES = (
    _example(
        "pro_rata: each maker gets its share, and keeps its place",
        sell(1, 100, 2),
        sell(2, 100, 6),
        sell(3, 100, 4),
        (buy(4, 100, 6), Trade(4, 1, 100, 1), Trade(4, 2, 100, 3), Trade(4, 3, 100, 2)),
        book=[sell(1, 100, 1), sell(2, 100, 3), sell(3, 100, 2)],
    ),
    # 3 lots over 1, 1, 1 and 9 are shares of 0, 0, 0 and 2, and 2 lots over 2, 2 and 2 are none.
    _example(
        "pro_rata: leftover lots go one each in queue order, and a share of zero is no trade",
        *(sell(id, 100, 1) for id in (1, 2, 3)),
        sell(4, 100, 9),
        (buy(5, 100, 3), Trade(5, 1, 100, 1), Trade(5, 4, 100, 2)),
        *(buy(id, 99, 2) for id in (6, 7, 8)),
        (sell(9, 99, 2), Trade(9, 6, 99, 1), Trade(9, 7, 99, 1)),
        book=[
            sell(2, 100, 1),
            sell(3, 100, 1),
            sell(4, 100, 7),
            buy(6, 99, 1),
            buy(7, 99, 1),
            buy(8, 99, 2),
        ],
    ),
    _example(
        "pro_rata: a leftover lot goes to the first maker even if its share was exact",
        *_LEVEL,
        (buy(4, 100, 5), Trade(4, 1, 100, 2), Trade(4, 2, 100, 1), Trade(4, 3, 100, 2)),
        book=[sell(2, 100, 2), sell(3, 100, 3)],
    ),
    _example(
        "pro_rata: a better price is emptied first",
        sell(1, 101, 4),
        sell(2, 101, 4),
        sell(3, 100, 1),
        sell(4, 100, 2),
        (
            buy(5, MARKET, 5),
            Trade(5, 3, 100, 1),
            Trade(5, 4, 100, 2),
            Trade(5, 1, 101, 1),
            Trade(5, 2, 101, 1),
        ),
        book=[sell(1, 101, 3), sell(2, 101, 3)],
    ),
    # The products pass 2^64, and the shares are 2^62 - 1/2 - e and 2^62 - 3/2 + e for a tiny e.
    _example(
        "pro_rata: shares of a full side are exact",
        sell(1, 100, 2**62),
        sell(2, 100, 2**62 - 1),
        (buy(3, 100, LARGEST - 1), Trade(3, 1, 100, 2**62), Trade(3, 2, 100, 2**62 - 2)),
        book=[sell(2, 100, 1)],
        max_qty=LARGEST,
    ),
    _example(
        "pro_rata: shares too fine for a double are exact",
        sell(1, 100, 2 * (2**60 + 1)),
        sell(2, 100, 4 * (2**60 + 1)),
        (
            buy(3, 100, 3 * (2**60 - 1)),
            Trade(3, 1, 100, 2**60 - 1),
            Trade(3, 2, 100, 2 * (2**60 - 1)),
        ),
        book=[sell(1, 100, 2**60 + 3), sell(2, 100, 2 * (2**60 + 3))],
        max_qty=LARGEST,
    ),
    _example(
        "pro_rata: a fok is shared out or killed",
        *_LEVEL,
        (buy(4, 100, 11, tif="fok"), unfilled(4, 11)),
        (buy(4, 100, 4, tif="fok"), Trade(4, 1, 100, 1), Trade(4, 2, 100, 1), Trade(4, 3, 100, 2)),
        book=[sell(1, 100, 1), sell(2, 100, 2), sell(3, 100, 3)],
    ),
    _example(
        "pro_rata: a post-only order is refused or gets a share like any other",
        sell(1, 100, 2),
        sell(2, 100, 2, post_only=True),
        (buy(3, 100, 2, post_only=True), Reason.WOULD_CROSS),
        (buy(3, 100, 2), Trade(3, 1, 100, 1), Trade(3, 2, 100, 1)),
        book=[sell(1, 100, 1), sell(2, 100, 1)],
    ),
    _example(
        "pro_rata: a reduce lowers a share, and keeps the turn for leftover lots",
        sell(1, 100, 9),
        sell(2, 100, 6),
        (Reduce(1, 7), reduced(1, 7)),
        (buy(3, 100, 2), Trade(3, 1, 100, 1), Trade(3, 2, 100, 1)),
        book=[sell(1, 100, 1), sell(2, 100, 5)],
    ),
    _example(
        "pro_rata: a replace loses the turn for leftover lots, and a move is shared out",
        sell(1, 100, 2),
        sell(2, 100, 4),
        Replace(1, 100, 4),
        buy(3, 90, 3),
        (Move(3, 100), Trade(3, 2, 100, 2), Trade(3, 1, 100, 1)),
        book=[sell(2, 100, 2), sell(1, 100, 3)],
    ),
    *(
        _example(
            f"pro_rata, {rule}: a taker reaches a level that holds its owner's order",
            *_WITH_OWN,
            (buy(4, 100, 6, owner=7), *events),
            book=book,
            self_trade=rule,
        )
        for rule, (events, book) in _SELF_TRADES.items()
    ),
    _example(
        "pro_rata, cancel_maker: even the smallest taker clears its owner from the level",
        sell(1, 100, 5),
        sell(2, 100, 2, owner=7),
        sell(3, 100, 3, display=1, owner=7),
        sell(4, 101, 1, owner=7),
        (buy(5, 101, 1, owner=7, tif="fok"), prevented(2, 2), prevented(3, 3), Trade(5, 1, 100, 1)),
        book=[sell(1, 100, 4), sell(4, 101, 1, owner=7)],
        self_trade="cancel_maker",
    ),
    _example(
        "pro_rata, decrement: the owner's orders are met until the taker has nothing left",
        *(sell(id, 100, 2, owner=7) for id in (1, 2, 3)),
        (
            buy(4, 100, 3, owner=7),
            prevented(1, 2),
            prevented(4, 2),
            prevented(2, 1),
            prevented(4, 1),
        ),
        book=[sell(2, 100, 1, owner=7), sell(3, 100, 2, owner=7)],
        self_trade="decrement",
    ),
    *(
        _example(
            f"pro_rata, {rule}: its owner's order anywhere in the level kills a fok",
            *_WITH_OWN,
            (buy(4, 100, 1, owner=7, tif="fok"), unfilled(4, 1)),
            book=_WITH_OWN,
            self_trade=rule,
        )
        for rule in ("cancel_taker", "cancel_both", "decrement")
    ),
    _example(
        "pro_rata: hidden quantity earns no share",
        sell(1, 100, 90, display=2),
        sell(2, 100, 6),
        (buy(3, 100, 4), Trade(3, 1, 100, 1), Trade(3, 2, 100, 3)),
        book=[sell(1, 100, 89, display=1), sell(2, 100, 3)],
    ),
    _example(
        "pro_rata: icebergs refill between rounds",
        sell(1, 100, 9, display=2),
        sell(2, 100, 1),
        sell(3, 100, 9, display=4),
        (
            buy(4, 100, 10, tif="fok"),
            Trade(4, 1, 100, 2),
            Trade(4, 2, 100, 1),
            Trade(4, 3, 100, 4),
            Trade(4, 1, 100, 1),
            Trade(4, 3, 100, 2),
        ),
        book=[sell(1, 100, 6, display=1), sell(3, 100, 3, display=2)],
    ),
    *(
        _example(
            f"pro_rata, {rule}: a leftover lot uses up an iceberg's part",
            sell(1, 100, 5, display=1),
            sell(2, 100, 3),
            (buy(3, 100, 2), Trade(3, 1, 100, 1), Trade(3, 2, 100, 1)),
            book=book,
            iceberg_refill=rule,
        )
        for rule, book in {
            "back": [sell(2, 100, 2), sell(1, 100, 4, display=1)],
            "in_place": [sell(1, 100, 4, display=1), sell(2, 100, 2)],
        }.items()
    ),
    _example(
        "pro_rata: a fired stop is shared among the orders that have not expired",
        sell(1, 101, 2),
        sell(2, 101, 9, expires=10),
        sell(3, 101, 4),
        buy(4, MARKET, 3, stop=100),
        (Clock(10), expired(2, 9)),
        *traded_at(100, Trade(4, 1, 101, 1), Trade(4, 3, 101, 2)),
        book=[sell(1, 101, 1), sell(3, 101, 2)],
    ),
)
