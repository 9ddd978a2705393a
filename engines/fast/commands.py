"""Each command of the rulebook: its checks in the rulebook's order, then its effect."""

from twinbook.engines.compiled.codes import (
    BUY,
    NO_OWNER,
    CauseCode,
    DuplicateIdCode,
    Op,
    OverReduceCode,
    ReasonCode,
    ReplacePriorityCode,
    ReplaceQtyCode,
    ReplaceToZeroCode,
    RuleCodes,
    Tif,
)
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.fast.advanced_orders import is_advanced, place_advanced
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.clearing import cancel_many
from twinbook.engines.fast.icebergs import show_fresh_part, shown_by
from twinbook.engines.fast.ladder import slide_level
from twinbook.engines.fast.machine import unlikely
from twinbook.engines.fast.matching import budget_of, sweep, would_fill
from twinbook.engines.fast.queues import (
    close_order,
    join_queue,
    leave_queue,
    note_traded,
    open_order,
    resize_in_place,
    take_from,
)
from twinbook.engines.fast.stops import fire_stops
from twinbook.engines.fast.store import NIL, Store, lane_of, opposite, rank_of
from twinbook.engines.fast.takers import Taker, crosses, taker_of, write_cancelled
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape


@inlined
def _is_price(rules: RuleCodes, price: int) -> bool:
    return rules.min_price <= price <= rules.max_price


@inlined
def _is_valid_place(rules: RuleCodes, command: CommandRow) -> bool:
    if unlikely(not 1 <= command.qty <= rules.max_qty):
        return False
    if unlikely(command.post_only) and command.tif != Tif.GTC:
        return False
    if unlikely(not command.has_price):
        if command.has_budget and command.tif != Tif.FOK:
            return False
        return command.tif != Tif.GTC and not command.has_reserve
    if command.has_reserve and not (
        command.side == BUY and command.price <= command.reserve <= rules.max_price
    ):
        return False
    return _is_price(rules, command.price) and not command.has_budget


@inlined
def _is_valid_amendment(rules: RuleCodes, command: CommandRow) -> bool:
    if command.op >= Op.REPLACE:
        has_valid_qty = command.op == Op.MOVE or 0 <= command.qty <= rules.max_qty
        return has_valid_qty and _is_price(rules, command.price)
    return command.op == Op.CANCEL or 1 <= command.qty <= rules.max_qty


@inlined
def is_well_formed(rules: RuleCodes, command: CommandRow) -> bool:
    """Whether a command passes the checks that do not depend on the book."""
    if unlikely(command.oversized != 0) or unlikely(command.id | command.owner < 0):
        return False
    if command.op == Op.PLACE:
        return _is_valid_place(rules, command)
    return _is_valid_amendment(rules, command)


@inlined
def _place(store: Store, rules: RuleCodes, tape: Tape, step: int, command: CommandRow) -> int:
    lane, taker = lane_of(command.symbol, command.side), taker_of(command)
    if unlikely(command.qty > LARGEST - store.lanes[lane].total):
        return ReasonCode.INVALID
    duplicate = find_order(store, command.symbol, command.id) != NIL
    if unlikely(duplicate) and rules.duplicate_id == DuplicateIdCode.REJECT:
        return ReasonCode.DUPLICATE_ID
    left, traded = command.qty, 0
    if unlikely(crosses(store, taker)):
        if command.post_only:
            return ReasonCode.WOULD_CROSS
        if command.tif != Tif.FOK or would_fill(store, rules, taker, budget_of(command)):
            left, traded = sweep(store, rules, tape, step, taker)
    if left == 0:
        return ReasonCode.ACCEPTED
    if duplicate or command.tif != Tif.GTC:
        write_cancelled(tape, step, command.id, left, CauseCode.UNFILLED)
        return ReasonCode.ACCEPTED
    join_queue(store, open_order(store, command, taker.owner, left, traded), lane, -taker.reach)
    return ReasonCode.ACCEPTED


@inlined
def _withdraw(store: Store, tape: Tape, step: int, slot: int, qty: int, cause: int) -> int:
    write_cancelled(tape, step, store.orders[slot].id, qty, cause)
    take_from(store, slot, qty)
    return ReasonCode.ACCEPTED


