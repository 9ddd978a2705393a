"""Stops a run whose engine does not start each flow with an empty book.

That is an input error and not a finding. No flow causes it, so there is nothing to shrink or to
replay, and nothing else that is compared would mean anything until it is mended.
"""

import textwrap
from collections.abc import Iterator
from typing import Any

from attrs import evolve

from twinbook.engines.compiled.codes import Op
from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Order, Side
from twinbook.engines.model.flow import Flow, snapshot_rows
from twinbook.engines.model.rules import Rules
from twinbook.oracle.compare.answer import Answer, Row, answer_at
from twinbook.oracle.compare.comparison import Comparison, Round
from twinbook.oracle.compare.interfaces import is_library, is_python_adapter
from twinbook.oracle.coverage.bounds import bounds_of
from twinbook.oracle.explain.units import EngineUnits

_MOST_LISTED, _USUAL_PRICE, _UNUSUAL_ID = 4, 100, 61
_WIDTH = 78
_REPEATS = 6  # so that an engine which answers at random is not taken for one that remembers


class BookNotEmpty(InputError):
    def __init__(self, comparison: Comparison, problem: str, details: str) -> None:
        subject = comparison.subject
        if is_python_adapter(subject):
            remedy = (
                "twinbook makes a new instance of the adapter for each flow. Create the whole book "
                "in __init__: a class attribute, a global or a default argument keeps the orders "
                "of earlier flows. Do not load or seed any orders."
            )
        elif is_library(subject):
            remedy = "engine_init must leave the book empty, with no orders loaded or seeded."
        elif subject.name.startswith("exec:"):
            remedy = "A reset must remove all orders of earlier flows, and load or seed none."
        else:
            remedy = "The engine must start with no orders, and share none with another instance."
        lines = [line for text in (f"{details}.", remedy) for line in textwrap.wrap(text, _WIDTH)]
        super().__init__("\n  ".join([f"{subject.name}: {problem}.", *lines]))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


def _answer(comparison: Comparison, played: Round, step: int = 0) -> Answer:
    if played.actual is None:
        return {}
    _, actual = comparison.projection.cut(played.expected, played.actual)
    return answer_at(actual, step, played.flow.symbols, comparison.projection.fields)


def _row_words(comparison: Comparison, row: Row) -> str:
    units = EngineUnits(comparison.subject.scope.tick_size, comparison.subject.scope.lot_size)
    id, qty = row.get("id", row.get("maker")), row.get("qty", row.get("total"))
    parts = [f"#{id}" if id is not None else "", row["side"], units.qty(qty) if qty else ""]
    parts += [f"@ {units.price(row['price'])}"] if "price" in row else []
    parts += [f"with a stop at {units.price(row['stop'])}"] if "stop" in row else []
    return " ".join(filter(None, parts))


def _refuse(comparison: Comparison, how: str, rows: list[Row]) -> None:
    if rows:
        listed = [_row_words(comparison, row) for row in rows[:_MOST_LISTED]]
        listed += [f"and {len(rows) - _MOST_LISTED:,} more"] * (len(rows) > _MOST_LISTED)
        problem = "the book was not empty at the start"
        raise BookNotEmpty(comparison, problem, f"{how}: {'; '.join(listed)}")


def look_before_first_flow(comparison: Comparison, rules: Rules, flow: Flow) -> None:
    """For a caller that will go on with the engine. If all is well, this costs one snapshot."""
    if _refuse_listed_orders(comparison, rules, flow) and comparison.subject.restartable:
        require_empty_start(comparison, rules)
        comparison.reset(rules)


def _refuse_listed_orders(comparison: Comparison, rules: Rules, flow: Flow) -> list[Row]:
    """Query the book straight after a reset, for the symbols of `flow`. Gives the best prices,
    which prove nothing alone, since an engine may give a wrong one for an empty side."""
    if comparison.subject.scope.replays:  # it would have to be started again after the query
        return []
    played = next(comparison.rounds(flow.with_rows(snapshot_rows())))
    answer = _answer(comparison, played)
    if played.actual is None and comparison.subject.restartable:
        comparison.reset(rules)

    def is_an_order(row: Row) -> bool:
        """A view may pad itself with zeros, or have a placeholder at an impossible price."""
        price: Any = row.get("price", row.get("stop", rules.min_price))
        size: Any = row.get("qty", row.get("total", row.get("count", 0)))
        return bool(size > 0 and rules.min_price <= price <= rules.max_price)

    listed = answer.get("orders") or answer.get("levels") or []
    rows = list(filter(is_an_order, [*listed, *answer.get("waiting", ())]))
    _refuse(comparison, "Before any command was sent, it held", rows)
    return list(answer.get("bests", ()))


