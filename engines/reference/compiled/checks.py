"""Reading a command: whether it is valid in itself, and the order that it brings."""

from twinbook.engines.compiled.codes import BUY, NO_OWNER, SELL, Op, RuleCodes, Tif
from twinbook.engines.compiled.jit import jitable
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.reference.compiled.tuples import LiveOrder


@jitable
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
    if command.has_time and not clock < command.time <= LARGEST:
        return False
    least_qty = 1 if command.op == Op.PLACE or command.op == Op.REDUCE else 0
    return least_qty <= command.qty <= rules.max_qty


@jitable
def can_set_clock(command: CommandRow, clock: int) -> bool:
    return not command.oversized and clock <= command.time <= LARGEST


@jitable
def terms_agree(command: CommandRow) -> bool:
    """Whether the terms of a place go together."""
    is_limit = command.has_price
    if command.tif == Tif.GTC and not is_limit:
        return False
    if (command.post_only or command.has_display) and command.tif != Tif.GTC:
        return False
    if command.post_only and command.has_stop:
        return False
    if command.has_budget and (is_limit or command.tif != Tif.FOK):
        return False
    if command.has_reserve:
        return is_limit and command.side == BUY and command.reserve >= command.price
    return True


@jitable
def new_order(command: CommandRow, rules: RuleCodes, now: int) -> LiveOrder:
    """The order that a place brings. A market order's limit is the worst price there is."""
    side = BUY if command.side == BUY else SELL
    worst_price = rules.max_price if side == BUY else rules.min_price
    # numba cannot take a conditional among this many keywords.
    price = command.price if command.has_price else worst_price
    owner = command.owner if command.has_owner else NO_OWNER
    reserve = command.reserve if command.has_reserve else LARGEST
    return LiveOrder(
        id=command.id,
        side=side,
        price=price,
        qty=command.qty,
        owner=owner,
        reserve=reserve,
        post_only=command.post_only,
        tif=command.tif + 0,  # widened to 64 bits, like the other fields
        has_budget=command.has_budget,
        budget_high=command.budget_high,
        budget_low=command.budget_low,
        display=command.display,
        stop=command.stop,
        expires=command.time,
        hidden=0,
        filled=0,
        placed=now,
        queued=0,
    )