@inlined
def _keeps_place(rules: RuleCodes, old_qty: int, new_qty: int) -> bool:
    """Whether a replace at the same price leaves the order where it is in the queue."""
    if rules.replace_priority == ReplacePriorityCode.KEEP_ON_DECREASE:
        return new_qty <= old_qty
    return rules.replace_priority == ReplacePriorityCode.KEEP_AT_SAME_PRICE


@inlined
def _reprice(
    store: Store, rules: RuleCodes, tape: Tape, step: int, slot: int, price: int, qty: int
) -> int:
    order = store.orders[slot]
    level = store.levels[order.level]
    lane = level.lane
    if qty - order.qty > LARGEST - store.lanes[lane].total:
        return ReasonCode.INVALID
    if price > order.reserve:
        return ReasonCode.OVER_RESERVE
    rank = rank_of(lane, price)
    if _keeps_place(rules, order.qty, qty) and rank == level.key:
        if order.is_iceberg:
            store.terms[slot].part = shown_by(store, slot)
        resize_in_place(store, slot, qty)
        return ReasonCode.ACCEPTED
    taker = Taker(order.id, order.owner, qty, opposite(lane), -rank)
    takes = crosses(store, taker)
    if takes and order.post_only:
        return ReasonCode.WOULD_CROSS
    if order.is_iceberg:
        show_fresh_part(store, slot)
    if takes:
        qty, traded = sweep(store, rules, tape, step, taker)
        note_traded(order, traded)
    elif level.count == 1 and slide_level(store, order.level, rank):
        resize_in_place(store, slot, qty)
        return ReasonCode.ACCEPTED
    leave_queue(store, slot)
    if qty == 0:
        close_order(store, slot)
    else:
        order.qty = qty
        join_queue(store, slot, lane, rank)
    return ReasonCode.ACCEPTED


@inlined
def _amend(store: Store, rules: RuleCodes, tape: Tape, step: int, command: CommandRow) -> int:
    slot = find_order(store, command.symbol, command.id)
    if unlikely(slot == NIL):
        return ReasonCode.UNKNOWN_ORDER
    order = store.orders[slot]
    if command.has_owner and order.owner != NO_OWNER and order.owner != command.owner:
        return ReasonCode.UNKNOWN_ORDER
    remainder = order.qty
    if command.op == Op.REPLACE:
        is_total = rules.replace_qty == ReplaceQtyCode.TOTAL
        remainder = command.qty - order.traded if is_total else command.qty
    if command.op == Op.CANCEL:
        qty, cause = order.qty, CauseCode.CANCEL
    elif command.op == Op.REDUCE:
        if rules.over_reduce == OverReduceCode.REJECT and command.qty > order.qty:
            return ReasonCode.INVALID
        qty, cause = min(command.qty, order.qty), CauseCode.REDUCE
    elif order.is_waiting:
        return ReasonCode.INVALID
    elif remainder > 0:
        return _reprice(store, rules, tape, step, slot, command.price, remainder)
    elif rules.replace_to_zero == ReplaceToZeroCode.REJECT:
        return ReasonCode.INVALID
    else:
        qty, cause = order.qty, CauseCode.REPLACE
    return _withdraw(store, tape, step, slot, qty, cause)


@inlined
def _clear_or_expire(store: Store, tape: Tape, step: int, command: CommandRow) -> int:
    by_clock = command.op == Op.CLOCK
    if by_clock:
        if command.oversized or command.time < store.counters[0].now:
            return ReasonCode.INVALID
        store.counters[0].now = command.time
    cancel_many(store, tape, step, command.symbol, by_clock)
    return ReasonCode.ACCEPTED


@inlined
def execute(store: Store, rules: RuleCodes, tape: Tape, step: int, command: CommandRow) -> int:
    """Run one command and give its ReasonCode. The store and the tape must have room."""
    if unlikely(command.op >= Op.CLEAR):
        is_snapshot = command.op == Op.SNAPSHOT
        return ReasonCode.ACCEPTED if is_snapshot else _clear_or_expire(store, tape, step, command)
    if unlikely(not is_well_formed(rules, command)):
        return ReasonCode.INVALID
    first_event = tape.used[0].events
    if command.op != Op.PLACE:
        reason = _amend(store, rules, tape, step, command)
    elif unlikely(is_advanced(command)):
        reason = place_advanced(store, rules, tape, step, command)
    else:
        reason = _place(store, rules, tape, step, command)
    if unlikely(store.counters[0].has_had_terms) and tape.used[0].events > first_event:
        fire_stops(store, rules, tape, step, command.symbol, first_event)
    return reason