def refuse_trades_with_nobody(
    comparison: Comparison, played: Round, flow: Flow, rules: Rules
) -> None:
    """`flow` is all that was sent since the reset, and its last command failed in `played`. If no
    order of the other side is in it, whatever that command traded with was there already."""
    taker = flow[-1]
    if not isinstance(taker, Order) or played.divergence is None:
        return
    orders = [each for each in flow if isinstance(each, Order)]
    if any(each.side != taker.side for each in orders):
        return
    prices = set(flow.rows["price"].tolist())

    def is_with_a_stranger(row: Row) -> bool:
        """An engine that matches an order with itself, or its own side, names what we sent."""
        price, maker = row.get("price"), row.get("maker")
        is_possible = 0 < row.get("qty", 1) <= taker.qty and (
            price is None or rules.min_price <= price <= rules.max_price
        )
        is_new_id = bool(maker) and all(each.id != maker for each in orders)
        return is_possible and (is_new_id or (price is not None and price not in prices))

    events = _answer(comparison, played, played.divergence.step - played.start).get("events", ())
    trades = [row | {"side": taker.side.opposite} for row in events if row["event"] == "trade"]
    how = f"No {taker.side.opposite} had been sent, yet a {taker.side} traded with"
    _refuse(comparison, how, list(filter(is_with_a_stranger, trades)))


def require_empty_start(comparison: Comparison, rules: Rules, failed: Flow | None = None) -> None:
    """Raises `BookNotEmpty`. `failed` is a flow that has just been played, and may have left
    orders behind or met some. This costs three runs of one order, if all is well."""
    low, high = _USUAL_PRICE, _USUAL_PRICE
    if failed and len(prices := failed.rows["price"][failed.rows["has_price"]]):
        low, high = int(prices.min()), int(prices.max())
    if failed and ((failed.rows["op"] == Op.PLACE) & ~failed.rows["has_price"]).any():
        low, high = rules.min_price, rules.max_price  # a market order reaches any price
    takers = list(_takers(comparison, rules, low - 1, high + 1, failed))
    try:
        wrong = [_is_wrong_alone(comparison, taker, rules) for taker in [*takers, takers[0]]]
    except BookNotEmpty:
        if not is_library(comparison.subject):
            raise
        # It is twinbook that empties a library's book between flows, and a bug may have foiled it.
        for taker in takers:
            comparison.subject.driver.start_afresh()
            _is_wrong_alone(comparison, taker, rules)
        return
    if any(wrong) and not is_library(comparison.subject):
        _require_no_memory(comparison, takers, rules)


def _takers(
    comparison: Comparison, rules: Rules, low: int, high: int, like: Flow | None
) -> Iterator[Flow]:
    """A buy and a sell that reach any order between two prices, and that cross each other."""
    bounds = bounds_of(rules, comparison.subject.scope.limits)
    low, high = (min(max(price, bounds.min_price), bounds.max_price) for price in (low, high))
    high = min(max(high, low + 1), bounds.max_price)
    id = max(min(_UNUSUAL_ID, bounds.max_id - 1), bounds.min_id)
    symbol = like.symbols[0] if like else 0
    yield Flow.of([Order(id=id, side=Side.BUY, price=high, qty=1, symbol=symbol)])
    id = min(id + 1, bounds.max_id)
    yield Flow.of([Order(id=id, side=Side.SELL, price=low, qty=1, symbol=symbol)])


def _is_wrong_alone(comparison: Comparison, taker: Flow, rules: Rules) -> bool:
    """A crash or a hang does not count, since it would be costly to look into."""
    comparison.reset(rules)
    order, bounds = taker[0], bounds_of(rules, comparison.subject.scope.limits)
    assert isinstance(order, Order)
    for best in _refuse_listed_orders(comparison, rules, taker):
        if best["side"] != order.side and bounds.min_price <= best["price"] <= bounds.max_price:
            price = best["price"] + (1 if order.side == Side.BUY else -1)
            price = min(max(price, bounds.min_price), bounds.max_price)
            taker = Flow.of([evolve(order, price=price)])
    played = next(comparison.rounds(taker))
    refuse_trades_with_nobody(comparison, played, taker, rules)
    found = played.divergence
    return found is not None and not (found.engine_failure and found.engine_failure.is_fatal)


def _require_no_memory(comparison: Comparison, takers: list[Flow], rules: Rules) -> None:
    """What is kept may show in no view, as with a table of ids. It then shows as a flow that
    always passes in a new process, and always fails after the same others."""
    for _ in range(_REPEATS):
        comparison.subject.driver.start_afresh()
        runs = (comparison.check(taker, rules) for taker in [*takers, takers[0]])
        if next(runs) or not (found := next(filter(None, runs), None)):
            return
        if found.engine_failure and found.engine_failure.is_fatal:
            return
    comparison.subject.driver.start_afresh()
    if not comparison.check(takers[1], rules):
        raise BookNotEmpty(
            comparison,
            "the engine did not start afresh",
            "A single order that it handles correctly in a new "
            "process goes wrong after other flows, so it keeps something from them, such as their "
            "orders' ids",
        )
