"""From the sides of a book, as an engine writes them, to the book tables of a transcript."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from twinbook.engines.adapters.answers import Reader
from twinbook.engines.adapters.stdio.replies import ReplyDecoders
from twinbook.engines.compiled.records import Rows, dtype_of
from twinbook.engines.model.transcript import LAYOUTS

_TABLES = {
    "order": "orders",
    "level": "levels",
    "best": "bests",
    "side": "totals",
    "waiting": "waiting",
}
_LISTS = {"order": "orders", "level": "levels", "waiting": "waiting_stops"}


class BookTables:
    """`as_written` says that the engine uses our ticks, lots and ids, so nothing is converted."""

    def __init__(self, decoders: ReplyDecoders, as_written: bool) -> None:
        self._decoders, self._as_written = decoders, as_written
        reports = decoders.reports
        self._columns = {group: reports[group] for group in _TABLES if reports[group]}
        self._has_owners = "owner" in reports["order"]
        self._sides: list[Any] = []  # in our units
        self._occurrences: list[int] = []  # step, lane and an index into those, over and over
        # Most commands leave one side as it was, and the same text need not be read twice.
        self._last: dict[int, tuple[Any, int]] = {}

    def forget(self) -> None:
        """Clear the cache, since the same text may now name other orders."""
        self._last.clear()

    def add(self, step: int, lane: int, text: Any, readers: Mapping[str, Reader]) -> None:
        last = self._last.get(lane)
        if last is None or last[0] != text:
            last = self._last[lane] = text, len(self._sides)
            self._sides.append(self._read(text, readers))
        self._occurrences += step, lane, last[1]

    def _read(self, text: Any, readers: Mapping[str, Reader]) -> Any:
        if self._as_written:
            try:
                side = self._decoders.whole_side(text)
            except msgspec.ValidationError:
                pass
            else:
                if self._has_owners and side.orders:
                    at, owner = self._columns["order"].index("owner"), readers["owner"]
                    side.orders = [(*o[:at], owner(o[at]), *o[at + 1 :]) for o in side.orders]
                return side
        side = self._decoders.side(text)
        for group, key in _LISTS.items():
            if group in self._columns and (rows := getattr(side, key)):
                columns = zip(self._columns[group], zip(*rows, strict=True), strict=True)
                ours = [map(readers[name], values) for name, values in columns]
                setattr(side, key, [*zip(*ours, strict=True)])
        if "best" in self._columns and side.best_price is not None:
            side.best_price = readers["price"](side.best_price)
        if "side" in self._columns and side.side_total:
            sums = zip(self._columns["side"], side.side_total, strict=True)
            side.side_total = [readers[name](value) for name, value in sums]
        return side

    def _rows_of_each_side(self, group: str) -> list[Sequence[Sequence[int]]]:
        sides = self._sides
        if group in _LISTS:
            return [getattr(side, _LISTS[group]) or () for side in sides]
        if group == "best":
            return [() if side.best_price is None else [[side.best_price]] for side in sides]
        return [[side.side_total] if any(side.side_total or ()) else () for side in sides]

    def tables(self) -> dict[str, Rows]:
        tables = {}
        steps, lanes, seen = np.array(self._occurrences, np.int64).reshape(-1, 3).T
        for group, columns in self._columns.items():
            sides = self._rows_of_each_side(group)
            values = np.fromiter(chain.from_iterable(chain.from_iterable(sides)), np.int64)
            lengths = np.fromiter(map(len, sides), np.int64)
            # Each occurrence repeats the run of rows that its side has in `values`.
            counts, ends = lengths[seen], lengths.cumsum()[seen]
            sources = np.arange(counts.sum()) + (ends - counts.cumsum()).repeat(counts)
            rows = np.zeros(len(sources), dtype_of(LAYOUTS[_TABLES[group]]))
            rows["step"], rows["lane"] = steps.repeat(counts), lanes.repeat(counts)
            for at, column in enumerate(columns):
                rows[column] = values[at :: len(columns)][sources]
            tables[_TABLES[group]] = rows
        return tables
