"""The parts of the last answer that differ, as pairs of cells: the engine's and the reference's."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.answer import TABLES, Row
from twinbook.oracle.explain.pairing import excerpt, keyed, paired
from twinbook.oracle.explain.units import EngineUnits
from twinbook.oracle.explain.wording import counted, reason_words

_ROWS_AROUND = 3
_MOST_VIEWS = 2
_TITLES = {
    "orders": "orders",
    "waiting": "stops",
    "levels": "depth",
    "bests": "best",
    "totals": "totals",
    "lookups": "lookups",
}
_SUMS_OF_ORDERS = ("levels", "bests", "totals", "lookups")
_EVENT = {"qty": "{}", "price": " @ {}", "id": " of #{}", "cause": ", {}"}
_EVENT |= {"taker": ", taker #{}", "maker": ", maker #{}", "symbol": ", symbol {}"}
_ROW = {"id": "#{} ", "side": "{}", "qty": " {}", "total": " {}", "price": " @ {}"}
_ROW |= {"hidden": ", {} hidden", "stop": ", stop {}", "owner": ", owner {}"}

Pair = tuple[Row | None, Row | None]


class Compared(NamedTuple):
    title: str  # on the first row of a part only
    engine: str
    reference: str
    differs: bool = False


def worded(row: Row, phrases: Mapping[str, str]) -> str:
    """An engine may leave out any column."""
    given = (key for key in phrases if row.get(key) is not None)
    return "".join(phrases[key].format(row[key]) for key in given).lstrip(", ")


def _cell(row: Row | None) -> str:
    if row is None:
        return "none"
    if "event" in row:
        return worded(row, _EVENT)
    count = f", {counted(row['count'], 'order')}" if "count" in row else ""
    symbol = f", symbol {row['symbol']}" if row["symbol"] != 0 else ""
    return worded(row, _ROW) + count + symbol


def _part(title: str, pairs: list[Pair]) -> Iterator[Compared]:
    first = next((index for index, (one, other) in enumerate(pairs) if one != other), 0)
    for index in excerpt(len(pairs), first, _ROWS_AROUND):
        if isinstance(index, range):
            skipped = pairs[index.start : index.stop]
            yield Compared(title, _more(skipped, 0), _more(skipped, 1))
        else:
            one, other = pairs[index]
            yield Compared(title, _cell(one), _cell(other), one != other)
        title = ""


def _more(pairs: list[Pair], column: int) -> str:
    count = sum(pair[column] is not None for pair in pairs)
    return f"... {count:,} more" if count else ""


def _name(row: Row) -> tuple[Any, ...]:
    """What pairs a row with the other answer's. A best price is paired by its side alone."""
    is_level = "total" in row or "count" in row
    return row["symbol"], row["side"], row.get("id", row.get("price") if is_level else None)


def side_by_side(case: Case) -> list[Compared]:
    """Parts that agree are left out, and so are the sums of orders that already differ."""
    if case.actual is None:
        return []
    actual, expected = map(EngineUnits.of(case).answer, (case.actual, case.comparable))
    rows: list[Compared] = []
    for kind, title in (("trade", "trades"), ("cancelled", "cancels")):
        ours, theirs = ([e for e in a["events"] if e["event"] == kind] for a in (actual, expected))
        rows += _part(title, list(zip_longest(ours, theirs))) if ours != theirs else ()
    if not rows and actual["events"] != expected["events"]:
        rows += _part("events", list(zip_longest(actual["events"], expected["events"])))
    if actual["outcome"] != expected["outcome"]:
        said, due = (reason_words(answer["outcome"]) for answer in (actual, expected))
        rows.insert(0, Compared("outcome", said, due, differs=True))
    views = [t for t in TABLES if t in actual and t in expected and actual[t] != expected[t]]
    views = [t for t in views if t not in _SUMS_OF_ORDERS] if "orders" in views else views
    for table in views[:_MOST_VIEWS]:
        pairs = paired(keyed(actual[table], _name), keyed(expected[table], _name))
        rows += _part(_TITLES[table], list(pairs))
    return rows
