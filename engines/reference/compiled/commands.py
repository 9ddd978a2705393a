"""The rulebook's commands. One that is rejected changes nothing."""

from twinbook.engines.compiled.codes import (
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
    StopOnEntryCode,
    StopPriorityCode,
    Tif,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.errors import EVENTS_TO_SPARE
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape
from twinbook.engines.reference.compiled.checks import copy_terms, is_in_range, terms_agree
from twinbook.engines.reference.compiled.matching import cancel, crosses, makers_of, withdraw
from twinbook.engines.reference.compiled.stops import is_reached, match_with_stops, sort_queue
from twinbook.engines.reference.compiled.storage import (
    LANES,
    NOWHERE,
    Arena,
    allocate,
    find,
    insert,
    lane_of,
    order_at,
    release,
    remove,
)


@inlined
def most_events(orders: int) -> int:
    """Icebergs and pro rata aside, a command causes at most two events an order, and one more."""
    return 2 * orders + 1


@inlined
def execute(
    arena: Arena, tape: Tape, rules: RuleCodes, command: CommandRow, orders: int
) -> ReasonCode:
    """Run a command on a symbol that has this many orders, and write its events."""
    counters = arena.counters[0]
    if command.op == Op.SNAPSHOT:
        return ReasonCode.ACCEPTED
    if command.op == Op.CLEAR:
        _cancel_all(arena, tape, command.symbol, command.symbol + 1, CauseCode.CLEAR)
        return ReasonCode.ACCEPTED
    if command.op == Op.CLOCK:
        if command.oversized or command.time < counters.clock:
            return ReasonCode.INVALID
        counters.clock = command.time
        _cancel_all(arena, tape, 0, counters.symbols, CauseCode.EXPIRED)
        return ReasonCode.ACCEPTED
    if not is_in_range(command, rules, counters.clock):
        return ReasonCode.INVALID
    # A place or a replace that has to match leaves its order's slot here.
    arena.queue[0], index = NOWHERE, find(arena, command.symbol, command.id)
    if command.op == Op.PLACE:
        reason = _place(arena, tape, rules, command, index != NOWHERE)
    else:
        reason = _amend(arena, tape, rules, command, index)
    if arena.queue[0] != NOWHERE:
        event_limit = tape.used[0].events + most_events(orders) + EVENTS_TO_SPARE
        match_with_stops(arena, tape, rules, arena.queue[0], event_limit)
    return reason


@inlined
def _place(
    arena: Arena, tape: Tape, rules: RuleCodes, command: CommandRow, is_duplicate: bool
) -> ReasonCode:
    """Send a new order to match, or leave it to wait if it is a stop that does not fire at once."""
    symbol, side = arena.symbols[command.symbol], command.side
    overflows = command.qty > LARGEST - arena.lanes[LANES * command.symbol + side].total
    if not terms_agree(command) or (overflows and not command.has_stop):
        return ReasonCode.INVALID
    may_fire = command.has_stop and symbol.has_traded != 0
    is_triggered = may_fire and is_reached(side, command.stop, symbol.last_trade)
    if is_triggered and rules.stop_on_entry == StopOnEntryCode.REJECT:
        return ReasonCode.INVALID
    if is_duplicate and rules.duplicate_id == DuplicateIdCode.REJECT:
        return ReasonCode.DUPLICATE_ID
    makers = makers_of(arena, command.symbol, side)
    if command.post_only and crosses(arena, makers, command.price):
        return ReasonCode.WOULD_CROSS

    slot = allocate(arena)
    order = arena.orders[slot]
    copy_terms(command, order, rules)
    order.traded, order.placement = 0, arena.counters[0].commands
    fires = is_triggered and rules.stop_on_entry == StopOnEntryCode.FIRE
    order.is_waiting = command.has_stop and not fires
    if is_duplicate and order.tif == Tif.GTC:
        order.tif = Tif.IOC.value
    if not order.is_waiting:
        arena.queue[0] = slot
    elif is_duplicate:
        cancel(arena, tape, order, order.qty, CauseCode.UNFILLED)
        release(arena, slot)
    else:
        insert(arena, slot)
    return ReasonCode.ACCEPTED


@inlined
def _amend(
    arena: Arena, tape: Tape, rules: RuleCodes, command: CommandRow, index: int
) -> ReasonCode:
    """Cancel, reduce, replace or move the order at `index`."""
    if index == NOWHERE:
        return ReasonCode.UNKNOWN_ORDER
    order = order_at(arena, index)
    if command.has_owner and order.owner != NO_OWNER and order.owner != command.owner:
        return ReasonCode.UNKNOWN_ORDER
    if command.op == Op.CANCEL:
        withdraw(arena, tape, index, order.qty, CauseCode.CANCEL)
    elif command.op == Op.REDUCE:
        if command.qty > order.qty and rules.over_reduce == OverReduceCode.REJECT:
            return ReasonCode.INVALID
        withdraw(arena, tape, index, min(command.qty, order.qty), CauseCode.REDUCE)
    else:
        return _replace(arena, tape, rules, command, index)
    return ReasonCode.ACCEPTED


@inlined
def _replace(
    arena: Arena, tape: Tape, rules: RuleCodes, command: CommandRow, index: int
) -> ReasonCode:
    """Give a resting order a new price and, unless this is a move, a new quantity."""
    order = order_at(arena, index)
    lane, makers = lane_of(arena, order), makers_of(arena, order.symbol, order.side)
    if command.op == Op.MOVE:
        remainder = order.qty
    elif rules.replace_qty == ReplaceQtyCode.TOTAL:
        remainder = command.qty - order.traded
    else:
        remainder = command.qty

    if order.is_waiting or (remainder <= 0 and rules.replace_to_zero == ReplaceToZeroCode.REJECT):
        return ReasonCode.INVALID
    if remainder <= 0:
        withdraw(arena, tape, index, order.qty, CauseCode.REPLACE)
        return ReasonCode.ACCEPTED
    if remainder > LARGEST - (lane.total - order.qty):
        return ReasonCode.INVALID
    if command.price > order.reserve:
        return ReasonCode.OVER_RESERVE
    if order.post_only and crosses(arena, makers, command.price):
        return ReasonCode.WOULD_CROSS

    priority = rules.replace_priority
    if command.price == order.price and (
        priority == ReplacePriorityCode.KEEP_AT_SAME_PRICE
        or (priority == ReplacePriorityCode.KEEP_ON_DECREASE and remainder <= order.qty)
    ):
        lane.total += remainder - order.qty
        order.shown = min(order.shown, remainder) if order.display else remainder
    else:
        arena.queue[0] = remove(arena, index)
    order.price, order.qty = command.price, remainder
    return ReasonCode.ACCEPTED


@subroutine
def _cancel_all(arena: Arena, tape: Tape, first: int, end: int, cause: CauseCode) -> None:
    """Clear the symbols from `first` to `end`, or expire their orders, in order of placement."""
    clock, count = arena.counters[0].clock, 0
    for number in range(LANES * first, LANES * end):
        lane = arena.lanes[number]
        for index in range(lane.end - 1, lane.start - 1, -1):
            if cause == CauseCode.CLEAR or 0 < order_at(arena, index).expires <= clock:
                arena.queue[count] = remove(arena, index)
                count += 1
    sort_queue(arena, 0, count, StopPriorityCode.PLACEMENT, False)
    for slot in arena.queue[:count]:
        cancel(arena, tape, arena.orders[slot], arena.orders[slot].qty, cause)
        release(arena, slot)
