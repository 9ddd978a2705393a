"""The features that a situation is made of.

A set of features is an int with a bit for each. Compiled code has no int that wide, so there a set
is a `FeatureSet`. No file stores these bits, so a new feature may go anywhere in the enum.
"""

import functools
from collections.abc import Iterable
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I64, Rows, dtype_of
from twinbook.engines.model.terms import PLACE_TERMS

_WORD = 63  # the bits of an int64, less its sign
MOST_FEATURES = 2 * _WORD


class OneBitEach(IntEnum):
    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        if count >= MOST_FEATURES:
            raise OverflowError(f"no room for the feature {name}: give FeatureSet another word")
        return 1 << count


class Feature(OneBitEach):
    # The command
    PLACE = auto()
    CANCEL = auto()
    REDUCE = auto()
    REPLACE = auto()
    MOVE = auto()
    CLEAR = auto()
    CLOCK = auto()
    OTHER_SYMBOL = auto()
    INVALID = auto()
    SIGNED = auto()  # an amendment names an owner
    # The order that it places or amends. A term's feature is named as in the table of terms
    BUY = auto()
    SELL = auto()
    GTC = auto()
    IOC = auto()  # with a limit
    FOK = auto()
    MARKET = auto()
    BUDGET = auto()
    POST_ONLY = auto()
    RESERVE = auto()
    MIN_QTY = auto()
    OWNED = auto()
    # Its id
    DUPLICATE_ID = auto()
    REUSED_ID = auto()
    UNORDERED_ID = auto()
    DEAD_ID = auto()  # an amendment's order is not resting
    FILLED_ID = auto()
    CANCELLED_ID = auto()
    UNKNOWN_ID = auto()
    JUST_FREED = auto()  # by the command before
    WRONG_OWNER = auto()
    # Where an amended order stands, and what has happened to it
    ALONE = auto()
    HEAD = auto()
    MIDDLE = auto()
    TAIL = auto()
    AT_BEST = auto()
    PART_FILLED = auto()
    AMENDED_BEFORE = auto()
    # What an amendment asks
    SAME_PRICE = auto()
    NEW_PRICE = auto()
    QTY_UP = auto()
    QTY_DOWN = auto()
    TO_ZERO = auto()
    OVER_REDUCE = auto()
    OVER_RESERVE = auto()
    # What a taker meets. If it is rejected or killed, what it would have met
    FACING_EMPTY = auto()
    CROSSES = auto()
    OWN_ORDER = auto()  # one of its own owner's
    PRICE_IMPROVED = auto()
    SEVERAL_MAKERS = auto()
    SEVERAL_LEVELS = auto()
    SPLITS_MAKER = auto()  # the last maker is left with some
    MAKER_PART_FILLED = auto()  # a maker has traded before
    EXACT_FILL = auto()  # the taker and its last maker end together
    SHORT = auto()  # it cannot trade its whole quantity
    SHORT_BY_ONE = auto()
    OVER_BUDGET = auto()
    # What becomes of the book
    LEVEL_EMPTIED = auto()
    SIDE_EMPTIED = auto()
    NEW_LEVEL = auto()
    JOINS_QUEUE = auto()
    NEW_BEST = auto()
    # Icebergs, stops and expiry
    ICEBERG = auto()
    STOP = auto()  # of an amended order, one that is still waiting
    EXPIRY = auto()
    FIRES = auto()  # a new stop's price has been reached, or a taker fires a waiting stop
    BEFORE_TRADE = auto()  # a new stop, in a symbol that has not traded
    LIMIT_SHORT = auto()  # a new stop whose limit does not reach its stop price
    USES_UP_A_PART = auto()
    REACHES_HIDDEN = auto()
    MEETS_OWN_ICEBERG = auto()
    # Known only once the command has been played. These come last: see FORESEEN
    FIRES_SEVERAL = auto()
    FIRED_STOP_FIRES_ANOTHER = auto()
    FIRED_STOP_TRADES = auto()
    FIRED_STOP_UNFILLED = auto()
    EXPIRES_SEVERAL = auto()
    EXPIRES_ON_THE_DOT = auto()
    EXPIRES_IN_TWO_SYMBOLS = auto()
    REMOVES_A_STOP = auto()


FORESEEN = Feature.FIRES_SEVERAL - 1
"""The features that can be avoided, because the preview of a command never misses one."""

if TYPE_CHECKING:
    Bit = Feature
else:
    # A feature as compiled code names it: by the position of its bit.
    Bit = IntEnum("Bit", list(Feature.__members__), start=0)


class FeatureSet:
    high: I64
    low: I64


Features = NDArray[Any]
"""A set of features for each command. They are Python's ints, so the dtype is `object`."""


def packed(sets: Iterable[int]) -> Any:
    """As an array of `FeatureSet`."""
    return np.array([divmod(each, 1 << _WORD) for each in sets], dtype_of(FeatureSet))


def unpacked(sets: Rows) -> Features:
    return np.asarray(sets["high"].astype(object) << _WORD | sets["low"].astype(object))


@inlined
def add(features: FeatureSet, bit: Bit, condition: bool = True) -> None:
    if bit.value < _WORD:
        features.low |= int(condition) << bit.value
    else:
        features.high |= int(condition) << bit.value - _WORD


@inlined
def has(features: FeatureSet, bit: Bit) -> bool:
    word = features.low if bit.value < _WORD else features.high
    return word >> bit.value % _WORD & 1 != 0


@inlined
def has_all(features: FeatureSet, wanted: FeatureSet) -> bool:
    return wanted.low & ~features.low | wanted.high & ~features.high == 0


@inlined
def remove_all(features: FeatureSet, unwanted: FeatureSet) -> None:
    features.low &= ~unwanted.low
    features.high &= ~unwanted.high


class LifeEvent(IntEnum):
    """What can happen to an order. The last two end its life."""

    TOOK = 0
    HIT = 1
    REDUCED = 2
    RESIZED = 3
    REPRICED = 4
    FILLED = 5
    CANCELLED = 6


LIFE_EVENTS = len(LifeEvent)
AMENDING_EVENTS = 1 << LifeEvent.REDUCED | 1 << LifeEvent.RESIZED | 1 << LifeEvent.REPRICED

RULED_OUT_BY: dict[str, tuple[int, ...]] = {
    "cancel": (Feature.CANCEL,),
    "reduce": (Feature.REDUCE,),
    "replace": (Feature.REPLACE,),
    "move": (Feature.MOVE,),
    "clear": (Feature.CLEAR,),
    "market": (Feature.MARKET,),
    "ioc": (Feature.IOC,),
    "fok": (Feature.FOK,),
    **{term.feature: (Feature[term.feature.upper()],) for term in PLACE_TERMS},
    "owner": (Feature.OWNED, Feature.SIGNED),
    "symbols": (Feature.OTHER_SYMBOL,),
    "expiry": (Feature.EXPIRY, Feature.CLOCK),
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
    "stop_before_trade": (Feature.BEFORE_TRADE,),
    "stop_limit_short": (Feature.LIMIT_SHORT,),
    "cancel_stop": (Feature.STOP | Feature.CANCEL,),
    "amend_stop": tuple(Feature.STOP | Feature[op] for op in ("REDUCE", "REPLACE", "MOVE")),
}
"""For each name that `Limits.without` takes, the sets of features that must not hold together."""


@functools.cache
def feature_words(features: int) -> str:
    return ", ".join(each.name.lower().replace("_", " ") for each in Feature if features & each)
