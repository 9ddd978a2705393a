"""What kind of difference it is, judged by how the two logs go on, and which command it is at."""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.records import Rows
from twinbook.oracle.shadow.trades import Compared

LOOKAHEAD = 64
_CONVINCING_RUN = 8
_PARTIES = ("taker", "buyer", "seller")


class AlertKind(StrEnum):
    WRONG = "wrong_trade"
    MISSING = "missing_trade"
    EXTRA = "extra_trade"
    OUT_OF_ORDER = "out_of_order"
    ENDS_EARLY = "log_ends_early"

    @property
    def heading(self) -> str:
        return {
            AlertKind.WRONG: "Wrong trade",
            AlertKind.MISSING: "Missing trade",
            AlertKind.EXTRA: "Extra trade",
            AlertKind.OUT_OF_ORDER: "Trade out of order",
            AlertKind.ENDS_EARLY: "The trade log ends early",
        }[self]


class LogDifference(NamedTuple):
    kind: AlertKind
    step: int  # the command at which it shows
    expected: Rows  # the next expected and logged trades, from the first that differs
    logged: Rows


Agreeing = Callable[[Rows, Rows], int]


def difference_at(
    expected: Rows,
    logged: Rows,
    agreeing: Agreeing,
    compared: Compared,
    commands: Rows,
    first_step: int,
) -> LogDifference:
    """`commands` start at `first_step`, which is no earlier than the last trade that agreed."""
    expected, logged = expected[:LOOKAHEAD], logged[:LOOKAHEAD]
    if not len(logged):
        return LogDifference(AlertKind.ENDS_EARLY, int(expected["step"][0]), expected, logged)
    step = int(expected["step"][0]) if len(expected) else first_step + len(commands) - 1
    kind = _by_what_follows(expected, logged, agreeing) if len(expected) else AlertKind.EXTRA
    if kind in (AlertKind.EXTRA, None):
        # The commands that could have made the logged trade.
        ids = [logged[party][0] for party in _PARTIES if getattr(compared, party)]
        may_trade = np.isin(commands["op"], (Op.PLACE, Op.REPLACE, Op.MOVE))
        makers = np.flatnonzero(may_trade & np.isin(commands["id"], ids)) + first_step
        earlier = makers[makers <= step]
        is_same_taker = len(expected) and any(expected["taker"][0] == id for id in ids)
        if kind is None and (is_same_taker or not len(makers)):
            kind = AlertKind.WRONG
        elif kind is None and not len(earlier):
            kind = AlertKind.MISSING
        elif len(earlier):
            kind, step = AlertKind.EXTRA, int(earlier[-1])
    return LogDifference(kind or AlertKind.WRONG, step, expected, logged)


def _by_what_follows(expected: Rows, logged: Rows, agreeing: Agreeing) -> AlertKind | None:
    """The kind after which the logs agree for longest, or None if they never do again."""

    def run(skip_expected: int, skip_logged: int) -> int:
        ours, theirs = expected[skip_expected:], logged[skip_logged:]
        count = agreeing(ours, theirs)
        both_end = 0 < count == len(ours) == len(theirs)
        return _CONVINCING_RUN if both_end else min(count, _CONVINCING_RUN)

    unmatched = list(range(len(logged)))
    for count in range(1, min(len(expected), len(logged)) + 1):
        trade = expected[count - 1 : count]
        matches = (index for index in unmatched if agreeing(trade, logged[index : index + 1]))
        if (match := next(matches, None)) is None:
            break
        unmatched.remove(match)
        if not unmatched or unmatched[0] == count:
            if count == len(expected) == len(logged) or run(count, count):
                return AlertKind.OUT_OF_ORDER
            break
    runs = [(run(1, 1), AlertKind.WRONG)]
    for skipped in range(1, LOOKAHEAD):
        runs += [(run(skipped, 0), AlertKind.MISSING), (run(0, skipped), AlertKind.EXTRA)]
    length, kind = max(runs, key=lambda each: each[0])
    return kind if length else None
