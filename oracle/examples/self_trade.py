"""The five self-trade rules, alone and with fok, budget, replace and total."""

from twinbook.engines.model.commands import Command, Move, Order, Replace
from twinbook.engines.model.events import Event, Reason, Trade
from twinbook.oracle.examples.notation import MARKET, buy, example, prevented, sell, unfilled

_PREVENTING = ("cancel_taker", "cancel_maker", "cancel_both", "decrement")

# Owner 7's order has a stranger's before it and another's behind it.
_QUEUE = (sell(1, 100, 2, owner=8), sell(2, 100, 3, owner=7), sell(3, 101, 4, owner=9))
_FIRST = Trade(4, 1, 100, 2)

# What order 4, a buy of 7 at 101 by owner 7, does to that queue, and the book that it leaves.
_SWEEPS: dict[str, tuple[list[Event], list[Order]]] = {
    "allow": ([_FIRST, Trade(4, 2, 100, 3), Trade(4, 3, 101, 2)], [sell(3, 101, 2, owner=9)]),
    "cancel_taker": (
        [_FIRST, prevented(4, 5)],
        [sell(2, 100, 3, owner=7), sell(3, 101, 4, owner=9)],
    ),
    "cancel_maker": ([_FIRST, prevented(2, 3), Trade(4, 3, 101, 4)], [buy(4, 101, 1, owner=7)]),
    "cancel_both": ([_FIRST, prevented(2, 3), prevented(4, 5)], [sell(3, 101, 4, owner=9)]),
    "decrement": (
        [_FIRST, prevented(2, 3), prevented(4, 3), Trade(4, 3, 101, 2)],
        [sell(3, 101, 2, owner=9)],
    ),
}

# The ways in which order 4 can come to be that taker: what is placed first, and the command.
_WAYS: dict[str, tuple[list[Order], Command]] = {
    "a place": ([], buy(4, 101, 7, owner=7)),
    "a replace": ([buy(4, 90, 1, owner=7)], Replace(4, 101, 7)),
    "a move": ([buy(4, 90, 7, owner=7)], Move(4, 101)),
}

