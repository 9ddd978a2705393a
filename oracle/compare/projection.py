"""Cuts two transcripts down to what an engine reports, so that they can be compared as bytes.

Both are cut in the same way, which depends on the engine's declared scope and not on its answers.
The one exception is the outcome: for any command, an engine may leave out the reason or all of it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import REJECTED, UNSAID, CauseCode, EventKind, ReasonCode
from twinbook.engines.compiled.records import Rows, picked, zeroed
from twinbook.engines.model.scope import EVERY_FIELD, FIELDS, Scope
from twinbook.engines.model.transcript import LAYOUTS, EventRow, OrderRow, Transcript

GROUP_OF_TABLE = {
    "orders": "order",
    "levels": "level",
    "bests": "best",
    "totals": "side",
    "waiting": "waiting",
    "lookups": "lookup",
}
VIEWS = tuple(GROUP_OF_TABLE.values())
_EVENT_GROUPS = ("trade", "cancelled")  # in the order of EventKind
COLUMN_OF_FIELD = {"taker": "id"}  # where a column is not named after its field


def _run_starts(rows: Rows, *columns: str) -> NDArray[np.bool_]:
    starts = np.zeros(len(rows), np.bool_)
    starts[:1] = True
    for column in columns:
        starts[1:] |= rows[column][1:] != rows[column][:-1]
    return starts


def _mask(layout: type, hidden: Iterable[str]) -> NDArray[np.int64]:
    """A row as 64-bit integers, with every bit set except those of the hidden columns."""
    row = zeroed(layout, 1)
    row.view(np.uint8)[:] = 0xFF
    for column in hidden:
        row[COLUMN_OF_FIELD.get(column, column)] = 0
    return np.asarray(row.view(np.int64))


def _masked(rows: Rows, mask: NDArray[np.int64]) -> Rows:
    words = np.ascontiguousarray(rows).view(np.int64).reshape(len(rows), rows.itemsize // 8)
    return np.asarray((words & mask).reshape(-1).view(rows.dtype))


class Projection:
    def __init__(self, scope: Scope) -> None:
        self.fields = scope.compared
        self._top_levels = scope.top_levels
        self.is_whole = not scope.missed and self.fields <= EVERY_FIELD and scope.top_levels is None
        self._reports_all = self.is_whole and self.fields == EVERY_FIELD
        self._hidden = {
            group: [column for column in columns if f"{group}.{column}" not in self.fields]
            for group, columns in FIELDS.items()
        }
        self._shown = {group for group in FIELDS if len(self._hidden[group]) < len(FIELDS[group])}
        self._hidden["lookup"] += ["owner", "hidden"]
        layouts = {group: LAYOUTS.get(table, OrderRow) for table, group in GROUP_OF_TABLE.items()}
        layouts |= dict.fromkeys(_EVENT_GROUPS, EventRow)
        self._masks = {group: _mask(row, self._hidden[group]) for group, row in layouts.items()}
        self._event_masks = np.array([self._masks[group] for group in _EVENT_GROUPS])
        self._is_event_shown = np.array([group in self._shown for group in _EVENT_GROUPS])
        # Maps each outcome code to the part of it that is compared.
        self._outcomes = np.arange(UNSAID + 1, dtype=np.int8)
        if "outcome.reason" not in self.fields:
            self._outcomes[1:UNSAID] = REJECTED
        if "outcome.accepted" not in self.fields:
            self._outcomes[:] = UNSAID

    def cut(self, expected: Transcript, actual: Transcript) -> tuple[Transcript, Transcript]:
        if self._reports_all and actual.reasons.max() < REJECTED:
            return expected, actual
        ours, theirs = self._reasons(expected, actual)
        expected = expected._replace(reasons=ours, lookups=expected.orders)
        return self._tables(expected), self._tables(actual._replace(reasons=theirs))

    def _reasons(self, expected: Transcript, actual: Transcript) -> tuple[Any, Any]:
        ours, theirs = expected.reasons.copy(), self._outcomes.take(actual.reasons)
        refused = theirs == REJECTED
        ours[refused & (ours != ReasonCode.ACCEPTED)] = REJECTED
        if "cancelled" not in self._shown:
            # Rejecting an order that cannot trade then looks like accepting and cancelling it.
            events = expected.events
            idle = _run_starts(events, "step") & (events["cause"] == CauseCode.UNFILLED)
            steps = events["step"][idle]
            ours[steps[refused[steps]]] = REJECTED
        ours[theirs == UNSAID] = UNSAID
        return ours, theirs

    def _tables(self, transcript: Transcript) -> Transcript:
        tables = {table: self._table(getattr(transcript, table), table) for table in GROUP_OF_TABLE}
        return Transcript(transcript.reasons, self._events(transcript.events), **tables)

    def _events(self, events: Rows) -> Rows:
        if not self._shown.issuperset(_EVENT_GROUPS):
            events = picked(events, self._is_event_shown.take(events["kind"]))
        events = _masked(events, self._event_masks.take(events["kind"], axis=0))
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
        if group not in self._shown:
            return rows[:0]
        if table == "levels" and self._top_levels is not None:
            position = np.arange(len(rows))
            lane_start = np.maximum.accumulate(position * _run_starts(rows, "step", "lane"))
            rows = picked(rows, position - lane_start < self._top_levels)
        is_masked = self._hidden[group]
        return _masked(rows, self._masks[group]) if is_masked else np.ascontiguousarray(rows)
