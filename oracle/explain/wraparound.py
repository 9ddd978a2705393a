"""Points out two numbers that differ by exactly the range of an integer type."""

from collections.abc import Iterator
from typing import Any

from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.mismatches import mismatches
from twinbook.oracle.explain.units import EngineUnits

_WIDTHS = (16, 32, 64)
_UNITS = dict.fromkeys(("price", "stop"), "ticks") | dict.fromkeys(("qty", "total"), "lots")


def _pairs(case: Case) -> Iterator[tuple[str, Any, Any]]:
    """A column, the engine's number, and the number that it may stand for."""
    actual, expected = dict(case.actual or {}), dict(case.comparable)
    lone_rows = []
    for found in mismatches(actual, expected) if actual else ():
        if found.column:
            yield found.column, found.actual, found.expected
        lone_rows += [row for row in (found.actual, found.expected) if isinstance(row, dict)]
    # A row that only one answer has may be another, under a key that has wrapped.
    named = getattr(case.commands[-1], "id", None)
    for row, other in zip(lone_rows, [*lone_rows[1:], {}], strict=False):
        yield "total", 0, row.get("total")
        yield "id", row.get("id"), named
        yield "id", row.get("id"), other.get("id")
        yield "price", row.get("price"), other.get("price")


def wraparound_note(case: Case) -> str:
    for column, ours, theirs in _pairs(case):
        difference = abs(ours - theirs) if isinstance(ours, int) and isinstance(theirs, int) else 0
        if bits := next((bits for bits in _WIDTHS if difference == 2**bits), None):
            one, other = (EngineUnits.of(case).column(column, value) for value in (ours, theirs))
            size = f"2^{bits} {_UNITS.get(column, '')}".rstrip()
            return (
                f"{one} and {other} differ by exactly {size}, as when a {bits}-bit integer wraps."
            )
    return ""
