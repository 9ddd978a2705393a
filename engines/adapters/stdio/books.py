"""From the sides of a book, as an engine writes them, to the book tables of a transcript."""

import struct
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from twinbook.engines.adapters.stdio.replies import Reader, Shapes
from twinbook.engines.compiled.records import Rows, dtype_of
from twinbook.engines.transcript import LAYOUTS

_TABLES = {"order": "orders", "level": "levels", "best": "bests", "side": "totals"}


class BookTables:
    """`as_written` says that an engine's whole numbers are ours, with nothing to convert."""

    def __init__(self, shapes: Shapes, as_written: bool) -> None:
        self._decode, self._as_written = shapes.side, as_written
        self._columns = {group: shapes.reports[group] for group in _TABLES if shapes.reports[group]}
        self._steps: list[int] = []
        self._lanes: list[int] = []
        self._sides: list[list[bytes]] = []  # for each of those, its packed rows of each table
        # Most commands leave one side as it was, and the same text need not be read twice.
        self._last: dict[int, tuple[Any, list[bytes]]] = {}

    def forget(self) -> None:
        """The same text may from now on mean something else."""
        self._last.clear()

    def add(self, step: int, lane: int, text: Any, readers: Mapping[str, Reader]) -> None:
        last = self._last.get(lane)
        if last is None or last[0] != text:
            last = self._last[lane] = text, self._read(self._decode(text), readers)
        self._steps.append(step)
        self._lanes.append(lane)
        self._sides.append(last[1])

    def _read(self, side: Any, readers: Mapping[str, Reader]) -> list[bytes]:
        tables = []
        for group, columns in self._columns.items():
            if group == "order":
                values = [*chain.from_iterable(side.orders or ())]
            elif group == "level":
                values = [*chain.from_iterable(side.levels or ())]
            elif group == "best":
                values = [] if side.best_price is None else [side.best_price]
            else:
                values = [*(side.side_total or ())]
            packed = self._packed(values, columns, readers)
            tables.append(b"" if group == "side" and not any(packed) else packed)
        return tables

    def _packed(
        self, values: list[Any], columns: Sequence[str], readers: Mapping[str, Reader]
    ) -> bytes:
        width, layout = len(columns), f"={len(values)}q"
        if "owner" in columns:
            at = columns.index("owner")
            values[at::width] = map(readers["owner"], values[at::width])
        if self._as_written:
            try:
                return struct.pack(layout, *values)
            except struct.error:
                pass
        for at, column in enumerate(columns):
            if column != "owner":
                values[at::width] = map(readers[column], values[at::width])
        return struct.pack(layout, *values)

    def tables(self) -> dict[str, Rows]:
        tables = {}
        steps, lanes = np.array(self._steps, np.int32), np.array(self._lanes, np.int32)
        for number, (group, columns) in enumerate(self._columns.items()):
            packed = [side[number] for side in self._sides]
            values = np.frombuffer(b"".join(packed), np.int64).reshape(-1, len(columns))
            lengths = np.fromiter(map(len, packed), np.int64) // (values.itemsize * len(columns))
            rows = tables[_TABLES[group]] = np.zeros(len(values), dtype_of(LAYOUTS[_TABLES[group]]))
            rows["step"], rows["lane"] = steps.repeat(lengths), lanes.repeat(lengths)
            for at, column in enumerate(columns):
                rows[column] = values[:, at]
        return tables
