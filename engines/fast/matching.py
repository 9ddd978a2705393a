"""A taker against the other side of its book."""

from typing import NamedTuple

from twinbook.engines.compiled.codes import (
    NO_OWNER,
    CauseCode,
    EventKind,
    RuleCodes,
    SelfTradeCode,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.machine import add_product
from twinbook.engines.fast.queues import note_traded, take_from
from twinbook.engines.fast.store import NIL, Store, is_buy, price_of
from twinbook.engines.flow import CommandRow
from twinbook.engines.transcript import Tape, write_event


class Taker(NamedTuple):
    id: int
    owner: int
    qty: int
    against: int  # the makers' lane
    reach: int  # the worst rank in that lane that it will trade at


@inlined
def write_cancelled(tape: Tape, step: int, id: int, qty: int, cause: int) -> None:
    write_event(tape, step, EventKind.CANCELLED, cause, id, 0, 0, qty)


@inlined
def _within_reach(store: Store, level: int, taker: Taker) -> bool:
    return level != NIL and store.levels[level].key <= taker.reach


@inlined
def crosses(store: Store, taker: Taker) -> bool:
    lane = store.lanes[taker.against]
    return lane.best != NIL and lane.best_rank <= taker.reach


@inlined
def _guards_self_trade(rules: RuleCodes, taker: Taker) -> bool:
    return rules.self_trade != SelfTradeCode.ALLOW and taker.owner != NO_OWNER


@inlined
def _self_trade_losses(rules: RuleCodes, maker_qty: int, taker_qty: int) -> tuple[int, int]:
    """What the maker and the taker lose when they have one owner."""
    if rules.self_trade == SelfTradeCode.DECREMENT:
        return min(maker_qty, taker_qty), min(maker_qty, taker_qty)
    return (
        0 if rules.self_trade == SelfTradeCode.CANCEL_TAKER else maker_qty,
        0 if rules.self_trade == SelfTradeCode.CANCEL_MAKER else taker_qty,
    )


@subroutine
def sweep(store: Store, rules: RuleCodes, tape: Tape, step: int, taker: Taker) -> tuple[int, int]:
    """Match until the taker is done or out of reach. Gives what is left of it, and what traded."""
    left, traded = taker.qty, 0
    while left > 0 and crosses(store, taker):
        level = store.levels[store.lanes[taker.against].best]
        maker = store.orders[level.head]
        if _guards_self_trade(rules, taker) and maker.owner == taker.owner:
            from_maker, from_taker = _self_trade_losses(rules, maker.qty, left)
            if from_maker > 0:
                write_cancelled(tape, step, maker.id, from_maker, CauseCode.SELF_TRADE)
            if from_taker > 0:
                write_cancelled(tape, step, taker.id, from_taker, CauseCode.SELF_TRADE)
        else:
            from_maker = from_taker = qty = min(left, maker.qty)
            price = price_of(level)
            write_event(tape, step, EventKind.TRADE, CauseCode.NONE, taker.id, maker.id, price, qty)
            note_traded(maker, qty)
            traded += qty
        take_from(store, level.head, from_maker)
        left -= from_taker
    return left, traded


@inlined
def _tradable_at(store: Store, rules: RuleCodes, taker: Taker, level: int, wanted: int) -> int:
    """How much of `wanted` would trade at one level, or -1 if the taker would lose any there."""
    if not _guards_self_trade(rules, taker):
        return min(wanted, store.levels[level].total)
    found, slot = 0, store.levels[level].head
    for _ in range(store.levels[level].count):
        maker = store.orders[slot]
        if maker.owner != taker.owner:
            found += maker.qty
        elif rules.self_trade != SelfTradeCode.CANCEL_MAKER:
            return -1
        if found >= wanted:
            return wanted
        slot = maker.behind
    return found


@subroutine
def would_fill(store: Store, rules: RuleCodes, taker: Taker, command: CommandRow) -> bool:
    """Whether a sweep would trade the whole quantity, within the budget if there is one."""
    wanted, cost = taker.qty, (0, 0)
    level = store.lanes[taker.against].best
    while wanted > 0:
        if not _within_reach(store, level, taker):
            return False
        qty = _tradable_at(store, rules, taker, level, wanted)
        if qty < 0:
            return False
        cost = add_product(cost[0], cost[1], price_of(store.levels[level]), qty)
        wanted -= qty
        level = level_after(store, level)
    if not command.has_budget:
        return True
    budget = (command.budget_high, command.budget_low)
    return cost >= budget if is_buy(taker.against) else cost <= budget
