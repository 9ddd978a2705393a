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


class LogDifference(NamedTuple):
    kind: AlertKind
    step: int  # the command at which it shows
    due: Rows  # the next trades of each side, from the first that differs
    logged: Rows


Agreeing = Callable[[Rows, Rows], int]


def difference_at(
    due: Rows,
    logged: Rows,
    agreeing: Agreeing,
    compared: Compared,
    commands: Rows,
    first_step: int,
) -> LogDifference:
    """`commands` start at `first_step`, which is no earlier than the last trade that agreed."""
    due, logged = due[:LOOKAHEAD], logged[:LOOKAHEAD]
    if not len(logged):
        return LogDifference(AlertKind.ENDS_EARLY, int(due["step"][0]), due, logged)
    step = int(due["step"][0]) if len(due) else first_step + len(commands) - 1
    kind = _by_what_follows(due, logged, agreeing) if len(due) else AlertKind.EXTRA
    if kind in (AlertKind.EXTRA, None):
        # The commands that could have made the logged trade.
        ids = [logged[party][0] for party in _PARTIES if getattr(compared, party)]
        may_trade = np.isin(commands["op"], (Op.PLACE, Op.REPLACE, Op.MOVE))
        makers = np.flatnonzero(may_trade & np.isin(commands["id"], ids)) + first_step
        earlier = makers[makers <= step]
        is_same_taker = len(due) and any(due["taker"][0] == id for id in ids)
        if kind is None and (is_same_taker or not len(makers)):
            kind = AlertKind.WRONG
        elif kind is None and not len(earlier):
            kind = AlertKind.MISSING
        elif len(earlier):
            kind, step = AlertKind.EXTRA, int(earlier[-1])
    return LogDifference(kind or AlertKind.WRONG, step, due, logged)


def _by_what_follows(due: Rows, logged: Rows, agreeing: Agreeing) -> AlertKind | None:
    """The kind after which the logs agree for longest, or None if they never do again."""

    def run(due_from: int, logged_from: int) -> int:
        count = agreeing(due[due_from:], logged[logged_from:])
        both_end = count > 0 and due_from + count == len(due) and logged_from + count == len(logged)
        return _CONVINCING_RUN if both_end else min(count, _CONVINCING_RUN)

    unmatched = list(range(len(logged)))
    for count in range(1, min(len(due), len(logged)) + 1):
        trade = due[count - 1 : count]
        twins = (index for index in unmatched if agreeing(trade, logged[index : index + 1]))
        if (twin := next(twins, None)) is None:
            break
        unmatched.remove(twin)
        if not unmatched or unmatched[0] == count:
            if count == len(due) == len(logged) or run(count, count):
                return AlertKind.OUT_OF_ORDER
            break
    runs = [(run(1, 1), AlertKind.WRONG)]
    for skipped in range(1, LOOKAHEAD):
        runs += [(run(skipped, 0), AlertKind.MISSING), (run(0, skipped), AlertKind.EXTRA)]
    length, kind = max(runs, key=lambda each: each[0])
    return kind if length else None
