"""Cuts two transcripts down to what an engine reports, so that they can be compared as bytes.

The same cut is made on both, and it depends on the engine's declared scope, never on its answers.
The one exception is the outcome, which an engine may give more or less exactly for each command.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import REJECTED, UNSAID, CauseCode, EventKind, ReasonCode
from twinbook.engines.compiled.records import Rows, picked
from twinbook.engines.scope import EVERY_FIELD, FIELDS, Scope
from twinbook.engines.transcript import Transcript

GROUP_OF_TABLE = {
    "orders": "order",
    "levels": "level",
    "bests": "best",
    "totals": "side",
    "lookups": "lookup",
}
_EVENT_COLUMNS = {"taker": "id"}


def _run_starts(rows: Rows, *columns: str) -> NDArray[np.bool_]:
    starts = np.zeros(len(rows), np.bool_)
    starts[:1] = True
    for column in columns:
        starts[1:] |= rows[column][1:] != rows[column][:-1]
    return starts


def _copied(rows: Rows) -> Rows:
    return np.ascontiguousarray(rows).view(np.uint8).copy().view(rows.dtype)


class Projection:
    def __init__(self, scope: Scope) -> None:
        self.fields = scope.compared
        self._top_levels = scope.top_levels
        self.is_whole = self.fields == EVERY_FIELD and scope.top_levels is None
        self._hidden = {
            group: [column for column in columns if f"{group}.{column}" not in self.fields]
            for group, columns in FIELDS.items()
        }

    def shows(self, group: str) -> bool:
        return len(self._hidden[group]) < len(FIELDS[group])

    def cut(self, expected: Transcript, actual: Transcript) -> tuple[Transcript, Transcript]:
        if self.is_whole and actual.reasons.max() < REJECTED:
            return expected, actual
        ours, theirs = self._reasons(expected, actual)
        expected = expected._replace(reasons=ours, lookups=expected.orders)
        return self._tables(expected), self._tables(actual._replace(reasons=theirs))

    def _reasons(self, expected: Transcript, actual: Transcript) -> tuple[Any, Any]:
        ours, theirs = expected.reasons.copy(), actual.reasons.copy()
        if "outcome.accepted" not in self.fields:
            theirs[:] = UNSAID
        if "outcome.reason" not in self.fields:
            theirs[(theirs != ReasonCode.ACCEPTED) & (theirs != UNSAID)] = REJECTED
        refused = theirs == REJECTED
        ours[refused & (ours != ReasonCode.ACCEPTED)] = REJECTED
        if not self.shows("cancelled"):
            # To refuse an order that can do nothing is as good as to accept it and cancel it whole.
            events = expected.events
            idle = _run_starts(events, "step") & (events["cause"] == CauseCode.UNFILLED)
            steps = events["step"][idle]
            ours[steps[refused[steps]]] = REJECTED
        ours[theirs == UNSAID] = UNSAID
        return ours, theirs

    def _tables(self, said: Transcript) -> Transcript:
        tables = {table: self._table(getattr(said, table), table) for table in GROUP_OF_TABLE}
        return Transcript(said.reasons, self._events(said.events), **tables)

    def _events(self, events: Rows) -> Rows:
        is_trade = events["kind"] == EventKind.TRADE
        events = picked(events, np.where(is_trade, self.shows("trade"), self.shows("cancelled")))
        for group, kind in (("trade", EventKind.TRADE), ("cancelled", EventKind.CANCELLED)):
            for column in self._hidden[group] if self.shows(group) else ():
                events[_EVENT_COLUMNS.get(column, column)][events["kind"] == kind] = 0
        if "trade.maker" in self.fields or len(events) == 0:
            return events
        # With no makers to tell them apart, the trades at one price count as one.
        starts = _run_starts(events, "step", "kind", "price") | (events["kind"] != EventKind.TRADE)
        totals = np.add.reduceat(events["qty"], np.flatnonzero(starts))
        events = picked(events, starts)
        events["qty"] = totals
        return events

    def _table(self, rows: Rows, table: str) -> Rows:
        group = GROUP_OF_TABLE[table]
        if not self.shows(group):
            return rows[:0]
        if table == "levels" and self._top_levels is not None:
            position = np.arange(len(rows))
            lane_start = np.maximum.accumulate(position * _run_starts(rows, "step", "lane"))
            rows = picked(rows, position - lane_start < self._top_levels)
        hidden = self._hidden[group] + ["owner"] * (table == "lookups")
        rows = _copied(rows) if hidden else np.ascontiguousarray(rows)
        for column in hidden:
            rows[column] = 0
        return rows
