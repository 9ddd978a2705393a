"""Replace and move, under each convention that bears on them."""

from twinbook.engines.model.commands import Move, Reduce, Replace
from twinbook.engines.model.events import Cancelled, Cause, Reason, Trade
from twinbook.oracle.examples.notation import buy, example, sell, unfilled

# Order 1 is ahead of order 2, both 5 at 100. Each change, what it leaves of order 1, and the rules
# under which order 1 stays ahead.
_SAME_PRICE: dict[str, tuple[Replace | Move, int, set[str]]] = {
    "a decrease": (Replace(1, 100, 4), 4, {"keep_on_decrease", "keep_at_same_price"}),
    "a replace that changes nothing": (
        Replace(1, 100, 5),
        5,
        {"keep_on_decrease", "keep_at_same_price"},
    ),
    "a move to the same price": (Move(1, 100), 5, {"keep_on_decrease", "keep_at_same_price"}),
    "an increase": (Replace(1, 100, 6), 6, {"keep_at_same_price"}),
}
_PRIORITIES = ("lose", "keep_on_decrease", "keep_at_same_price")

EXAMPLES = (
    *(
        example(
            f"{rule}: {change} {'keeps' if rule in keepers else 'loses'} its place",
            sell(1, 100, 5),
            sell(2, 100, 5),
            command,
            book=[sell(1, 100, left), sell(2, 100, 5)]
            if rule in keepers
            else [sell(2, 100, 5), sell(1, 100, left)],
            replace_priority=rule,
        )
        for rule in _PRIORITIES
        for change, (command, left, keepers) in _SAME_PRICE.items()
    ),
    *(
        example(
            f"{rule}: a new price goes to the back, and so does coming back",
            buy(1, 100, 5),
            buy(2, 100, 5),
            buy(3, 100, 5),
            buy(4, 99, 5),
            Replace(1, 99, 4),
            Move(2, 101),
            Move(2, 100),
            (sell(5, 100, 1), Trade(5, 3, 100, 1)),
            book=[buy(3, 100, 4), buy(2, 100, 5), buy(4, 99, 5), buy(1, 99, 4)],
            replace_priority=rule,
        )
        for rule in _PRIORITIES
    ),
    example(
        "keep_on_decrease compares with what remains, not with what was placed",
        sell(1, 100, 9),
        sell(2, 100, 5),
        (buy(3, 100, 4), Trade(3, 1, 100, 4)),
        Replace(1, 100, 6),
        book=[sell(2, 100, 5), sell(1, 100, 6)],
        replace_priority="keep_on_decrease",
    ),
    example(
        "keep_on_decrease under total compares remainders",
        sell(1, 100, 9),
        sell(2, 100, 5),
        (buy(3, 100, 4), Trade(3, 1, 100, 4)),
        Replace(1, 100, 8),
        book=[sell(1, 100, 4), sell(2, 100, 5)],
        replace_priority="keep_on_decrease",
        replace_qty="total",
    ),
    example(
        "a replace trades as taker, and rests what is left under its owner",
        buy(1, 100, 2),
        buy(2, 99, 2),
        buy(3, 97, 2),
        sell(4, 105, 1, owner=7),
        (Replace(4, 98, 7), Trade(4, 1, 100, 2), Trade(4, 2, 99, 2)),
        book=[sell(4, 98, 3, owner=7), buy(3, 97, 2)],
    ),
    example(
        "a move carries what remains, and may fill the order",
        buy(1, 99, 5),
        (sell(2, 99, 2), Trade(2, 1, 99, 2)),
        sell(3, 101, 9),
        (Move(1, 102), Trade(1, 3, 101, 3)),
        (Move(1, 99), Reason.UNKNOWN_ORDER),
        book=[sell(3, 101, 6)],
    ),
    example(
        "remaining: a replace ignores what has traded",
        sell(1, 100, 9),
        (buy(2, 100, 4), Trade(2, 1, 100, 4)),
        Replace(1, 101, 3),
        book=[sell(1, 101, 3)],
        replace_qty="remaining",
    ),
    example(
        "total: every fill counts, as taker or maker, through every replace",
        sell(1, 100, 1),
        (buy(2, 100, 9), Trade(2, 1, 100, 1)),
        (sell(3, 100, 2), Trade(3, 2, 100, 2)),
        sell(4, 101, 4),
        (Replace(2, 101, 10), Trade(2, 4, 101, 4)),
        Replace(2, 99, 20),  # 1 + 2 + 4 have traded
        book=[buy(2, 99, 13)],
        replace_qty="total",
    ),
    example(
        "total: a move leaves the remainder, and remembers the fills",
        sell(1, 100, 9),
        (buy(2, 100, 5), Trade(2, 1, 100, 5)),
        Move(1, 101),
        (Reduce(1, 9), Cancelled(1, 4, Cause.REDUCE)),
        sell(3, 100, 9),
        (buy(4, 100, 5), Trade(4, 3, 100, 5)),
        Move(3, 101),
        Replace(3, 101, 7),
        book=[sell(3, 101, 2)],
        replace_qty="total",
    ),
    example(
        "total: neither a reduce nor a killed fok counts as a fill",
        sell(1, 100, 9),
        (Reduce(1, 4), Cancelled(1, 4, Cause.REDUCE)),
        (buy(2, 100, 6, tif="fok"), unfilled(2, 6)),
        Replace(1, 100, 9),
        book=[sell(1, 100, 9)],
        replace_qty="total",
    ),
    example(
        "total: a new order does not inherit the fills of its id",
        sell(1, 100, 4),
        (buy(2, 100, 4), Trade(2, 1, 100, 4)),
        sell(1, 100, 9),
        Replace(1, 100, 6),
        book=[sell(1, 100, 6)],
        replace_qty="total",
    ),
    example(
        "total: max_qty limits the total that is given, not the remainder",
        sell(1, 100, 10),
        (buy(2, 100, 4), Trade(2, 1, 100, 4)),
        (Replace(1, 100, 11), Reason.INVALID),
        book=[sell(1, 100, 6)],
        replace_qty="total",
        max_qty=10,
    ),
    example(
        "reject: a replace to zero is invalid, once the order is known",
        buy(1, 100, 5),
        (Replace(1, 100, 0), Reason.INVALID),
        (Replace(2, 100, 0), Reason.UNKNOWN_ORDER),
        book=[buy(1, 100, 5)],
        replace_to_zero="reject",
    ),
    example(
        "cancel: a replace to zero cancels what remains, once the order is known",
        buy(1, 100, 5, owner=7),
        (sell(2, 100, 2), Trade(2, 1, 100, 2)),
        (Replace(1, 100, 0, owner=8), Reason.UNKNOWN_ORDER),
        (Replace(1, 100, 0), Cancelled(1, 3, Cause.REPLACE)),
        (Replace(1, 100, 0), Reason.UNKNOWN_ORDER),
        book=[],
        replace_to_zero="cancel",
    ),
    example(
        "cancel: a replace to zero skips over_reserve and would_cross",
        sell(1, 105, 5),
        buy(2, 100, 3, reserve=101, post_only=True),
        (Replace(2, 110, 0), Cancelled(2, 3, Cause.REPLACE)),
        book=[sell(1, 105, 5)],
        replace_to_zero="cancel",
    ),
    example(
        "cancel: a replace to zero still needs values in range",
        buy(1, 100, 5),
        (Replace(1, 0, 0), Reason.INVALID),
        (Replace(1, 100, -1), Reason.INVALID),
        book=[buy(1, 100, 5)],
        replace_to_zero="cancel",
    ),
    example(
        "reject: a total at or below what has filled is invalid",
        sell(1, 100, 9),
        (buy(2, 100, 4), Trade(2, 1, 100, 4)),
        (Replace(1, 100, 3), Reason.INVALID),
        (Replace(1, 100, 4), Reason.INVALID),
        Replace(1, 100, 5),
        book=[sell(1, 100, 1)],
        replace_qty="total",
        replace_to_zero="reject",
    ),
    *(
        example(
            f"cancel: a total {relation} what has filled cancels what remains",
            sell(1, 100, 9),
            (buy(2, 100, 4), Trade(2, 1, 100, 4)),
            (Replace(1, 100, total), Cancelled(1, 5, Cause.REPLACE)),
            book=[],
            replace_qty="total",
            replace_to_zero="cancel",
        )
        for relation, total in [("at", 4), ("below", 3)]
    ),
)
