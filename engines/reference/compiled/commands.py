"""The rulebook's commands as code, too simple to be wrong.

Called from Python, these are ordinary functions on unbounded integers. Called from a kernel, they
and all that they call are compiled for 64 bits, so no sum may pass LARGEST.
"""

from twinbook.engines.compiled.codes import (
    NO_OWNER,
    CauseCode,
    DuplicateIdCode,
    EventKind,
    Op,
    OverReduceCode,
    ReasonCode,
    ReplacePriorityCode,
    ReplaceQtyCode,
    ReplaceToZeroCode,
    RuleCodes,
    StopOnEntryCode,
    Tif,
)
from twinbook.engines.compiled.jit import jitable
from twinbook.engines.errors import EVENTS_TO_SPARE
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.reference.compiled.checks import is_in_range, new_order, terms_agree
from twinbook.engines.reference.compiled.decorators import large_jitable
from twinbook.engines.reference.compiled.matching import enter
from twinbook.engines.reference.compiled.orders import (
    NOWHERE,
    cancelled,
    find,
    next_maker,
    put_back,
    remove,
    showing,
    shown,
    side_room,
)
from twinbook.engines.reference.compiled.sorting import sort_by_placement
from twinbook.engines.reference.compiled.stops import is_reached, run_stops
from twinbook.engines.reference.compiled.tuples import Events, Orders, RawEvent, SymbolLists

IOC = int(Tif.IOC)


@jitable
def execute(
    market: SymbolLists, command: CommandRow, rules: RuleCodes, now: int, clock: int, events: Events
) -> ReasonCode:
    """Run any command but a clock. If it is accepted, `events`, which was empty, holds what it did.

    If it is rejected, nothing has changed. `now` is higher for each command than for the last.
    """
    if command.op == Op.SNAPSHOT:
        return ReasonCode.ACCEPTED
    if command.op == Op.CLEAR:
        return clear(market, events)
    if not is_in_range(command, rules, clock):
        return ReasonCode.INVALID
    market.ticker.event_limit = most_events(len(market.book) + len(market.stops)) + EVENTS_TO_SPARE
    if command.op == Op.PLACE:
        reason = place(market, command, rules, now, events)
    else:
        reason = amend(market, command, rules, events)
    if len(market.stops) > 0:
        run_stops(market, rules, events)
    return reason


@jitable
def most_events(orders: int) -> int:
    """Icebergs and pro rata aside, a command causes at most two events an order, and one more."""
    return 2 * orders + 1


@jitable
def place(
    market: SymbolLists, command: CommandRow, rules: RuleCodes, now: int, events: Events
) -> ReasonCode:
    """Match a new order, or leave it to wait if it is a stop that does not fire at once."""
    book, stops, ticker = market
    order = new_order(command, rules, now)
    overflows = order.qty > side_room(book, order.side)
    if not terms_agree(command) or (overflows and not command.has_stop):
        return ReasonCode.INVALID
    is_due = command.has_stop and ticker.has_traded != 0 and is_reached(order, ticker.last_trade)
    if is_due and rules.stop_on_entry == StopOnEntryCode.REJECT:
        return ReasonCode.INVALID
    is_duplicate = find(book, order.id) != NOWHERE or find(stops, order.id) != NOWHERE
    if is_duplicate and rules.duplicate_id == DuplicateIdCode.REJECT:
        return ReasonCode.DUPLICATE_ID
    if order.post_only and next_maker(book, order.side, order.price) != NOWHERE:
        return ReasonCode.WOULD_CROSS

    must_wait = command.has_stop and not (is_due and rules.stop_on_entry == StopOnEntryCode.FIRE)
    if must_wait and not is_duplicate:
        stops.append(order)
    elif must_wait or overflows:
        cancelled(order, order.qty, CauseCode.UNFILLED, events)
    else:
        if is_duplicate and order.tif == Tif.GTC:
            order = order._replace(tif=IOC)
        enter(market, order, rules, events)
    return ReasonCode.ACCEPTED


