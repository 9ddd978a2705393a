"""Finds where an engine starts to reject prices and quantities."""

import attrs

from twinbook.engines.model.commands import Order, Side
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.probing.inferred import Inferred, Status
from twinbook.fuzz.probing.runner import Evidence, ProbeRunner, ProbeTimeout
from twinbook.oracle.coverage.bounds import bounds_of
from twinbook.oracle.shrinking.edges import WIDEST, narrowing

RANGE_RULES = ("min_price", "max_price", "max_qty")
_UNTRUSTED = frozenset({"outcome.reason"})


def infer_ranges(runner: ProbeRunner, guesses: Rules) -> dict[str, Inferred]:
    """A value that the engine accepts but mishandles is a bug, and not the end of a range."""
    limits, usual = runner.scope.limits, Rules()
    bounds = bounds_of(WIDEST, limits)
    assumed = {
        "min_price": min(usual.min_price, 1 if limits.min_price is None else limits.min_price),
        "max_price": max(usual.max_price, limits.max_price or 0),
        "max_qty": max(usual.max_qty, limits.max_qty or 0),
    }
    found = {name: Inferred(value, Status.UNOBSERVABLE) for name, value in assumed.items()}
    if "invalid" in limits.without:
        return found

    def order(price: int, qty: int = 1) -> Flow:
        return Flow.of([Order(id=max(1, bounds.min_id), side=Side.SELL, price=price, qty=qty)])

    def is_taken(price: int, qty: int = 1) -> bool:
        elsewhere = price - 1 if price > 0 else price + 1
        refusing = Rules(min_price=elsewhere, max_price=elsewhere)
        return runner.check(order(price, qty), refusing, _UNTRUSTED) is not None

    def find_edge(name: str, price: int) -> None:
        def terms(value: int) -> tuple[int, int]:
            return (price, value) if name == "max_qty" else (value, 1)

        inferred, edge, end = found[name], 1 if name == "max_qty" else price, getattr(bounds, name)
        steps = narrowing(lambda v: is_taken(*terms(v)), edge, end, getattr(guesses, name))
        while True:
            inferred.evidence = [Evidence(order(*terms(edge)), _UNTRUSTED)]
            if (wider := next(steps, None)) is None:
                break
            edge = wider
        if edge != end:
            beyond = edge + (-1 if name == "min_price" else 1)
            inferred.evidence.append(Evidence(order(*terms(beyond)), _UNTRUSTED))
        taken = order(*terms(edge))
        if edge == getattr(limits, name):
            inferred.status, inferred.fitting = Status.UNOBSERVABLE, [inferred.value]
        elif (wrong := runner.check(taken, WIDEST)) and (wrong.engine_failure or edge == end):
            inferred.value, inferred.status = edge, Status.HIDDEN
            inferred.bug = runner.bug_words(taken, WIDEST)
        else:
            inferred.value, inferred.status, inferred.fitting = edge, Status.OBSERVED, [edge]

    round_prices = (
        sign * digit * 10**zeros
        for zeros in range(19)
        for digit in range(1, 10)
        for sign in (1, -1)
    )
    prices = (p for p in (100, 0, *round_prices) if bounds.min_price <= p <= bounds.max_price)
    left = list(RANGE_RULES)
    try:
        price = next(filter(is_taken, prices), None)
        while left and price is not None:
            find_edge(left[0], price)
            del left[0]
    except ProbeTimeout:
        for name in left:
            found[name].status = Status.OUT_OF_TIME
    return found


def edges_suggested_by(flow: Flow, name: str) -> list[int]:
    """The values of a range that would just take, or just refuse, the last command of a flow."""
    value = getattr(flow[-1], "qty" if name == "max_qty" else "price", None)
    return [] if value is None else [value, value + (1 if name == "min_price" else -1)]


def orders_at_the_edge(name: str, edge: int, taken: Flow) -> list[Evidence]:
    """The order that the engine has `taken`, moved to the end of a range and just beyond it."""
    order, values = taken[0], (edge, edge + (-1 if name == "min_price" else 1))
    assert isinstance(order, Order)
    orders = (
        attrs.evolve(order, qty=value) if name == "max_qty" else attrs.evolve(order, price=value)
        for value in values
    )
    return [Evidence(Flow.of([each]), _UNTRUSTED) for each in orders]
