"""The model as numbers, for compiled code. Members are named as in the model's own enums.

A member's number is its position there. The write-ahead log stores these numbers, so a new member
goes at the end of its enum.
"""

import collections
import functools
from enum import Enum, EnumType, IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import attrs

from twinbook.engines.model import rules as conventions
from twinbook.engines.model.commands import Side, TimeInForce
from twinbook.engines.model.events import Cause, Reason
from twinbook.engines.model.rules import CONVENTIONS, Rules

E = TypeVar("E", bound=Enum)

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
    SNAPSHOT = 7  # does nothing, and is accepted: a step at which the book is compared


# Outcomes that only other people's engines give.
REJECTED = 100  # for no stated reason
UNSAID = 101  # it did not say whether it accepted the command


class EventKind(IntEnum):
    TRADE = 0
    CANCELLED = 1


def _numbered(enum: type[E], name: str = "", zero: str = "") -> type[E]:
    """An IntEnum with the members of `enum`, after the member `zero` if there is one.

    mypy takes it for `enum` itself, and so checks the names of its members.
    """
    members = [*filter(None, [zero]), *enum.__members__]
    make: Any = IntEnum
    numbered: type[E] = make(name or f"{enum.__name__}Code", members, start=0, module=__name__)
    return numbered


SelfTradeCode = _numbered(conventions.SelfTrade)
ReplacePriorityCode = _numbered(conventions.ReplacePriority)
ReplaceQtyCode = _numbered(conventions.ReplaceQty)
ReplaceToZeroCode = _numbered(conventions.ReplaceToZero)
OverReduceCode = _numbered(conventions.OverReduce)
DuplicateIdCode = _numbered(conventions.DuplicateId)
AllocationCode = _numbered(conventions.Allocation)
IcebergRefillCode = _numbered(conventions.IcebergRefill)
StopCheckCode = _numbered(conventions.StopCheck)
StopPriorityCode = _numbered(conventions.StopPriority)
StopCascadeCode = _numbered(conventions.StopCascade)
StopOnEntryCode = _numbered(conventions.StopOnEntry)

if TYPE_CHECKING:
    # These three are used as numbers, so mypy cannot take them for the model's enums, and accepts
    # any member's name. tests/engines/compiled/test_codes.py checks the names instead.
    class _AnyMember(EnumType):
        def __getattr__(cls: type[E], name: str) -> E: ...  # type: ignore[misc]

    class Tif(IntEnum, metaclass=_AnyMember): ...

    class ReasonCode(IntEnum, metaclass=_AnyMember): ...

    class CauseCode(IntEnum, metaclass=_AnyMember): ...

    class RuleCodes(Rules, tuple[int, ...]):  # type: ignore[misc]
        _fields: ClassVar[tuple[str, ...]]

else:
    Tif = _numbered(TimeInForce, "Tif")
    ReasonCode = _numbered(Reason, zero="ACCEPTED")
    CauseCode = _numbered(Cause, zero="NONE")
    RuleCodes = collections.namedtuple("RuleCodes", attrs.fields_dict(Rules))


@functools.lru_cache(maxsize=4096)
def rule_codes(rules: Rules) -> RuleCodes:
    """`Rules` as a named tuple, with each convention as its number."""
    values = attrs.asdict(rules)
    for name, enum in CONVENTIONS.items():
        values[name] = list(enum).index(values[name])
    return RuleCodes(**values)


# From code to model, by indexing.
SIDES = (Side.BUY, Side.SELL)
TIFS = tuple(TimeInForce)
REASONS = (None, *Reason)
CAUSES = (None, *Cause)
