"""Reads the rows that an adapter gives: tuples, or mappings and objects with the fields' names."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from itertools import starmap
from typing import Any

from twinbook.engines.adapters.answers import ID_COLUMNS, BadOutput, IdMap, readers_by_column
from twinbook.engines.adapters.python.declaration import Declaration
from twinbook.engines.model.scope import FIELDS

_pack_start = struct.Struct("=ii").pack


class RowReader:
    """Reads one group's rows, as the adapter declares them, for one symbol."""

    def __init__(self, group: str, declaration: Declaration, ids: IdMap | None) -> None:
        self._group, self._given = group, declaration.reports[group]
        units, columns = declaration.units, FIELDS[group]
        converters = readers_by_column(units.price.count, units.qty.count, ids)
        self._by_position: set[type] = {tuple, list}
        compared = declaration.scope.compared
        self._width, self._price = len(columns), units.price.count
        self._plan = [
            (source, columns.index(name), converters[name])
            for source, name in enumerate(self._given)
            if f"{group}.{name}" in compared
        ]
        self._pack = struct.Struct("=ii" + "q" * len(columns)).pack
        in_order = self._given == tuple(name for name in columns if name in self._given)
        as_they_are = units.are_plain and not (ids and set(ID_COLUMNS) & set(self._given))
        layout = "".join("q" if name in self._given else "8x" for name in columns)
        self._pack_as_given = struct.Struct("=" + layout).pack if in_order and as_they_are else None

    def read(self, row: Any) -> list[int]:
        """Every field of the group, in our units, and zero where it is not compared."""
        is_plain = type(row) in self._by_position and len(row) == len(self._given)
        given = row if is_plain else self._given_in(row)
        values = [0] * self._width
        for source, column, convert in self._plan:
            values[column] = convert(given[source])
        return values

    def packed_rows(self, step: int, lane: int, answer: Any) -> bytes:
        """The answer of `orders`, `waiting_stops` or `levels`, as it stands in its table."""
        rows = answer if type(answer) is list else self._listed(answer)
        if not rows:
            return b""
        if (pack := self._pack_as_given) and type(rows[0]) is tuple:
            try:
                start = _pack_start(step, lane)
                return start + start.join(starmap(pack, rows))
            except (struct.error, TypeError):
                pass  # reading them one by one converts them or says what is wrong
        return b"".join([self._pack(step, lane, *self.read(row)) for row in rows])

    def packed_best(self, step: int, lane: int, answer: Any) -> bytes:
        return b"" if answer is None else self._pack(step, lane, self._price(answer))

    def packed_total(self, step: int, lane: int, answer: Any) -> bytes:
        values = () if answer is None else self.read(answer)
        return self._pack(step, lane, *values) if any(values) else b""

    def _listed(self, answer: Any) -> list[Any]:
        if isinstance(answer, Mapping) and len(self._given) == 2:
            return list(answer.items())
        if answer is None:
            return []
        if isinstance(answer, str | bytes | Mapping) or not isinstance(answer, Iterable):
            raise BadOutput("answer", answer, f"is not a list of ({', '.join(self._given)})")
        return list(answer)

    def _given_in(self, row: Any) -> Sequence[Any]:
        names = self._given
        try:
            if isinstance(row, Mapping):
                return [row[name] for name in names]
            if not isinstance(row, tuple | list):
                return [getattr(row, name) for name in names]
        except (KeyError, AttributeError):
            pass
        if not isinstance(row, tuple | list):
            if len(names) == 1:
                return [row]
        elif set(names) <= set(getattr(row, "_fields", ())):
            return [getattr(row, name) for name in names]
        elif len(row) == len(names):
            self._by_position.add(type(row))
            return row
        raise BadOutput(self._group, row, f"is not ({', '.join(names)}); see `reports`")
