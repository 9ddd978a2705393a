"""Commands as the objects that an engine is sent."""

from typing import Any

from twinbook.engines.adapters.python.requests import AdapterUnits, Amender, Target
from twinbook.engines.compiled.codes import SIDES, TIFS, Op
from twinbook.engines.model.flow import CommandRow, Flow, term_value
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Scope
from twinbook.engines.model.terms import OPTIONAL_TERMS, Unit

EXACT_IN_A_DOUBLE = 2**53 - 1

_OPS = tuple(op.name.lower() for op in Op)
_SIDES, _TIFS = tuple(map(str, SIDES)), tuple(map(str, TIFS))
_QUANTITIES = ("remaining", "total", "difference")
AMENDMENT_KEYS = {
    "cancel": ("price", "old_remaining"),
    "reduce": ("qty", "price", "old_remaining", *_QUANTITIES),
    "replace": ("price", "qty", "old_price", "old_remaining", *_QUANTITIES),
    "move": ("price", "old_price", "old_remaining", "remaining", "total"),
}
"""The keys of each amendment, beside op, id, side, owner and symbol."""


def _within(value: int, farthest: int | None) -> int:
    """Clamp to what a double holds exactly, if no number up to `farthest` can tell the change."""
    if farthest is None or farthest >= EXACT_IN_A_DOUBLE:
        return value
    return max(-EXACT_IN_A_DOUBLE, min(value, EXACT_IN_A_DOUBLE))


class RequestBuilder:
    """It lasts from one reset to the next."""

    def __init__(self, scope: Scope, units: AdapterUnits, rules: Rules) -> None:
        self._units, self._rules, limits = units, rules, scope.limits
        self._amender = Amender(units, rules, limits)
        self._max_qty = limits.max_qty
        self._farthest_price = limits.max_price and max(
            abs(limits.max_price), abs(limits.min_price or 0)
        )
        highest_cost = (self._farthest_price or 2**63) * (self._max_qty or 2**63)
        # A budget or a display is valid however large, so no limit keeps it within a double.
        self._farthest = {Unit.MONEY: highest_cost, Unit.LOTS: self._max_qty}

    def reset(self) -> dict[str, Any]:
        rules = self._rules.as_dict() | {
            "min_price": _within(self._rules.min_price, self._farthest_price),
            "max_price": _within(self._rules.max_price, self._farthest_price),
            "max_qty": _within(self._rules.max_qty, self._max_qty),
        }
        return {"op": "reset", "rules": rules}

    def place(self, row: CommandRow) -> dict[str, Any]:
        units = self._units
        request: dict[str, Any] = {"op": "place", "id": row.id, "side": _SIDES[row.side]}
        if row.has_price:
            request["price"] = units.price.value(row.price)
        request["qty"], request["tif"] = units.qty.value(row.qty), _TIFS[row.tif]
        for term in OPTIONAL_TERMS:
            if getattr(row, term.flag):
                count = _within(term_value(row, term), self._farthest.get(term.unit))
                request[term.name] = units.value(term.unit, count)
        return request

    def amend(self, flow: Flow, row: CommandRow, target: Target, id: Any) -> dict[str, Any]:
        op = _OPS[row.op]
        terms = self._amender.terms(flow, row, target)
        request = {"op": op, "id": id, "side": _SIDES[target.side]}
        for key in AMENDMENT_KEYS[op]:
            request[key] = getattr(terms, key)
        if row.has_owner:
            request["owner"] = row.owner
        return request
