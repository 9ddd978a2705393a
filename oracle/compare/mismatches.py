"""Names every way in which two answers differ."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from twinbook.oracle.compare.answer import Answer, Row

# For each book table: what a row is called, and the column that tells it from its neighbours.
_TABLES = {
    "orders": ("{side} order", "id"),
    "waiting": ("{side} stop", "id"),
    "levels": ("{side} level", "price"),
    "bests": ("best {side}", None),
    "totals": ("{side} side", None),
    "lookups": ("lookup of {side} order", "id"),
}
_LONGEST_SEQUENCE = 12


class Mismatch(NamedTuple):
    name: str
    actual: Any
    expected: Any
    column: str = ""  # if it is one value of a row

    def worded(self, engine: str, reference: str = "reference") -> str:
        return f"{self.name}: {engine}={_shown(self.actual)}, {reference}={_shown(self.expected)}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        hidden = ("event", "side", *["symbol"] * ("side" in value))
        parts = [f"{k} {v}" for k, v in value.items() if k not in hidden and v is not None]
        return f"({', '.join(parts)})"
    return "none" if value is None else str(value)


def mismatches(actual: Answer, expected: Answer) -> list[Mismatch]:
    found = []
    if actual["outcome"] != expected["outcome"]:
        found.append(Mismatch("outcome", actual["outcome"], expected["outcome"]))
    found += _event_mismatches(actual.get("events", []), expected.get("events", []))
    for table in _TABLES:
        found += _table_mismatches(table, actual.get(table, []), expected.get(table, []))
    return found


def _row_mismatches(name: str, actual: Row | None, expected: Row | None) -> Iterator[Mismatch]:
    if actual is None or expected is None:
        yield Mismatch(name, actual, expected)
        return
    for column in expected | actual:
        if actual.get(column) != expected.get(column):
            yield Mismatch(f"{name} {column}", actual.get(column), expected.get(column), column)


def _event_mismatches(actual: list[Row], expected: list[Row]) -> list[Mismatch]:
    found: list[Mismatch] = []
    for kind in ("trade", "cancelled"):
        of_kind = ([row for row in events if row["event"] == kind] for events in (actual, expected))
        for index, pair in enumerate(zip_longest(*of_kind)):
            found += _row_mismatches(f"{kind} {index}", *pair)
    if not found and actual != expected:
        kinds = ([row["event"] for row in events] for events in (actual, expected))
        found.append(Mismatch("order of events", *_around_difference(*kinds)))
    return found


def _table_mismatches(table: str, actual: list[Row], expected: list[Row]) -> Iterator[Mismatch]:
    lanes: dict[tuple[Any, str], tuple[list[Row], list[Row]]] = defaultdict(lambda: ([], []))
    for which, rows in enumerate((actual, expected)):
        for row in rows:
            lanes[row["symbol"], row["side"]][which].append(row)
    label, key = _TABLES[table]
    several_symbols = len({symbol for symbol, _ in lanes}) > 1
    for (symbol, side), (ours, theirs) in lanes.items():
        name = (f"symbol {symbol} " if several_symbols else "") + label.format(side=side)
        if key is None:
            yield from _row_mismatches(name, next(iter(ours), None), next(iter(theirs), None))
        else:
            yield from _lane_mismatches(name, key, ours, theirs)


def _lane_mismatches(
    name: str, key: str, actual: list[Row], expected: list[Row]
) -> Iterator[Mismatch]:
    """Rows are paired by key, so that one missing order does not make all behind it differ."""
    ours, theirs = _by_key(actual, key), _by_key(expected, key)
    for value, repeat in ours | theirs:
        label = f"{name} {value}" + (" again" if repeat else "")
        yield from _row_mismatches(label, ours.get((value, repeat)), theirs.get((value, repeat)))
    our_sequence = [value for value, repeat in ours if (value, repeat) in theirs]
    their_sequence = [value for value, repeat in theirs if (value, repeat) in ours]
    if our_sequence != their_sequence:
        yield Mismatch(f"{name} sequence", *_around_difference(our_sequence, their_sequence))


def _by_key(rows: list[Row], key: str) -> dict[tuple[Any, int], Row]:
    seen: Counter[Any] = Counter()
    keyed = {}
    for row in rows:
        keyed[row.get(key), seen[row.get(key)]] = row
        seen[row.get(key)] += 1
    return keyed


def _around_difference(ours: list[Any], theirs: list[Any]) -> tuple[str, str]:
    first = next((i for i, (a, b) in enumerate(zip_longest(ours, theirs)) if a != b), 0)
    start = 0 if len(ours) <= _LONGEST_SEQUENCE else max(0, first - 2)
    end = start + _LONGEST_SEQUENCE
    before, after = ["..."] * (start > 0), ["..."] * (end < len(ours))
    one, other = (", ".join([*before, *map(str, row[start:end]), *after]) for row in (ours, theirs))
    return f"[{one}]", f"[{other}]"
