"""A place whose id is in use."""

from twinbook.engines.model.commands import Cancel, Reduce, Replace
from twinbook.engines.model.events import Cancelled, Cause, Reason, Trade
from twinbook.oracle.examples.notation import MARKET, buy, example, prevented, sell, unfilled

EXAMPLES = (
    example(
        "reject: a resting id is refused, whatever the side, tif or owner",
        sell(1, 100, 5, owner=7),
        (sell(1, 101, 5, owner=7), Reason.DUPLICATE_ID),
        (buy(1, 100, 5, owner=8), Reason.DUPLICATE_ID),
        (buy(1, MARKET, 1), Reason.DUPLICATE_ID),
        (buy(1, 100, 9, tif="fok"), Reason.DUPLICATE_ID),
        book=[sell(1, 100, 5, owner=7)],
        duplicate_id="reject",
    ),
    example(
        "an id is free again however its order finished",
        sell(1, 100, 1),
        (buy(2, 100, 1), Trade(2, 1, 100, 1)),
        (sell(1, 100, 2, tif="ioc"), unfilled(1, 2)),
        sell(1, 100, 3),
        (Cancel(1), Cancelled(1, 3, Cause.CANCEL)),
        sell(1, 100, 4),
        (Reduce(1, 4), Cancelled(1, 4, Cause.REDUCE)),
        buy(1, 100, 5),
        buy(2, 100, 6),
        book=[buy(1, 100, 5), buy(2, 100, 6)],
    ),
    example(
        "match_only: a duplicate trades but never rests, and its namesake stays",
        buy(1, 99, 5),
        sell(2, 100, 2),
        (buy(1, 99, 3), unfilled(1, 3)),
        (buy(1, 100, 1), Trade(1, 2, 100, 1)),
        (buy(1, 100, 4), Trade(1, 2, 100, 1), unfilled(1, 3)),
        (Reduce(1, 1), Cancelled(1, 1, Cause.REDUCE)),
        book=[buy(1, 99, 4)],
        duplicate_id="match_only",
    ),
    example(
        "match_only: a duplicate that fills its namesake is still a duplicate",
        sell(1, 100, 2),
        (buy(1, 100, 5), Trade(1, 1, 100, 2), unfilled(1, 3)),
        buy(1, 100, 4),
        book=[buy(1, 100, 4)],
        duplicate_id="match_only",
    ),
    example(
        "match_only: a duplicate fok is judged like any other",
        sell(1, 100, 5),
        (buy(1, 100, 6, tif="fok"), unfilled(1, 6)),
        (buy(1, 100, 2, tif="fok"), Trade(1, 1, 100, 2)),
        book=[sell(1, 100, 3)],
        duplicate_id="match_only",
    ),
    example(
        "match_only: a post-only duplicate is refused if it crosses, and cancelled if not",
        sell(1, 100, 5),
        (buy(1, 100, 2, post_only=True), Reason.WOULD_CROSS),
        (buy(1, 99, 2, post_only=True), unfilled(1, 2)),
        book=[sell(1, 100, 5)],
        duplicate_id="match_only",
    ),
    example(
        "match_only: self-trade prevention applies to a namesake",
        sell(1, 100, 2, owner=7),
        (buy(1, 100, 5, owner=7), prevented(1, 2), unfilled(1, 5)),
        book=[],
        duplicate_id="match_only",
        self_trade="cancel_maker",
    ),
    example(
        "match_only: a duplicate's fills are not its namesake's",
        buy(1, 99, 5),
        sell(2, 100, 2),
        (buy(1, 100, 2), Trade(1, 2, 100, 2)),
        Replace(1, 99, 6),
        book=[buy(1, 99, 6)],
        duplicate_id="match_only",
        replace_qty="total",
    ),
)
