"""The rulebook as code, too simple to be wrong.

A book is one symbol's resting orders, both sides, in a flat list that is in no order. Every
decision scans all of it. Called from Python, these are ordinary functions on unbounded integers.
Called from a kernel, they are compiled for 64 bits, so no sum here may pass LARGEST.
"""

from typing import TypeAlias

from twinbook.engines.compiled.codes import (
    BUY,
    NO_OWNER,
    SELL,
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
    SelfTradeCode,
    Tif,
)
from twinbook.engines.compiled.jit import jitable
from twinbook.engines.flow import CommandRow
from twinbook.engines.reference.marks import large_jitable
from twinbook.engines.reference.money import plus_cost
from twinbook.engines.reference.tuples import LiveOrder, RawEvent
from twinbook.engines.rules import LARGEST

Orders: TypeAlias = list[LiveOrder]
Events: TypeAlias = list[RawEvent]

NOWHERE = -1


# Commands


@large_jitable
def execute(
    book: Orders, command: CommandRow, rules: RuleCodes, now: int, events: Events
) -> ReasonCode:
    """Run one command. If it is accepted, `events`, which was empty, holds what it did.

    If it is rejected, nothing has changed. `now` is higher for each command than for the last.
    """
    if command.op == Op.LOOK:
        return ReasonCode.ACCEPTED
    if command.op == Op.CLEAR:
        return clear(book, events)
    if not is_in_range(command, rules):
        return ReasonCode.INVALID
    if command.op == Op.PLACE:
        return place(book, command, rules, now, events)

    index = find(book, command.id)
    if index == NOWHERE:
        return ReasonCode.UNKNOWN_ORDER
    order = book[index]
    if command.has_owner and order.owner != NO_OWNER and order.owner != command.owner:
        return ReasonCode.UNKNOWN_ORDER
    if command.op == Op.CANCEL:
        return withdraw(book, index, order.qty, CauseCode.CANCEL, events)
    if command.op == Op.REDUCE:
        if command.qty > order.qty and rules.over_reduce == OverReduceCode.REJECT:
            return ReasonCode.INVALID
        return withdraw(book, index, min(command.qty, order.qty), CauseCode.REDUCE, events)
    return replace(book, index, command, rules, now, events)


@large_jitable
def place(
    book: Orders, command: CommandRow, rules: RuleCodes, now: int, events: Events
) -> ReasonCode:
    """Match a new order, then rest or cancel what is left."""
    taker = new_order(command, rules, now)
    if not terms_agree(command) or taker.qty > LARGEST - side_total(book, taker.side):
        return ReasonCode.INVALID
    is_duplicate = find(book, taker.id) != NOWHERE
    if is_duplicate and rules.duplicate_id == DuplicateIdCode.REJECT:
        return ReasonCode.DUPLICATE_ID
    if taker.post_only and next_maker(book, taker) != NOWHERE:
        return ReasonCode.WOULD_CROSS

    if command.tif != Tif.FOK or would_fill(book, taker, command, rules, events):
        taker = sweep(book, taker, rules, events)
    if taker.qty > 0:
        if command.tif == Tif.GTC and not is_duplicate:
            book.append(taker)
        else:
            cancelled(taker, taker.qty, CauseCode.UNFILLED, events)
    return ReasonCode.ACCEPTED


@large_jitable
def replace(
    book: Orders, index: int, command: CommandRow, rules: RuleCodes, now: int, events: Events
) -> ReasonCode:
    """Give a resting order a new price and, unless this is a move, a new quantity. It may trade."""
    old = book[index]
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
    if remainder > LARGEST - (side_total(book, old.side) - old.qty):
        return ReasonCode.INVALID
    if command.price > old.reserve:
        return ReasonCode.OVER_RESERVE
    keeps_place = command.price == old.price and (
        rules.replace_priority == ReplacePriorityCode.KEEP_AT_SAME_PRICE
        or (rules.replace_priority == ReplacePriorityCode.KEEP_ON_DECREASE and remainder <= old.qty)
    )
    new = old._replace(
        price=command.price, qty=remainder, queued=old.queued if keeps_place else now
    )
    if new.post_only and next_maker(book, new) != NOWHERE:
        return ReasonCode.WOULD_CROSS

    remove(book, index)
    new = sweep(book, new, rules, events)
    if new.qty > 0:
        book.append(new)
    return ReasonCode.ACCEPTED


@large_jitable
def clear(book: Orders, events: Events) -> ReasonCode:
    """Cancel every order, in order of placement."""
    while len(book) > 0:
        first, earliest = NOWHERE, LARGEST
        for index, order in enumerate(book):
            if order.placed < earliest:
                first, earliest = index, order.placed
        withdraw(book, first, book[first].qty, CauseCode.CLEAR, events)
    return ReasonCode.ACCEPTED


# Matching


@large_jitable
def sweep(book: Orders, taker: LiveOrder, rules: RuleCodes, events: Events) -> LiveOrder:
    """Match `taker`, which is not in the book, until it or its makers run out. Return the rest."""
    while taker.qty > 0:
        index = next_maker(book, taker)
        if index == NOWHERE:
            break
        maker = book[index]
        qty = min(taker.qty, maker.qty)
        same_owner = taker.owner != NO_OWNER and taker.owner == maker.owner
        if not same_owner or rules.self_trade == SelfTradeCode.ALLOW:
            events.append(
                RawEvent(EventKind.TRADE, CauseCode.NONE, taker.id, maker.id, maker.price, qty)
            )
            maker, taker = traded(maker, qty), traded(taker, qty)
        elif rules.self_trade == SelfTradeCode.CANCEL_TAKER:
            taker = cancelled(taker, taker.qty, CauseCode.SELF_TRADE, events)
        elif rules.self_trade == SelfTradeCode.CANCEL_MAKER:
            maker = cancelled(maker, maker.qty, CauseCode.SELF_TRADE, events)
        elif rules.self_trade == SelfTradeCode.CANCEL_BOTH:
            maker = cancelled(maker, maker.qty, CauseCode.SELF_TRADE, events)
            taker = cancelled(taker, taker.qty, CauseCode.SELF_TRADE, events)
        else:  # DECREMENT
            maker = cancelled(maker, qty, CauseCode.SELF_TRADE, events)
            taker = cancelled(taker, qty, CauseCode.SELF_TRADE, events)
        put_back(book, index, maker)
    return taker


