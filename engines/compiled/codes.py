"""The model as numbers, for compiled code. Members are named as in the model's own enums."""

import functools
from enum import IntEnum
from typing import NamedTuple

from twinbook.engines.model.commands import Side, TimeInForce
from twinbook.engines.model.events import Cause, Reason
from twinbook.engines.model.rules import CONVENTIONS, Rules

BUY, SELL = 0, 1
NO_OWNER = -1


class Op(IntEnum):
    PLACE = 0
    CANCEL = 1
    REDUCE = 2
    REPLACE = 3
    MOVE = 4
    CLEAR = 5
    CLOCK = 6
    SNAPSHOT = 7  # does nothing, and is accepted: a step at which to look at the book


class Tif(IntEnum):
    GTC = 0
    IOC = 1
    FOK = 2


class ReasonCode(IntEnum):
    ACCEPTED = 0
    INVALID = 1
    DUPLICATE_ID = 2
    UNKNOWN_ORDER = 3
    OVER_RESERVE = 4
    WOULD_CROSS = 5


# Outcomes that only other people's engines give.
REJECTED = 100  # for no stated reason
UNSAID = 101  # it did not say whether it accepted the command


class EventKind(IntEnum):
    TRADE = 0
    CANCELLED = 1


class CauseCode(IntEnum):
    NONE = 0
    CANCEL = 1
    REDUCE = 2
    REPLACE = 3
    CLEAR = 4
    SELF_TRADE = 5
    UNFILLED = 6
    EXPIRED = 7


class SelfTradeCode(IntEnum):
    ALLOW = 0
    CANCEL_TAKER = 1
    CANCEL_MAKER = 2
    CANCEL_BOTH = 3
    DECREMENT = 4


class ReplacePriorityCode(IntEnum):
    LOSE = 0
    KEEP_ON_DECREASE = 1
    KEEP_AT_SAME_PRICE = 2


class ReplaceQtyCode(IntEnum):
    REMAINING = 0
    TOTAL = 1


class ReplaceToZeroCode(IntEnum):
    REJECT = 0
    CANCEL = 1


class OverReduceCode(IntEnum):
    CLAMP = 0
    REJECT = 1


class DuplicateIdCode(IntEnum):
    REJECT = 0
    MATCH_ONLY = 1


class AllocationCode(IntEnum):
    FIFO = 0
    PRO_RATA = 1


class IcebergRefillCode(IntEnum):
    BACK = 0
    IN_PLACE = 1


class StopCheckCode(IntEnum):
    EACH_ORDER = 0
    EACH_TRADE = 1
    EACH_BATCH = 2


class StopPriorityCode(IntEnum):
    PLACEMENT = 0
    NEAREST = 1
    FARTHEST = 2


class StopCascadeCode(IntEnum):
    QUEUE = 0
    NESTED = 1


class StopOnEntryCode(IntEnum):
    FIRE = 0
    WAIT = 1
    REJECT = 2


class RuleCodes(NamedTuple):
    """`Rules`, with each convention as its position in its enum."""

    self_trade: int
    replace_priority: int
    replace_qty: int
    replace_to_zero: int
    over_reduce: int
    duplicate_id: int
    allocation: int
    iceberg_refill: int
    stop_check: int
    stop_priority: int
    stop_cascade: int
    stop_on_entry: int
    min_price: int
    max_price: int
    max_qty: int


@functools.lru_cache(maxsize=4096)
def rule_codes(rules: Rules) -> RuleCodes:
    conventions = {
        name: list(enum).index(getattr(rules, name)) for name, enum in CONVENTIONS.items()
    }
    return RuleCodes(
        **conventions, min_price=rules.min_price, max_price=rules.max_price, max_qty=rules.max_qty
    )


# From code to model, by indexing.
SIDES = (Side.BUY, Side.SELL)
TIFS = tuple(TimeInForce[code.name] for code in Tif)
REASONS = tuple(Reason.__members__.get(code.name) for code in ReasonCode)
CAUSES = tuple(Cause.__members__.get(code.name) for code in CauseCode)
