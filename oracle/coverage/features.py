"""The features that a situation is made of, a bit each."""

from enum import IntEnum


class Feature(IntEnum):
    # The command
    PLACE = 1 << 0
    CANCEL = 1 << 1
    REDUCE = 1 << 2
    REPLACE = 1 << 3
    MOVE = 1 << 4
    CLEAR = 1 << 5
    OTHER_SYMBOL = 1 << 6
    INVALID = 1 << 7
    SIGNED = 1 << 8  # an amendment names an owner
    # The order that it places or amends
    BUY = 1 << 9
    SELL = 1 << 10
    GTC = 1 << 11
    IOC = 1 << 12  # with a limit
    FOK = 1 << 13
    MARKET = 1 << 14
    BUDGET = 1 << 15
    POST_ONLY = 1 << 16
    RESERVE = 1 << 17
    OWNED = 1 << 18
    # Its id
    DUPLICATE_ID = 1 << 19
    REUSED_ID = 1 << 20
    UNORDERED_ID = 1 << 21
    DEAD_ID = 1 << 22  # an amendment's order is not resting
    FILLED_ID = 1 << 23
    CANCELLED_ID = 1 << 24
    UNKNOWN_ID = 1 << 25
    JUST_FREED = 1 << 26  # by the command before
    WRONG_OWNER = 1 << 27
    # Where an amended order stands, and its past
    ALONE = 1 << 28
    HEAD = 1 << 29
    MIDDLE = 1 << 30
    TAIL = 1 << 31
    AT_BEST = 1 << 32
    PART_FILLED = 1 << 33
    AMENDED_BEFORE = 1 << 34
    # What an amendment asks
    SAME_PRICE = 1 << 35
    NEW_PRICE = 1 << 36
    QTY_UP = 1 << 37
    QTY_DOWN = 1 << 38
    TO_ZERO = 1 << 39
    OVER_REDUCE = 1 << 40
    OVER_RESERVE = 1 << 41
    # What a taker meets
    FACING_EMPTY = 1 << 42
    CROSSES = 1 << 43
    OWN_ORDER = 1 << 44  # one of its own owner's
    PRICE_IMPROVED = 1 << 45
    SEVERAL_MAKERS = 1 << 46
    SEVERAL_LEVELS = 1 << 47
    SPLITS_MAKER = 1 << 48  # the last maker is left with some
    MAKER_PART_FILLED = 1 << 49  # a maker has traded before
    EXACT_FILL = 1 << 50  # the taker and its last maker end together
    SHORT = 1 << 51  # it cannot trade its whole quantity
    SHORT_BY_ONE = 1 << 52
    OVER_BUDGET = 1 << 53
    # What becomes of the book
    LEVEL_EMPTIED = 1 << 54
    SIDE_EMPTIED = 1 << 55
    NEW_LEVEL = 1 << 56
    JOINS_QUEUE = 1 << 57
    NEW_BEST = 1 << 58
    # The further order types. These fill the word, so what else they do is told by a OutcomeFeature
    ICEBERG = 1 << 59
    STOP = 1 << 60  # of an amended order, one that is still waiting
    EXPIRY = 1 << 61  # an order that expires, or with no op, a clock
    FIRES = 1 << 62  # a new stop's price has been reached, or a taker would reach a waiting one's
    # Of a new stop. They borrow bits that are otherwise only an amendment's
    BEFORE_TRADE = ALONE
    LIMIT_SHORT = OVER_RESERVE


class OutcomeFeature(IntEnum):
    """What came of a command through the further order types. Only coverage knows of these."""

    USES_UP_A_PART = 1 << 0
    REACHES_HIDDEN = 1 << 1
    MEETS_OWN_ICEBERG = 1 << 2
    FIRES_SEVERAL = 1 << 3
    FIRED_STOP_FIRES_ANOTHER = 1 << 4
    FIRED_STOP_TRADES = 1 << 5
    FIRED_STOP_UNFILLED = 1 << 6
    CLOCK = 1 << 7
    EXPIRES_SEVERAL = 1 << 8
    EXPIRES_ON_THE_DOT = 1 << 9
    EXPIRES_IN_TWO_SYMBOLS = 1 << 10
    REMOVES_A_STOP = 1 << 11


