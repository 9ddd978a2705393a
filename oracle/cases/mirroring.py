"""Whether a case fails on the other side of the book too. That halves the code to be read."""

from twinbook.engines.model.commands import Order
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.terms import TERMS, Unit
from twinbook.oracle.advice.nearby_flows import mirrored
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.reproducer import LONG_FLOW
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.kinds.catalogue import kind_named

_ONE_SIDED = [term.name for term in TERMS if term.unit is Unit.MONEY or not term.mirrors]


def fails_mirrored(comparison: Comparison, case: Case) -> bool | None:
    """None if that cannot be tried, or if the mirror image fails in some other way."""
    kind = kind_named(case.kind)
    if kind.is_slow or not kind.shows_in_one_run or len(case.commands) > LONG_FLOW:
        return None
    orders = [command for command in case.commands if isinstance(command, Order)]
    if not orders or any(getattr(o, name) is not None for o in orders for name in _ONE_SIDED):
        return None
    flow = mirrored(Flow.of(case.commands))
    if flow.oversized or comparison.classifier.first_outside(flow, case.rules):
        return None
    if not (found := comparison.check(flow, case.rules)):
        return False
    return (found.kind, found.step) == (case.kind, len(flow) - 1) or None
