"""Each reason for a rejection, and the order in which they are checked."""

from twinbook.engines.model.commands import Cancel, Move, Reduce, Replace
from twinbook.engines.model.events import Reason, Trade
from twinbook.engines.model.rules import LARGEST
from twinbook.oracle.examples.notation import MARKET, buy, example, sell, unfilled

_LIMITS = {"min_price": 10, "max_price": 20, "max_qty": 5}

EXAMPLES = (
    example(
        "price, reserve and qty run to their limits and no further",
        (buy(1, 9, 1), Reason.INVALID),
        (sell(1, 21, 1), Reason.INVALID),
        (buy(1, 21, 1, tif="ioc"), Reason.INVALID),
        (buy(1, 10, 0), Reason.INVALID),
        (buy(1, 10, -1), Reason.INVALID),
        (buy(1, 10, 6), Reason.INVALID),
        (sell(1, MARKET, 0), Reason.INVALID),
        (sell(1, MARKET, 6), Reason.INVALID),
        (buy(1, 10, 1, reserve=21), Reason.INVALID),
        buy(1, 10, 1, reserve=20),
        sell(2, 20, 5),
        book=[sell(2, 20, 5), buy(1, 10, 1)],
        **_LIMITS,
    ),
    example(
        "the default limits are 1 and 10^18",
        (buy(1, 0, 1), Reason.INVALID),
        (sell(1, 10**18 + 1, 1), Reason.INVALID),
        (buy(1, 1, 10**18 + 1), Reason.INVALID),
        buy(1, 1, 10**18),
        sell(2, 10**18, 1),
        book=[sell(2, 10**18, 1), buy(1, 1, 10**18)],
    ),
    example(
        "an amendment's values have the same limits, even under clamp",
        buy(1, 15, 3),
        (Reduce(1, 0), Reason.INVALID),
        (Reduce(1, -1), Reason.INVALID),
        (Reduce(1, 6), Reason.INVALID),
        (Replace(1, 9, 3), Reason.INVALID),
        (Replace(1, 21, 3), Reason.INVALID),
        (Replace(1, 15, 6), Reason.INVALID),
        (Move(1, 9), Reason.INVALID),
        (Move(1, 21), Reason.INVALID),
        Replace(1, 20, 5),
        Move(1, 10),
        book=[buy(1, 10, 5)],
        **_LIMITS,
    ),
    example(
        "an id or owner out of range is invalid on every command",
        buy(1, 100, 5, owner=7),
        *(
            (command, Reason.INVALID)
            for bad in (-1, LARGEST + 1)
            for id, owner in [(bad, 7), (1, bad)]
            for command in (
                buy(id, 100, 1, owner=owner),
                Cancel(id, owner=owner),
                Reduce(id, 1, owner=owner),
                Replace(id, 100, 1, owner=owner),
                Move(id, 100, owner=owner),
            )
        ),
        book=[buy(1, 100, 5, owner=7)],
    ),
    example(
        "a market order cannot be gtc",
        sell(1, 100, 5),
        (buy(2, MARKET, 1, tif="gtc"), Reason.INVALID),
        book=[sell(1, 100, 5)],
    ),
    example(
        "only a limit gtc can be post-only",
        *(
            (buy(1, price, 1, tif=tif, post_only=True), Reason.INVALID)
            for price, tif in [
                (100, "ioc"),
                (100, "fok"),
                (MARKET, "gtc"),
                (MARKET, "ioc"),
                (MARKET, "fok"),
            ]
        ),
        book=[],
    ),
    example(
        "only a market fok can have a budget, even one of zero",
        *(
            (buy(1, price, 1, tif=tif, budget=budget), Reason.INVALID)
            for price, tif in [(100, "gtc"), (100, "ioc"), (100, "fok"), (MARKET, "ioc")]
            for budget in (0, 500)
        ),
        book=[],
    ),
    example(
        "only a limit buy can have a reserve, at or above its price",
        (sell(1, 100, 1, reserve=100), Reason.INVALID),
        (buy(1, MARKET, 1, reserve=100), Reason.INVALID),
        (buy(1, 100, 1, reserve=99), Reason.INVALID),
        (buy(1, 100, 1, reserve=0), Reason.INVALID),
        buy(1, 100, 1, reserve=100),
        book=[buy(1, 100, 1)],
    ),
    example(
        "an id that never rested, or has finished, is unknown",
        sell(1, 100, 5),
        (buy(2, 100, 6, tif="ioc"), Trade(2, 1, 100, 5), unfilled(2, 1)),
        *(
            (command, Reason.UNKNOWN_ORDER)
            for id in (1, 2, 3)
            for command in (Cancel(id), Reduce(id, 1), Replace(id, 100, 1), Move(id, 100))
        ),
        book=[],
    ),
    example(
        "a buy may be repriced up to its reserve, all its life",
        buy(1, 100, 5, reserve=105),
        buy(2, 100, 5),
        (Move(1, 106), Reason.OVER_RESERVE),
        (sell(3, 100, 1), Trade(3, 1, 100, 1)),
        Move(1, 105),
        Replace(1, 90, 7),
        (Replace(1, 106, 1), Reason.OVER_RESERVE),
        Move(2, 500),
        book=[buy(2, 500, 5), buy(1, 90, 7)],
    ),
    example(
        "a post-only order may neither cross nor lock",
        sell(1, 101, 1),
        buy(2, 99, 1),
        (buy(3, 101, 5, post_only=True), Reason.WOULD_CROSS),
        (buy(3, 102, 5, post_only=True), Reason.WOULD_CROSS),
        (sell(3, 99, 5, post_only=True), Reason.WOULD_CROSS),
        (sell(3, 98, 5, post_only=True), Reason.WOULD_CROSS),
        sell(3, 100, 5, post_only=True),
        book=[sell(3, 100, 5), sell(1, 101, 1), buy(2, 99, 1)],
    ),
    example(
        "post-only lasts for life, and a refused replace leaves the order in its place",
        sell(1, 101, 5),
        buy(2, 99, 5, post_only=True),
        Replace(2, 100, 6),
        buy(3, 100, 5),
        (sell(4, 100, 1), Trade(4, 2, 100, 1)),
        (Replace(2, 101, 9), Reason.WOULD_CROSS),
        (Move(2, 102), Reason.WOULD_CROSS),
        book=[sell(1, 101, 5), buy(2, 100, 5), buy(3, 100, 5)],
    ),
    example(
        "invalid comes before duplicate_id, unknown_order and would_cross",
        sell(1, 100, 5),
        (sell(1, 100, 0), Reason.INVALID),
        (sell(1, 100, 1, reserve=100), Reason.INVALID),
        (Reduce(2, 0), Reason.INVALID),
        (Replace(2, 100, -1), Reason.INVALID),
        (Move(2, 0), Reason.INVALID),
        (buy(2, 100, 1, post_only=True, reserve=99), Reason.INVALID),
        book=[sell(1, 100, 5)],
    ),
    example(
        "duplicate_id comes before would_cross",
        sell(1, 100, 5),
        (buy(1, 100, 5, post_only=True), Reason.DUPLICATE_ID),
        book=[sell(1, 100, 5)],
    ),
    example(
        "an amendment is checked for owner, remainder, reserve and crossing, in that order",
        sell(1, 105, 5),
        buy(2, 100, 5, owner=7, reserve=106, post_only=True),
        (Reduce(2, 6, owner=8), Reason.UNKNOWN_ORDER),
        (Replace(2, 107, 0, owner=8), Reason.UNKNOWN_ORDER),
        (Replace(2, 107, 0), Reason.INVALID),
        (Replace(2, 107, 1), Reason.OVER_RESERVE),
        (Replace(2, 106, 1), Reason.WOULD_CROSS),
        book=[sell(1, 105, 5), buy(2, 100, 5, owner=7)],
        over_reduce="reject",
    ),
)
