"""Whether a case fails on the other side of the book too. That halves the code to be read."""

from collections.abc import Sequence

import attrs

from twinbook.engines.model.commands import Command, Order
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.terms import TERMS, Unit
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.reproducer import LONG_FLOW
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.kinds.catalogue import kind_named

_PRICES = [term.name for term in TERMS if term.unit is Unit.TICKS]
_ONE_SIDED = [term.name for term in TERMS if term.unit is Unit.MONEY or not term.mirrors]


def _values(command: Command, names: list[str]) -> dict[str, int]:
    return {name: value for name in names if (value := getattr(command, name, None)) is not None}


def mirrored(commands: Sequence[Command]) -> list[Command] | None:
    """Buys and sells swapped, and the prices turned over within the range that they span."""
    has_order = any(isinstance(command, Order) for command in commands)
    if not has_order or any(_values(command, _ONE_SIDED) for command in commands):
        return None
    prices = [price for command in commands for price in _values(command, _PRICES).values()]
    pivot = min(prices, default=0) + max(prices, default=0)

    def mirror(command: Command) -> Command:
        changes: dict[str, object] = {n: pivot - p for n, p in _values(command, _PRICES).items()}
        changes |= {"side": command.side.opposite} if isinstance(command, Order) else {}
        return attrs.evolve(command, **changes)  # type: ignore[arg-type]

    return list(map(mirror, commands))


def fails_mirrored(comparison: Comparison, case: Case) -> bool | None:
    """None if that cannot be tried, or if the mirror image fails in some other way."""
    kind = kind_named(case.kind)
    if kind.is_slow or not kind.shows_in_one_run or len(case.commands) > LONG_FLOW:
        return None
    flow = Flow.of(mirrored(case.commands) or ())
    if not len(flow) or comparison.classifier.first_outside(flow, case.rules):
        return None
    if not (found := comparison.check(flow, case.rules)):
        return False
    return (found.kind, found.step) == (case.kind, len(flow) - 1) or None