class Turn(IntEnum):
    """What can happen to an order. The last two end its life."""

    TOOK = 0
    HIT = 1
    REDUCED = 2
    RESIZED = 3
    REPRICED = 4
    FILLED = 5
    CANCELLED = 6


TURNS = len(Turn)
AMENDING_TURNS = 1 << Turn.REDUCED | 1 << Turn.RESIZED | 1 << Turn.REPRICED

RULED_OUT_BY: dict[str, tuple[int, ...]] = {
    "cancel": (Feature.CANCEL,),
    "reduce": (Feature.REDUCE,),
    "replace": (Feature.REPLACE,),
    "move": (Feature.MOVE,),
    "clear": (Feature.CLEAR,),
    "market": (Feature.MARKET,),
    "ioc": (Feature.IOC,),
    "fok": (Feature.FOK,),
    "budget": (Feature.BUDGET,),
    "post_only": (Feature.POST_ONLY,),
    "reserve": (Feature.RESERVE,),
    "owner": (Feature.OWNED, Feature.SIGNED),
    "symbols": (Feature.OTHER_SYMBOL,),
    "iceberg": (Feature.ICEBERG,),
    "stop": (Feature.STOP,),
    "expiry": (Feature.EXPIRY,),
    "pro_rata": (),
    "amend_owner": (Feature.SIGNED,),
    "invalid": (Feature.INVALID,),
    "duplicate_ids": (Feature.DUPLICATE_ID,),
    "reused_ids": (Feature.REUSED_ID,),
    "unordered_ids": (Feature.UNORDERED_ID,),
    "dead_ids": (Feature.DEAD_ID,),
    "unknown_ids": (Feature.UNKNOWN_ID,),
    # What a stop will meet is not known when it is placed.
    "market_beyond_liquidity": (Feature.MARKET | Feature.SHORT, Feature.MARKET | Feature.STOP),
    "market_fok": (Feature.MARKET | Feature.FOK,),
    "self_trades": (Feature.OWN_ORDER, Feature.OWNED | Feature.STOP),
    "over_reduce": (Feature.OVER_REDUCE,),
    "reduce_to_zero": (Feature.REDUCE | Feature.TO_ZERO,),
    "replace_to_zero": (Feature.REPLACE | Feature.TO_ZERO,),
    "crossing_replace": (Feature.REPLACE | Feature.CROSSES, Feature.MOVE | Feature.CROSSES),
    "same_price_replace": (Feature.SAME_PRICE,),
    "replace_after_fill": (Feature.REPLACE | Feature.PART_FILLED,),
    "stop_tif": (Feature.STOP | Feature.IOC, Feature.STOP | Feature.FOK),
    "triggered_stops": (Feature.STOP | Feature.FIRES,),
    "stop_before_trade": (Feature.PLACE | Feature.BEFORE_TRADE,),
    "stop_limit_short": (Feature.PLACE | Feature.LIMIT_SHORT,),
    "cancel_stop": (Feature.STOP | Feature.CANCEL,),
    "amend_stop": (
        Feature.STOP | Feature.REDUCE,
        Feature.STOP | Feature.REPLACE,
        Feature.STOP | Feature.MOVE,
    ),
}
"""For each name that `Limits.without` takes, the sets of features that must not hold together."""


def feature_words(features: int, outcome_features: int = 0) -> str:
    held = [
        *(f for f in Feature if features & f),
        *(t for t in OutcomeFeature if outcome_features & t),
    ]
    return ", ".join(each.name.lower().replace("_", " ") for each in held)
