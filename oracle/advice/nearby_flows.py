"""Flows on which advice is tried: the worked examples, and the case with other numbers."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.model.commands import Order, Side
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import Scope
from twinbook.engines.model.terms import TERMS, Unit
from twinbook.oracle.examples import EXAMPLES
from twinbook.oracle.explain.magnitudes import values_of
from twinbook.oracle.shrinking.attempts import holders

_PRICES = [term.column for term in TERMS if term.unit is Unit.TICKS]
_MOST_COMMANDS, _LARGEST_NUMBER = 24, 1000


def _prices(flow: Flow) -> list[int]:
    return [price for column in _PRICES for price in values_of(flow, column)]


def shifted(flow: Flow, ticks: int = 0, ids: int = 0) -> Flow:
    rows = flow.rows.copy()
    for column, step in {**dict.fromkeys(_PRICES, ticks), "id": ids}.items():
        rows[column][holders(rows, column)] += step
    return flow.with_rows(rows)


def mirrored(flow: Flow) -> Flow:
    """Buys become sells, and the highest price the lowest."""
    rows, prices = flow.rows.copy(), _prices(flow)
    rows["side"][rows["op"] == Op.PLACE] ^= 1
    for column in _PRICES if prices else ():
        held = holders(rows, column)
        rows[column][held] = [min(prices) + max(prices) - p for p in rows[column][held].tolist()]
    return flow.with_rows(rows)


def nudged(flow: Flow) -> Iterator[Flow]:
    """The flow with one price or quantity changed by one, from the last command backwards."""
    flow = shifted(flow, ticks=1)
    for step in reversed(range(len(flow))):
        for column in (*_PRICES, "qty"):
            for change in (1, -1) if holders(flow.rows, column)[step] else ():
                rows = flow.rows.copy()
                rows[column][step] += change
                yield flow.with_rows(rows)


def _renumbered(flow: Flow, column: str, values: Mapping[int, int]) -> Flow:
    rows = flow.rows.copy()
    held = holders(rows, column)
    rows[column][held] = [values.get(value, value) for value in rows[column][held].tolist()]
    return flow.with_rows(rows)


def capped(flow: Flow, ranges: Mapping[str, int]) -> Flow:
    """Each number that is outside the ranges moves just inside. Different ones stay different."""
    for name, edge in ranges.items():
        end, _, column = name.partition("_")
        if column != "resting":
            step = 1 if end == "max" else -1
            outside = {value for value in values_of(flow, column) if step * value > step * edge}
            farthest_first = enumerate(sorted(outside, reverse=step > 0))
            flow = _renumbered(flow, column, {v: edge - step * n for n, v in farthest_first})
    return flow


def tripled(flow: Flow) -> Flow:
    """Each new order is placed three times, so that sums are larger."""
    copies = 1 + 2 * (flow.rows["op"] == Op.PLACE)
    rows = np.repeat(flow.rows, copies)
    is_copy = np.ones(len(rows), np.bool_)
    is_copy[np.cumsum(copies) - copies] = False
    used = set(values_of(flow, "id"))
    rows["id"][is_copy] = [id for id in range(1, len(rows) + 1) if id not in used][: is_copy.sum()]
    return flow.with_rows(rows)


def _swept(flow: Flow) -> Flow:
    """Two more orders trade against all that rests, which reveals the queues."""
    prices, id = [p for p in _prices(flow) if p > 0] or [1], max([0, *values_of(flow, "id")])
    qty = 1 + sum(map(abs, values_of(flow, "qty")))
    buy = Order(id=id + 1, side=Side.BUY, price=max(prices), qty=qty)
    return Flow.of([*flow, buy, Order(id=id + 2, side=Side.SELL, price=min(prices), qty=2 * qty)])


@functools.cache
def _small_examples(are_swept: bool) -> list[Flow]:
    flows = [Flow.of(each.commands) for each in EXAMPLES if len(each.commands) <= _MOST_COMMANDS]
    small = [
        flow
        for flow in flows
        if not flow.oversized
        if all(
            abs(n) <= _LARGEST_NUMBER for c in ("id", "qty", *_PRICES) for n in values_of(flow, c)
        )
    ]
    # Most examples rest their sells, so every other one is turned round.
    small = [mirrored(flow) if number % 2 else flow for number, flow in enumerate(small)]
    return list(map(_swept, small)) if are_swept else small


def examples_for(scope: Scope) -> Iterator[Flow]:
    """The small worked examples, moved up to the engine's lowest price and id."""
    ticks, ids = (max(0, (low or 0) - 1) for low in (scope.limits.min_price, scope.limits.min_id))
    for flow in _small_examples("order.id" not in scope.compared):
        yield shifted(flow, ticks, ids) if ticks or ids else flow
