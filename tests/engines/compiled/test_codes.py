"""The numbers that stand for the model, which a write-ahead log stores."""

import re
from pathlib import Path

import pytest

from twinbook.engines.compiled import codes
from twinbook.engines.model.rules import CONVENTIONS, Rules

RELEASED = {
    "Op": "PLACE CANCEL REDUCE REPLACE MOVE CLEAR CLOCK",
    "Tif": "GTC IOC FOK",
    "EventKind": "TRADE CANCELLED",
    "ReasonCode": "ACCEPTED INVALID DUPLICATE_ID UNKNOWN_ORDER OVER_RESERVE WOULD_CROSS",
    "CauseCode": "NONE CANCEL REDUCE REPLACE CLEAR SELF_TRADE UNFILLED EXPIRED",
    "SelfTradeCode": "ALLOW CANCEL_TAKER CANCEL_MAKER CANCEL_BOTH DECREMENT",
    "ReplacePriorityCode": "LOSE KEEP_ON_DECREASE KEEP_AT_SAME_PRICE",
    "ReplaceQtyCode": "REMAINING TOTAL",
    "ReplaceToZeroCode": "REJECT CANCEL",
    "OverReduceCode": "CLAMP REJECT",
    "DuplicateIdCode": "REJECT MATCH_ONLY",
    "AllocationCode": "FIFO PRO_RATA",
    "IcebergRefillCode": "BACK IN_PLACE",
    "StopCheckCode": "EACH_ORDER EACH_TRADE EACH_BATCH",
    "StopPriorityCode": "PLACEMENT NEAREST FARTHEST",
    "StopCascadeCode": "QUEUE NESTED",
    "StopOnEntryCode": "FIRE WAIT REJECT",
}


@pytest.mark.parametrize("enum", RELEASED)
def test_released_numbers_do_not_change(enum):
    members = RELEASED[enum].split()
    assert [getattr(codes, enum)[name] for name in members] == list(range(len(members)))


@pytest.mark.parametrize("rule", CONVENTIONS)
def test_every_convention_is_given_as_its_code(rule):
    numbered = getattr(codes, f"{CONVENTIONS[rule].__name__}Code")
    for value in CONVENTIONS[rule]:
        assert getattr(codes.rule_codes(Rules(**{rule: value})), rule) == numbered[value.name]


def test_the_source_names_only_members_that_exist():
    """mypy cannot tell for these, and numba would only when it compiled the line."""
    root = Path(codes.__file__).parents[2]
    named = {
        found
        for folder in ("engines", "oracle", "fuzz", "bench", "cli")
        for file in (root / folder).rglob("*.py")
        for found in re.findall(r"\b(Tif|\w+Code)\.([A-Z_]+)\b", file.read_text())
    }
    assert len(named) > 10
    assert [each for each in named if not hasattr(getattr(codes, each[0]), each[1])] == []
