"""One call to an adapter. Each public attribute is a parameter that a method may name."""

from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from twinbook.engines.adapters.answers import UnitSize
from twinbook.engines.compiled.codes import BUY, SIDES, TIFS, Op
from twinbook.engines.model.commands import Order, Side, Symbol, TimeInForce
from twinbook.engines.model.flow import CommandRow, Flow, term_value
from twinbook.engines.model.rules import ReplaceQty, Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.terms import PLACE_TERMS, TERMS, Term, Unit


class Target(NamedTuple):
    """A `TargetRow` in plain Python."""

    remaining: int
    traded: int
    price: int
    side: int
    known: bool


class AdapterUnits:
    def __init__(self, tick_size: Any, lot_size: Any) -> None:
        self.price, self.qty = UnitSize("price", tick_size), UnitSize("quantity", lot_size)
        self.are_plain = self.price.is_plain and self.qty.is_plain
        money = UnitSize("budget", _product(tick_size, lot_size))
        self._sizes = {Unit.TICKS: self.price, Unit.LOTS: self.qty, Unit.MONEY: money}

    def value(self, unit: Unit, count: int | None) -> Any:
        """A term's value as the engine writes it."""
        return count if count is None or unit not in self._sizes else self._sizes[unit].value(count)


def _product(tick: Any, lot: Any) -> Any:
    if isinstance(tick, int) and isinstance(lot, int):
        return tick * lot
    exact = Fraction(str(tick)) * Fraction(str(lot))
    if isinstance(tick, float) or isinstance(lot, float):
        return float(exact)
    if isinstance(tick, Fraction) or isinstance(lot, Fraction):
        return exact
    decimal = Decimal(tick) * Decimal(lot)
    return str(decimal) if isinstance(tick, str) else decimal


class ViewRequest:
    """What a view may name. Only `find_order` has an `id`."""

    __slots__ = ("id", "is_buy", "side", "symbol")

    def __init__(self, side: int, symbol: Symbol, id: Any = None) -> None:
        self.side, self.is_buy, self.symbol, self.id = SIDES[side], side == BUY, symbol, id


class ClockRequest(NamedTuple):
    """What `set_clock` may name."""

    time: int


class _Request:
    __slots__ = ("_flow", "_row", "_side", "_units", "id")

    def __init__(self, flow: Flow, row: CommandRow, units: AdapterUnits) -> None:
        self._flow, self._row, self._units = flow, row, units
        self._side = row.side
        self.id: Any = row.id

    @property
    def side(self) -> Side:
        return SIDES[self._side]

    @property
    def is_buy(self) -> bool:
        return self._side == BUY

    @property
    def symbol(self) -> Symbol:
        return self._flow.symbols[self._row.symbol]

    @property
    def owner(self) -> int | None:
        return self._row.owner if self._row.has_owner else None

    @property
    def qty(self) -> Any:
        return self._units.qty.value(self._row.qty)


class PlaceRequest(_Request):
    __slots__ = ()

    @property
    def order(self) -> Order:
        order: Order = self._flow.unpack(self._row)
        return order

    @property
    def price(self) -> Any:
        return self._units.price.value(self._row.price) if self._row.has_price else None

    @property
    def tif(self) -> TimeInForce:
        return TIFS[self._row.tif]


def _parameter(term: Term) -> property:
    return property(lambda request: request._units.value(term.unit, term_value(request._row, term)))


for _term in PLACE_TERMS:
    setattr(PlaceRequest, _term.name, _parameter(_term))


class AmendRequest(_Request):
    __slots__ = ("_qty_is_total", "_target")

    def __init__(
        self, flow: Flow, row: CommandRow, units: AdapterUnits, target: Target, qty_is_total: bool
    ) -> None:
        super().__init__(flow, row, units)
        self._target, self._qty_is_total = target, qty_is_total
        self._side = target.side

    @property
    def old_price(self) -> Any:
        return self._units.price.value(self._target.price)

    @property
    def price(self) -> Any:
        reprices = self._row.op in (Op.REPLACE, Op.MOVE)
        return self._units.price.value(self._row.price) if reprices else self.old_price

    @property
    def old_remaining(self) -> Any:
        return self._units.qty.value(self._target.remaining)

    @property
    def remaining(self) -> Any:
        # A negative quantity in the command itself is passed on, for the engine to refuse.
        return self._units.qty.value(max(self._asked_for(), min(self._row.qty, 0)))

    @property
    def total(self) -> Any:
        return self._units.qty.value(self._asked_for() + self._target.traded)

    @property
    def difference(self) -> Any:
        return self._units.qty.value(self._asked_for() - self._target.remaining)

    def _asked_for(self) -> int:
        """The new remainder, which is below zero if more is taken than there is."""
        row, target = self._row, self._target
        if row.op == Op.REPLACE:
            return row.qty - target.traded if self._qty_is_total else row.qty
        return target.remaining - row.qty


class Amender:
    """Works out the terms of amendments. It lasts from one reset to the next."""

    def __init__(self, units: AdapterUnits, rules: Rules, limits: Limits) -> None:
        self._units, self._qty_is_total = units, rules.replace_qty == ReplaceQty.TOTAL
        lowest = limits.min_price
        self._any_price = max(rules.min_price, rules.min_price if lowest is None else lowest)

    def terms(self, flow: Flow, row: CommandRow, target: Target) -> AmendRequest:
        if target.remaining == 0:
            # Send valid values, so that the only reason to reject is that there is no such order.
            remaining = 1 + (max(row.qty, 0) if row.op == Op.REDUCE else 0)
            target = Target(remaining, 0, target.price or self._any_price, target.side, False)
        return AmendRequest(flow, row, self._units, target, self._qty_is_total)


SIDE_VIEWS = ("orders", "waiting_stops", "levels", "best_price", "side_total")
_SIDE = ("side", "is_buy", "symbol")
_TARGET = ("id", "price", "old_remaining", "owner", *_SIDE)
_QUANTITIES = ("remaining", "total", "difference")

PARAMETERS = {
    "__init__": ("rules", "symbol"),
    "add_order": ("order", *(term.name for term in TERMS), "side", "is_buy", "tif"),
    "cancel_order": _TARGET,
    "reduce_order": (*_TARGET, "qty", *_QUANTITIES),
    "replace_order": (*_TARGET, "old_price", "qty", *_QUANTITIES),
    "move_order": (*_TARGET, "old_price", "remaining", "total"),
    "clear": ("symbol",),
    "set_clock": ("time",),
    **dict.fromkeys(SIDE_VIEWS, _SIDE),
    "find_order": ("id", *_SIDE),
}
"""The parameters that each method may have."""

NEEDS: dict[str, list[tuple[str, ...]]] = {
    "add_order": [("order", "side", "is_buy"), ("order", "price"), ("order", "qty")],
    "cancel_order": [("id",)],
    "reduce_order": [("id",), ("qty", *_QUANTITIES)],
    "replace_order": [("id",), ("price",), ("qty", *_QUANTITIES)],
    "move_order": [("id",), ("price",)],
    "set_clock": [("time",)],
    **{view: [("side", "is_buy")] for view in SIDE_VIEWS},
    "find_order": [("id",)],
}
"""Each method must have at least one parameter from each of its groups."""