@large_jitable
def would_fill(
    book: Orders, taker: LiveOrder, command: CommandRow, rules: RuleCodes, events: Events
) -> bool:
    """Whether a sweep would trade all of `taker`, and within its budget if it has one.

    It is tried on a copy of the book, and `events` is left empty.
    """
    sweep(book.copy(), taker, rules, events)
    qty, cost = 0, (0, 0)
    for event in events:
        if event.kind == EventKind.TRADE:
            qty, cost = qty + event.qty, plus_cost(cost, event.price, event.qty)
    events.clear()
    if qty < taker.qty:
        return False
    if not command.has_budget:
        return True
    budget = (command.budget_high, command.budget_low)
    return cost <= budget if taker.side == BUY else cost >= budget


# Scans


@large_jitable
def next_maker(book: Orders, taker: LiveOrder) -> int:
    """The earliest order at the other side's best price, if that is within the taker's limit."""
    side = SELL if taker.side == BUY else BUY
    best = LARGEST
    for order in book:
        best = min(best, rank(side, order.price) if order.side == side else LARGEST)
    if best > rank(side, taker.price):
        return NOWHERE
    first, earliest = NOWHERE, LARGEST
    for index, order in enumerate(book):
        if rank(side, order.price) == best and order.side == side and order.queued < earliest:
            first, earliest = index, order.queued
    return first


@large_jitable
def find(book: Orders, id: int) -> int:
    """Where the order with this id rests."""
    found = NOWHERE
    for index, order in enumerate(book):
        if order.id == id:
            found = index
    return found


@large_jitable
def side_total(book: Orders, side: int) -> int:
    """The quantity resting on one side."""
    total = 0
    for order in book:
        total += order.qty if order.side == side else 0
    return total


@jitable
def rank(side: int, price: int) -> int:
    """Among orders of `side`, the better price has the lower rank."""
    return -price if side == BUY else price


# Changes to one order


@jitable
def traded(order: LiveOrder, qty: int) -> LiveOrder:
    """The order after it trades `qty`."""
    # `filled` stops at LARGEST, which a replace cannot tell from more.
    filled = order.filled + min(qty, LARGEST - order.filled)
    return order._replace(qty=order.qty - qty, filled=filled)


@jitable
def cancelled(order: LiveOrder, qty: int, cause: CauseCode, events: Events) -> LiveOrder:
    """The order after `qty` of it leaves untraded, which is reported."""
    events.append(RawEvent(EventKind.CANCELLED, cause, order.id, 0, 0, qty))
    return order._replace(qty=order.qty - qty)


@large_jitable
def withdraw(book: Orders, index: int, qty: int, cause: CauseCode, events: Events) -> ReasonCode:
    """Cancel `qty` of a resting order."""
    put_back(book, index, cancelled(book[index], qty, cause, events))
    return ReasonCode.ACCEPTED


@jitable
def put_back(book: Orders, index: int, order: LiveOrder) -> None:
    """A resting order that has shrunk keeps its place, unless nothing remains."""
    if order.qty > 0:
        book[index] = order
    else:
        remove(book, index)


@jitable
def remove(book: Orders, index: int) -> None:
    """Drop an order. The list is in no order, so the last one may fill the gap."""
    book[index] = book[len(book) - 1]
    book.pop()


# Reading a command


@large_jitable
def is_in_range(command: CommandRow, rules: RuleCodes) -> bool:
    """Whether each value that the command has is in its range."""
    if command.oversized or not (0 <= command.id <= LARGEST and 0 <= command.owner <= LARGEST):
        return False
    has_price = command.has_price or command.op == Op.REPLACE or command.op == Op.MOVE
    if has_price and not rules.min_price <= command.price <= rules.max_price:
        return False
    if command.has_reserve and not rules.min_price <= command.reserve <= rules.max_price:
        return False
    least_qty = 1 if command.op == Op.PLACE or command.op == Op.REDUCE else 0
    return least_qty <= command.qty <= rules.max_qty


@jitable
def terms_agree(command: CommandRow) -> bool:
    """Whether the terms of a place go together."""
    is_limit = command.has_price
    if command.tif == Tif.GTC and not is_limit:
        return False
    if command.post_only and command.tif != Tif.GTC:
        return False
    if command.has_budget and (is_limit or command.tif != Tif.FOK):
        return False
    if command.has_reserve:
        return is_limit and command.side == BUY and command.reserve >= command.price
    return True


@jitable
def new_order(command: CommandRow, rules: RuleCodes, now: int) -> LiveOrder:
    """The order that a place brings. A market order's limit is the worst price there is."""
    worst_price = rules.max_price if command.side == BUY else rules.min_price
    return LiveOrder(
        id=command.id,
        side=BUY if command.side == BUY else SELL,
        price=command.price if command.has_price else worst_price,
        qty=command.qty,
        owner=command.owner if command.has_owner else NO_OWNER,
        reserve=command.reserve if command.has_reserve else LARGEST,
        post_only=command.post_only,
        filled=0,
        placed=now,
        queued=now,
    )
