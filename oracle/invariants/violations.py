"""The ways in which an invariant can break, and the words for each."""

from collections.abc import Sequence
from enum import IntEnum

from twinbook.engines.compiled.codes import SIDES
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I64
from twinbook.engines.model.commands import Symbol


class Broken(IntEnum):
    NOTHING = 0
    REJECTION_HAS_EVENTS = 1
    EMPTY_EVENT = 2
    OUTSIDE_LIMIT = 3
    NO_SUCH_ORDER = 4
    OVERDRAWN = 5
    RESTS_TWICE = 6
    EMPTY_ORDER = 7
    WRONG_REMAINDER = 8
    MISPLACED = 9
    CROSSED = 10
    LEVEL_TOTAL = 11
    LEVEL_COUNT = 12
    SIDE_TOTAL = 13
    SIDE_COUNT = 14
    BEST_PRICE = 15
    SAME_SIDE = 16
    WRONG_WAITING = 17
    CANNOT_WAIT = 18
    WRONGLY_HIDDEN = 19


class Violation:
    broken: I64
    step: I64
    lane: I64
    subject: I64  # an id or a price
    found: I64
    expected: I64


_WORDS = {
    Broken.REJECTION_HAS_EVENTS: "a rejected command has events",
    Broken.EMPTY_EVENT: "an event of order {subject} has quantity {found}",
    Broken.OUTSIDE_LIMIT: "order {subject} traded at {found}, outside its limit of {expected}",
    Broken.NO_SUCH_ORDER: "order {subject} was acted on, but is not live",
    Broken.OVERDRAWN: "order {subject} gave up {found} with only {expected} left",
    Broken.RESTS_TWICE: "id {subject} rests twice",
    Broken.EMPTY_ORDER: "order {subject} rests with quantity {found}",
    Broken.WRONG_REMAINDER: (
        "order {subject} rests with {found}, but what entered, less traded and cancelled, "
        "is {expected}"
    ),
    Broken.MISPLACED: "order {subject} rests as a {side} at {found}, which is not how it entered",
    Broken.CROSSED: "the book is crossed or locked: bid {found}, ask {expected}",
    Broken.LEVEL_TOTAL: (
        "{side} level {subject} has total {found}, but its orders add up to {expected}"
    ),
    Broken.LEVEL_COUNT: "{side} level {subject} has count {found}, but {expected} orders",
    Broken.SIDE_TOTAL: "the {side} side has total {found}, but its orders add up to {expected}",
    Broken.SIDE_COUNT: "the {side} side has count {found}, but {expected} orders",
    Broken.BEST_PRICE: "the best {side} price is not that of the best {side} order",
    Broken.SAME_SIDE: "order {subject} traded with an order of its own side",
    Broken.WRONG_WAITING: "stop {subject} waits with {found}, but it should have {expected} left",
    Broken.CANNOT_WAIT: "order {subject} waits as a {side} stop, but is not one, or has fired",
    Broken.WRONGLY_HIDDEN: "order {subject} hides {found} of its {expected}",
}


@inlined
def note(
    violation: Violation, broken: int, lane: int, subject: int, found: int, expected: int
) -> None:
    """Keep the first violation: whatever follows it is likely its consequence."""
    if violation.broken == Broken.NOTHING:
        violation.broken, violation.lane = broken, lane
        violation.subject, violation.found, violation.expected = subject, found, expected


def describe(row: tuple[int, ...], symbols: Sequence[Symbol]) -> str:
    broken, _, lane, subject, found, expected = row
    words = _WORDS[Broken(broken)].format(
        subject=subject, found=found, expected=expected, side=SIDES[lane % 2]
    )
    return words if len(symbols) == 1 else f"symbol {symbols[lane // 2]}: {words}"
