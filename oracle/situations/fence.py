"""What a command must stay inside: an engine's limits, and the situations to keep out of."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.errors import InputError
from twinbook.engines.flow import CommandRow
from twinbook.engines.rules import LARGEST, Rules
from twinbook.engines.scope import Limits
from twinbook.oracle.situations.facts import RULED_OUT_BY, Fact


class Bounds(NamedTuple):
    """The ranges that both the rules and the limits allow."""

    min_id: int
    max_id: int
    min_price: int
    max_price: int
    max_qty: int
    max_resting: int


def bounds_of(rules: Rules, limits: Limits) -> Bounds:
    widest = Bounds(0, LARGEST, rules.min_price, rules.max_price, rules.max_qty, LARGEST)
    ranges = {
        name: (max if name.startswith("min") else min)(value, getattr(widest, name))
        for name, value in limits.ranges().items()
    }
    bounds = widest._replace(**ranges)
    if bounds.min_price > bounds.max_price:
        raise InputError("no price is inside both the rules' range and the engine's limits")
    return bounds


def shunned_by(limits: Limits, also: Iterable[int] = ()) -> NDArray[np.int64]:
    """Sets of facts, each of which no command may have all of."""
    ruled_out = [facts for name in sorted(limits.without) for facts in RULED_OUT_BY[name]]
    return np.array([*ruled_out, *also], np.int64)


@inlined
def is_shunned(shunned: NDArray[np.int64], facts: int) -> bool:
    found = False
    for index in range(len(shunned)):
        found |= facts & shunned[index] == shunned[index]
    return found


@inlined
def is_within(bounds: Bounds, command: CommandRow, facts: int, resting: int) -> bool:
    """An invalid command is out of range on purpose, and is ruled out by name or not at all."""
    if command.op == Op.CLEAR or facts & Fact.INVALID.value:
        return True
    adds_an_order = (
        command.op == Op.PLACE and facts & (Fact.NEW_LEVEL.value | Fact.JOINS_QUEUE.value) != 0
    )
    return (
        bounds.min_id <= command.id <= bounds.max_id
        and (not command.has_price or bounds.min_price <= command.price <= bounds.max_price)
        and (not command.has_reserve or command.reserve <= bounds.max_price)
        and command.qty <= bounds.max_qty
        and not (adds_an_order and resting >= bounds.max_resting)
    )
