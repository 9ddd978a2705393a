"""A taker against the other side of its book."""

from twinbook.engines.compiled.codes import (
    AllocationCode,
    CauseCode,
    IcebergRefillCode,
    RuleCodes,
    SelfTradeCode,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.icebergs import shown_by
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.machine import add_product
from twinbook.engines.fast.pro_rata import sweep_pro_rata
from twinbook.engines.fast.queues import close_order, join_queue, take_from
from twinbook.engines.fast.store import (
    NIL,
    AdvancedTerms,
    LevelSlot,
    Store,
    is_buy,
    opposite,
    price_of,
)
from twinbook.engines.fast.takers import (
    Taker,
    crosses,
    guards_self_trade,
    prevent_self_trade,
    trade,
    write_cancelled,
)
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape

Budget = tuple[bool, int, int]
"""Whether there is one, and its two words."""


@inlined
def budget_of(order: CommandRow | AdvancedTerms) -> Budget:
    return order.has_budget, order.budget_high, order.budget_low


@inlined
def sweep(store: Store, rules: RuleCodes, tape: Tape, step: int, taker: Taker) -> tuple[int, int]:
    """Match until the taker is done or out of reach. Gives what is left of it, and what traded."""
    if rules.allocation == AllocationCode.PRO_RATA:
        return sweep_pro_rata(store, rules, tape, step, taker)
    return _sweep_queues(store, rules, tape, step, taker)


@subroutine
def _sweep_queues(
    store: Store, rules: RuleCodes, tape: Tape, step: int, taker: Taker
) -> tuple[int, int]:
    """It calls no subroutine, or it would have to hold on to every word of its arguments."""
    left, traded = taker.qty, 0
    while left > 0 and crosses(store, taker):
        slot = store.levels[store.lanes[taker.against].best].head
        maker = store.orders[slot]
        if guards_self_trade(rules, taker) and maker.owner == taker.owner:
            from_maker, from_taker = prevent_self_trade(rules, tape, step, taker, left, maker)
        else:
            from_maker = from_taker = min(left, shown_by(store, slot))
            trade(store, rules, tape, step, taker, slot, from_taker)
            traded += from_taker
        take_from(store, slot, from_maker)
        left -= from_taker
    return left, traded


@inlined
def reached_before_next(store: Store, rules: RuleCodes, slot: int) -> int:
    """How much of a maker a taker goes through before it meets the order behind."""
    if rules.allocation == AllocationCode.PRO_RATA:
        return 0
    if rules.iceberg_refill == IcebergRefillCode.IN_PLACE:
        return store.orders[slot].qty
    return shown_by(store, slot)


@inlined
def _tradable_at(
    store: Store, rules: RuleCodes, taker: Taker, level: LevelSlot, wanted: int
) -> int:
    """How much of `wanted` would trade at one level, or -1 if the taker would lose any there."""
    found, ahead, slot = level.total, 0, level.head
    for _ in range(level.count if guards_self_trade(rules, taker) else 0):
        if store.orders[slot].owner != taker.owner:
            ahead += reached_before_next(store, rules, slot)
        elif rules.self_trade == SelfTradeCode.CANCEL_MAKER:
            found -= store.orders[slot].qty
        else:
            return -1
        if ahead >= wanted:
            break
        slot = store.orders[slot].behind
    return min(wanted, found)


@subroutine
def would_fill(store: Store, rules: RuleCodes, taker: Taker, budget: Budget) -> bool:
    """Whether a sweep would trade the whole quantity, within the budget if there is one."""
    wanted, cost = taker.qty, (0, 0)
    level = store.lanes[taker.against].best
    while wanted > 0:
        if level == NIL or store.levels[level].key > taker.reach:
            return False
        qty = _tradable_at(store, rules, taker, store.levels[level], wanted)
        if qty < 0:
            return False
        cost = add_product(cost[0], cost[1], price_of(store.levels[level]), qty)
        wanted -= qty
        level = level_after(store, level)
    has_budget, high, low = budget
    if not has_budget:
        return True
    return cost >= (high, low) if is_buy(taker.against) else cost <= (high, low)


@subroutine
def launch(store: Store, rules: RuleCodes, tape: Tape, step: int, slot: int) -> None:
    """Match an order that has its terms and is in no queue, then rest or cancel what is left."""
    order, terms = store.orders[slot], store.terms[slot]
    lane = terms.lane
    taker = Taker(order.id, order.owner, order.qty, opposite(lane), terms.reach)
    fits = order.qty <= LARGEST - store.lanes[lane].total
    if fits and (not terms.is_fok or would_fill(store, rules, taker, budget_of(terms))):
        order.qty, order.traded = sweep(store, rules, tape, step, taker)
    if order.qty > 0 and fits and terms.may_rest:
        order.is_waiting = False
        join_queue(store, slot, lane, -terms.reach)
        return
    if order.qty > 0:
        write_cancelled(tape, step, order.id, order.qty, CauseCode.UNFILLED)
    close_order(store, slot)
