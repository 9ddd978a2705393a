"""Reading a command: whether it is valid in itself, and the order that it brings."""

from twinbook.engines.compiled.codes import BUY, NO_OWNER, Op, RuleCodes, Tif
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.reference.compiled.storage import OrderRecord


@inlined
def is_in_range(command: CommandRow, rules: RuleCodes, clock: int) -> bool:
    """Whether each value of a place or an amendment is in its range."""
    if command.oversized or not (0 <= command.id <= LARGEST and 0 <= command.owner <= LARGEST):
        return False
    has_price = command.has_price or command.op == Op.REPLACE or command.op == Op.MOVE
    if has_price and not rules.min_price <= command.price <= rules.max_price:
        return False
    if command.has_reserve and not rules.min_price <= command.reserve <= rules.max_price:
        return False
    if command.has_stop and not rules.min_price <= command.stop <= rules.max_price:
        return False
    if command.has_display and not 1 <= command.display <= LARGEST:
        return False
    if command.has_min_qty and not 1 <= command.min_qty <= command.qty:
        return False
    if command.has_time and not clock < command.time <= LARGEST:
        return False
    least_qty = 1 if command.op == Op.PLACE or command.op == Op.REDUCE else 0
    return least_qty <= command.qty <= rules.max_qty


@inlined
def terms_agree(command: CommandRow) -> bool:
    """Whether the terms of a place go together."""
    is_limit = command.has_price
    if command.tif == Tif.GTC and not is_limit:
        return False
    if (command.post_only or command.has_display) and command.tif != Tif.GTC:
        return False
    if command.post_only and command.has_stop:
        return False
    if command.has_min_qty and (command.post_only or command.tif == Tif.FOK):
        return False
    if command.has_budget and (is_limit or command.tif != Tif.FOK):
        return False
    if command.has_reserve:
        return is_limit and command.side == BUY and command.reserve >= command.price
    return True


@inlined
def copy_terms(command: CommandRow, order: OrderRecord, rules: RuleCodes) -> None:
    """Fill in an order from the place that brings it."""
    worst_price = rules.max_price if command.side == BUY else rules.min_price
    order.id, order.symbol, order.side = command.id, command.symbol, command.side
    order.price = command.price if command.has_price else worst_price
    order.qty, order.tif, order.post_only = command.qty, command.tif, command.post_only
    order.owner = command.owner if command.has_owner else NO_OWNER
    order.reserve = command.reserve if command.has_reserve else LARGEST
    order.has_min_qty, order.min_qty = command.has_min_qty, command.min_qty
    order.has_budget = command.has_budget
    order.budget_high, order.budget_low = command.budget_high, command.budget_low
    order.display, order.stop, order.expires = command.display, command.stop, command.time