@jitable
def amend(market: SymbolLists, command: CommandRow, rules: RuleCodes, events: Events) -> ReasonCode:
    """Cancel, reduce, replace or move the order that a command names."""
    orders, index = market.book, find(market.book, command.id)
    is_resting = index != NOWHERE
    if not is_resting:
        orders, index = market.stops, find(market.stops, command.id)
    if index == NOWHERE:
        return ReasonCode.UNKNOWN_ORDER
    order = orders[index]
    if command.has_owner and order.owner != NO_OWNER and order.owner != command.owner:
        return ReasonCode.UNKNOWN_ORDER
    if command.op == Op.CANCEL:
        return withdraw(orders, index, order.qty, CauseCode.CANCEL, events)
    if command.op == Op.REDUCE:
        if command.qty > order.qty and rules.over_reduce == OverReduceCode.REJECT:
            return ReasonCode.INVALID
        return withdraw(orders, index, min(command.qty, order.qty), CauseCode.REDUCE, events)
    return replace(market, index, command, rules, events) if is_resting else ReasonCode.INVALID


@jitable
def replace(
    market: SymbolLists, index: int, command: CommandRow, rules: RuleCodes, events: Events
) -> ReasonCode:
    """Give a resting order a new price and, unless this is a move, a new quantity. It may trade."""
    book, old = market.book, market.book[index]
    if command.op == Op.MOVE:
        remainder = old.qty
    elif rules.replace_qty == ReplaceQtyCode.TOTAL:
        remainder = command.qty - old.filled
    else:
        remainder = command.qty

    if remainder <= 0:
        if rules.replace_to_zero == ReplaceToZeroCode.REJECT:
            return ReasonCode.INVALID
        return withdraw(book, index, old.qty, CauseCode.REPLACE, events)
    if remainder > side_room(book, old.side) + old.qty:
        return ReasonCode.INVALID
    if command.price > old.reserve:
        return ReasonCode.OVER_RESERVE
    if old.post_only and next_maker(book, old.side, command.price) != NOWHERE:
        return ReasonCode.WOULD_CROSS

    new = old._replace(price=command.price, qty=remainder)
    keeps_place = command.price == old.price and (
        rules.replace_priority == ReplacePriorityCode.KEEP_AT_SAME_PRICE
        or (rules.replace_priority == ReplacePriorityCode.KEEP_ON_DECREASE and remainder <= old.qty)
    )
    if keeps_place:
        book[index] = showing(new, shown(old))
    else:
        remove(book, index)
        enter(market, new, rules, events)
    return ReasonCode.ACCEPTED


@jitable
def withdraw(orders: Orders, index: int, qty: int, cause: CauseCode, events: Events) -> ReasonCode:
    """Cancel `qty` of an order that rests or waits."""
    put_back(orders, index, cancelled(orders[index], qty, cause, events))
    return ReasonCode.ACCEPTED


@large_jitable
def clear(market: SymbolLists, events: Events) -> ReasonCode:
    """Cancel every order, in order of placement."""
    for orders in (market.book, market.stops):
        while len(orders) > 0:
            order = orders.pop()
            cancelled(order, order.qty, CauseCode.CLEAR, events)
    sort_by_placement(events)
    return ReasonCode.ACCEPTED


@large_jitable
def expire(market: SymbolLists, symbol: int, clock: int, events: Events) -> None:
    """One symbol's part in a clock command. The events of all are then sorted by placement."""
    for orders in (market.book, market.stops):
        for index in range(len(orders) - 1, -1, -1):
            order = orders[index]
            if 0 < order.expires <= clock:
                kind, cause = EventKind.CANCELLED, CauseCode.EXPIRED
                events.append(RawEvent(kind, cause, order.id, symbol, 0, order.qty, order.placed))
                remove(orders, index)
