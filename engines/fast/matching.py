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
    """This calls no subroutine, since saving its many arguments around a call would be slow."""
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
def _lost_at(
    store: Store, rules: RuleCodes, taker: Taker, level: LevelSlot, left: int
) -> tuple[int, int]:
    """At one level, the quantity that a taker with `left` lots loses to self-trade prevention, and
    the quantity of its owner's orders that it meets."""
    unspent, lost, own, slot = left, 0, 0, level.head
    for _ in range(level.count if guards_self_trade(rules, taker) else 0):
        maker = store.orders[slot]
        if maker.owner != taker.owner:
            unspent -= reached_before_next(store, rules, slot)
        else:
            loss = 0 if rules.self_trade == SelfTradeCode.CANCEL_MAKER else unspent
            loss = min(loss, maker.qty) if rules.self_trade == SelfTradeCode.DECREMENT else loss
            unspent, lost, own = unspent - loss, lost + loss, own + maker.qty
        if unspent <= 0:
            break
        slot = maker.behind
    return lost, own


@subroutine
def _would_trade(store: Store, rules: RuleCodes, taker: Taker) -> tuple[int, tuple[int, int]]:
    """The quantity that a sweep would trade, and its cost."""
    left, traded, cost = taker.qty, 0, (0, 0)
    level = store.lanes[taker.against].best
    while left > 0 and level != NIL and store.levels[level].key <= taker.reach:
        lost, own = _lost_at(store, rules, taker, store.levels[level], left)
        qty = min(left - lost, store.levels[level].total - own)
        cost = add_product(cost[0], cost[1], price_of(store.levels[level]), qty)
        left, traded = left - lost - qty, traded + qty
        level = level_after(store, level)
    return traded, cost


@inlined
def would_fill(store: Store, rules: RuleCodes, taker: Taker, budget: Budget) -> bool:
    """Whether a sweep would trade the whole quantity, within the budget if there is one."""
    traded, cost = _would_trade(store, rules, taker)
    if traded < taker.qty:
        return False
    has_budget, high, low = budget
    if not has_budget:
        return True
    return cost >= (high, low) if is_buy(taker.against) else cost <= (high, low)


@subroutine
def run_advanced(store: Store, rules: RuleCodes, tape: Tape, step: int, slot: int) -> None:
    """Match an order that has its terms and is in no queue, then rest or cancel what is left."""
    order, terms = store.orders[slot], store.terms[slot]
    lane = terms.lane
    taker = Taker(order.id, order.owner, order.qty, opposite(lane), terms.reach)
    may_run = order.qty <= LARGEST - store.lanes[lane].total
    if may_run and terms.has_min_qty and crosses(store, taker):
        may_run = _would_trade(store, rules, taker)[0] >= terms.min_qty
    if may_run and (not terms.is_fok or would_fill(store, rules, taker, budget_of(terms))):
        order.qty, order.traded = sweep(store, rules, tape, step, taker)
    if order.qty > 0 and may_run and terms.may_rest:
        order.is_waiting = False
        join_queue(store, slot, lane, -terms.reach)
        return
    if order.qty > 0:
        write_cancelled(tape, step, order.id, order.qty, CauseCode.UNFILLED)
    close_order(store, slot)