EXAMPLES = (
    *(
        example(
            f"{rule}: {way} reaches its owner's order in mid-sweep",
            *_QUEUE,
            *before,
            (taker, *events),
            book=book,
            self_trade=rule,
        )
        for rule, (events, book) in _SWEEPS.items()
        for way, (before, taker) in _WAYS.items()
    ),
    *(
        example(
            f"{rule}: an order that the sweep does not reach is left alone",
            sell(1, 100, 2, owner=8),
            sell(2, 100, 3, owner=7),
            (buy(3, 100, 1, owner=7, tif="fok"), Trade(3, 1, 100, 1)),
            (buy(4, 100, 1, owner=7), Trade(4, 1, 100, 1)),
            buy(5, 99, 1, owner=7),
            book=[sell(2, 100, 3, owner=7), buy(5, 99, 1, owner=7)],
            self_trade=rule,
        )
        for rule in _PREVENTING
    ),
    *(
        example(
            f"{rule}: an order without an owner always trades",
            buy(1, 100, 2),
            buy(2, 100, 2, owner=0),
            (sell(3, 100, 1, owner=0), Trade(3, 1, 100, 1)),
            (sell(4, 100, 2), Trade(4, 1, 100, 1), Trade(4, 2, 100, 1)),
            book=[buy(2, 100, 1, owner=0)],
            self_trade=rule,
        )
        for rule in _PREVENTING
    ),
    *(
        example(
            f"{rule}: a post-only order may not meet its owner's",
            sell(1, 100, 2, owner=7),
            (buy(2, 100, 5, owner=7, post_only=True), Reason.WOULD_CROSS),
            buy(3, 99, 5, owner=7, post_only=True),
            (Move(3, 100), Reason.WOULD_CROSS),
            book=[sell(1, 100, 2, owner=7), buy(3, 99, 5, owner=7)],
            self_trade=rule,
        )
        for rule in _SWEEPS
    ),
    example(
        "the owner on a move does not make it a self-trade",
        sell(1, 100, 2, owner=7),
        buy(2, 99, 2),
        (Move(2, 100, owner=7), Trade(2, 1, 100, 2)),
        book=[],
        self_trade="cancel_both",
    ),
    example(
        "cancel_taker: an ioc's remainder is lost to self_trade, not unfilled",
        buy(1, 100, 2, owner=0),
        (sell(2, 100, 5, owner=0, tif="ioc"), prevented(2, 5)),
        (sell(3, MARKET, 1, owner=0), prevented(3, 1)),
        book=[buy(1, 100, 2, owner=0)],
        self_trade="cancel_taker",
    ),
    example(
        "cancel_both: only the first own maker goes, and it goes whole",
        buy(1, 100, 9, owner=7),
        buy(2, 100, 9, owner=7),
        (sell(3, MARKET, 1, owner=7), prevented(1, 9), prevented(3, 1)),
        book=[buy(2, 100, 9, owner=7)],
        self_trade="cancel_both",
    ),
    example(
        "cancel_maker: every own maker within the limit goes whole, and unfilled comes last",
        buy(1, 100, 9, owner=7),
        buy(2, 99, 8, owner=7),
        buy(3, 98, 7, owner=7),
        (sell(4, 99, 1, owner=7, tif="ioc"), prevented(1, 9), prevented(2, 8), unfilled(4, 1)),
        book=[buy(3, 98, 7, owner=7)],
        self_trade="cancel_maker",
    ),
    example(
        "decrement: the larger maker keeps its place, and equals both go",
        buy(1, 100, 5, owner=7),
        buy(2, 100, 5, owner=8),
        (sell(3, 100, 2, owner=7), prevented(1, 2), prevented(3, 2)),
        (sell(4, 100, 3, owner=7), prevented(1, 3), prevented(4, 3)),
        book=[buy(2, 100, 5, owner=8)],
        self_trade="decrement",
    ),
    example(
        "decrement: the larger taker rests or is cancelled as usual",
        buy(1, 100, 1, owner=7),
        buy(2, 99, 2, owner=7),
        (sell(3, 100, 4, owner=7, tif="ioc"), prevented(1, 1), prevented(3, 1), unfilled(3, 3)),
        (sell(4, 99, 6, owner=7), prevented(2, 2), prevented(4, 2)),
        book=[sell(4, 99, 4, owner=7)],
        self_trade="decrement",
    ),
    example(
        "allow: a fok and its budget count the owner's own orders",
        *_QUEUE,
        (buy(4, MARKET, 5, owner=7, tif="fok", budget=500), _FIRST, Trade(4, 2, 100, 3)),
        book=[sell(3, 101, 4, owner=9)],
        self_trade="allow",
    ),
    *(
        example(
            f"{rule}: a fok that would lose a lot to its owner is killed, and cancels nothing",
            *_QUEUE,
            (buy(4, 101, 3, owner=7, tif="fok"), unfilled(4, 3)),
            (buy(4, 101, 6, owner=7, tif="fok"), unfilled(4, 6)),
            (buy(4, MARKET, 6, owner=7, tif="fok", budget=9999), unfilled(4, 6)),
            book=_QUEUE,
            self_trade=rule,
        )
        for rule in ("cancel_taker", "cancel_both", "decrement")
    ),
    example(
        "cancel_maker: a fok counts only strangers, and cancels only if it runs",
        *_QUEUE,
        (buy(4, 101, 7, owner=7, tif="fok"), unfilled(4, 7)),
        (buy(4, 101, 6, owner=7, tif="fok"), _FIRST, prevented(2, 3), Trade(4, 3, 101, 4)),
        book=[],
        self_trade="cancel_maker",
    ),
    example(
        "cancel_maker: a budget pays only for what trades",
        *_QUEUE,
        # 2 x 100 + 2 x 101 = 402
        (buy(4, MARKET, 4, owner=7, tif="fok", budget=401), unfilled(4, 4)),
        (
            buy(4, MARKET, 4, owner=7, tif="fok", budget=402),
            _FIRST,
            prevented(2, 3),
            Trade(4, 3, 101, 2),
        ),
        book=[sell(3, 101, 2, owner=9)],
        self_trade="cancel_maker",
    ),
    example(
        "allow: a trade with oneself counts toward both totals",
        sell(1, 100, 9, owner=7),
        (buy(2, 100, 4, owner=7), Trade(2, 1, 100, 4)),
        Replace(1, 100, 6),
        (buy(3, 100, 5, owner=7), Trade(3, 1, 100, 2)),
        Replace(3, 100, 9),
        book=[buy(3, 100, 7, owner=7)],
        self_trade="allow",
        replace_qty="total",
    ),
    example(
        "decrement: lost quantity counts toward neither total",
        sell(1, 100, 9, owner=7),
        (buy(2, 100, 4, owner=7), prevented(1, 4), prevented(2, 4)),
        Replace(1, 100, 6),
        (buy(3, 100, 8, owner=7), prevented(1, 6), prevented(3, 6)),
        Replace(3, 100, 5),
        book=[buy(3, 100, 5, owner=7)],
        self_trade="decrement",
        replace_qty="total",
    ),
    example(
        "cancel_maker: a cancelled maker does not count toward the taker's total",
        *_QUEUE,
        (buy(4, 100, 9, owner=7), _FIRST, prevented(2, 3)),
        Replace(4, 100, 5),
        book=[sell(3, 101, 4, owner=9), buy(4, 100, 3, owner=7)],
        self_trade="cancel_maker",
        replace_qty="total",
    ),
    example(
        "cancel_taker: a replaced taker loses its total less its fills",
        sell(1, 99, 2),
        sell(2, 100, 3, owner=7),
        (buy(3, 99, 5, owner=7), Trade(3, 1, 99, 2)),
        (Replace(3, 100, 9), prevented(3, 7)),
        book=[sell(2, 100, 3, owner=7)],
        self_trade="cancel_taker",
        replace_qty="total",
    ),
    example(
        "cancel_both: a replaced taker loses its total less its fills",
        buy(1, 101, 4),
        buy(2, 100, 3, owner=7),
        (sell(3, 101, 5, owner=7), Trade(3, 1, 101, 4)),
        (Replace(3, 100, 6), prevented(2, 3), prevented(3, 2)),
        book=[],
        self_trade="cancel_both",
        replace_qty="total",
    ),
)
