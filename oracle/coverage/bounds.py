"""What a command must stay inside: an engine's limits, and the situations to keep out of."""

import functools
from typing import Any, NamedTuple

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.unrolling import for_each
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.terms import PLACE_TERMS, TERMS, Unit
from twinbook.oracle.coverage.features import RULED_OUT_BY, Bit, FeatureSet, has, packed

_EXACT_IN_A_DOUBLE = 2**53 - 1


class OutsideLimits(InputError):
    """Under these rules, the engine can be sent no order at all."""


class Bounds(NamedTuple):
    """The ranges that both the rules and the limits allow."""

    min_id: int
    max_id: int
    min_price: int
    max_price: int
    max_qty: int
    max_resting: int
    # The limits alone: how far from zero even a value that is invalid on purpose may be.
    farthest_price: int
    farthest_qty: int
    max_time: int
    latest_time: int  # of the times that twinbook makes up itself


def latest_time(limits: Limits) -> int:
    """An engine that takes only ids which fit in a double may be keeping times in one too."""
    has_wide_ids = (limits.max_id or LARGEST) > _EXACT_IN_A_DOUBLE + 1
    return limits.max_time or (LARGEST if has_wide_ids else _EXACT_IN_A_DOUBLE)


def bounds_of(rules: Rules, limits: Limits) -> Bounds:
    farthest_price = max(abs(limits.max_price or LARGEST), abs(limits.min_price or 0))
    farthest = farthest_price, limits.max_qty or LARGEST
    of_rules = rules.min_price, rules.max_price, rules.max_qty
    widest = Bounds(0, LARGEST, *of_rules, LARGEST, *farthest, LARGEST, latest_time(limits))
    ranges = {
        name: (max if name.startswith("min") else min)(value, getattr(widest, name))
        for name, value in limits.ranges().items()
    }
    bounds = widest._replace(**ranges)
    if bounds.min_price > bounds.max_price:
        raise OutsideLimits("no price is inside both the rules' range and the engine's limits")
    return bounds


def ruled_out_by(limits: Limits) -> list[int]:
    """Sets of features. A command is ruled out if it has every feature of one set."""
    return [features for name in sorted(limits.without) for features in RULED_OUT_BY[name]]


@functools.lru_cache(maxsize=256)
def avoided_by(limits: Limits, *also: int) -> Any:
    """The sets that the limits rule out, and those in `also`, packed for compiled code."""
    return packed([*ruled_out_by(limits), *also])


_PRICES = [term for term in TERMS if term.unit is Unit.TICKS]
_LOTS = [term for term in PLACE_TERMS if term.unit is Unit.LOTS]
_BEYOND = "found |= abs(command.{term.column}) > farthest"
_has_price_beyond = for_each(_PRICES, "command, farthest", _BEYOND)
_has_lots_beyond = for_each(_LOTS, "command, farthest", _BEYOND)
_has_price_outside = for_each(
    _PRICES,
    "command, low, high",
    "found |= command.{term.flag} and not low <= command.{term.column} <= high",
)


@inlined
def is_within(bounds: Bounds, command: CommandRow, features: FeatureSet, resting: int) -> bool:
    if abs(command.time) > bounds.max_time or _has_lots_beyond(command, bounds.farthest_qty):
        return False
    if command.oversized and bounds.max_time < LARGEST and command.has_time:
        return False
    if command.op >= Op.CLEAR:
        return not command.oversized or bounds.latest_time == LARGEST
    if has(features, Bit.INVALID):
        is_unlimited = bounds.farthest_price == bounds.farthest_qty == LARGEST
        fits = not _has_price_beyond(command, bounds.farthest_price)
        fits &= abs(command.qty) <= bounds.farthest_qty and (is_unlimited or not command.oversized)
        return fits and max(abs(command.id), abs(command.owner)) <= bounds.max_id
    stays = has(features, Bit.NEW_LEVEL) | has(features, Bit.JOINS_QUEUE) | has(features, Bit.STOP)
    adds_an_order = command.op == Op.PLACE and stays
    return (
        bounds.min_id <= command.id <= bounds.max_id
        and not _has_price_outside(command, bounds.min_price, bounds.max_price)
        and command.qty <= bounds.max_qty
        and command.owner <= bounds.max_id
        and not (adds_an_order and resting >= bounds.max_resting)
    )
