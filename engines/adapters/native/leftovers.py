"""Empties an engine's book by cancelling, and makes sure that it is empty."""

import numpy as np

from twinbook.engines.adapters.native.requests import cancels, queries_for, send, send_unchecked
from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.records import Rows
from twinbook.engines.driver import Driver, EngineFailure, Hints, SnapshotMask
from twinbook.engines.model.flow import Flow, snapshot_rows
from twinbook.engines.model.transcript import Transcript, rows_at


class Leftovers:
    """Tracks the orders and levels that earlier streams may have left in one process."""

    def __init__(self) -> None:
        self.commands = 0
        self._placed: list[Rows] = []  # the ids of the last stream
        self._resting: Rows | None = None  # those that the reference has left, if that is known
        self._prices: set[int] = set()  # where a level may be left, if depth is cheap to ask for
        self._levels: set[tuple[int, int]] = set()  # if not, the levels of the last snapshot
        self._seen_empty: set[str] = set()  # the views that were empty in the last snapshot

    def note_sent(self, flow: Flow, hints: Hints) -> None:
        rows, last = flow.rows, len(flow) - 1
        self.commands += len(rows)
        self._placed.append(rows["id"][rows["op"] == Op.PLACE])
        self._resting, self._seen_empty = None, set()
        if hints.queries is None:
            self._prices.update(rows["price"][rows["has_price"]].tolist())
        else:
            asked = rows_at(hints.queries, last)
            self._levels = set(asked[~asked["is_best"]][["side", "price"]].tolist())

    def note_answer(self, transcript: Transcript, snapshots: SnapshotMask, hints: Hints) -> None:
        if len(snapshots) and snapshots[-1]:
            last = len(snapshots) - 1
            self._resting = rows_at(hints.orders, last)["id"].copy()
            tables = hints.orders, transcript.levels, transcript.bests
            if not any(len(rows_at(rows, last)) for rows in tables):
                self._seen_empty = {"level", "best"}.difference(hints.uncompared)

    def remove(self, driver: Driver, uncompared: tuple[str, ...]) -> bool:
        """Cancel what is left. Returns whether the book is now empty in every compared view."""
        views = {"level", "best"}.difference(uncompared)
        if self._placed and not ("best" in views and views <= self._seen_empty):
            levels = self._levels | {(side, price) for price in self._prices for side in (0, 1)}
            asked = sorted(levels) if "level" in views else []
            try:
                if not self._cancel(driver, asked, "best" in views):
                    return False
            except EngineFailure:
                return False
        self._placed, self._levels = [], set()
        if "level" in views:
            self._prices = set()
        return True

    def _cancel(self, driver: Driver, levels: list[tuple[int, int]], bests: bool) -> bool:
        def is_empty_after(ids: Rows) -> bool:
            self.commands += len(ids)
            if len(ids):
                send_unchecked(driver, cancels(ids))
            transcript = send(driver, snapshot_rows(), queries_for(levels, bests))
            return not (len(transcript.levels) or len(transcript.bests))

        if bests and self._resting is not None and is_empty_after(self._resting):
            return True
        # The engine's book differs from that of the reference, so any order may be resting.
        return is_empty_after(np.unique(np.concatenate(self._placed)))
