"""The small steps of matching: scans of a whole list, and changes to one order."""

from twinbook.engines.compiled.codes import BUY, SELL, CauseCode, EventKind
from twinbook.engines.compiled.jit import jitable
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.reference.compiled.decorators import large_jitable
from twinbook.engines.reference.compiled.tuples import Events, LiveOrder, Orders, RawEvent, Ticker

NOWHERE = -1


# Scans


@jitable
def next_maker(book: Orders, taker_side: int, limit: int) -> int:
    """The earliest order at the other side's best price, if that is within the taker's limit."""
    side = SELL if taker_side == BUY else BUY
    best = LARGEST
    for order in book:
        best = min(best, rank(side, order.price) if order.side == side else LARGEST)
    if best > rank(side, limit):
        return NOWHERE
    # LARGEST is a rank too, so it does not say that the side is empty.
    index = next_in_level(book, rank(side, best), 0)
    return index if index != NOWHERE and book[index].side == side else NOWHERE


@large_jitable
def next_in_level(book: Orders, price: int, queued: int) -> int:
    """The earliest order at `price` that is behind `queued`. Only one side can be at a price."""
    earliest = LARGEST
    for order in book:
        earliest = min(
            earliest, order.queued if order.price == price and order.queued > queued else LARGEST
        )
    found = NOWHERE
    for index, order in enumerate(book):
        if order.queued == earliest:
            found = index
    return found


@jitable
def find(orders: Orders, id: int) -> int:
    """Where the order with this id is."""
    found = NOWHERE
    for index, order in enumerate(orders):
        if order.id == id:
            found = index
    return found


@jitable
def side_room(book: Orders, side: int) -> int:
    """How much more quantity can rest on one side."""
    total = 0
    for order in book:
        total += order.qty if order.side == side else 0
    return LARGEST - total


@jitable
def rank(side: int, price: int) -> int:
    """Among orders of `side`, the better price has the lower rank."""
    return -price if side == BUY else price


# One order


@jitable
def shown(order: LiveOrder) -> int:
    return order.qty - order.hidden


@jitable
def showing(order: LiveOrder, most: int) -> LiveOrder:
    """The order with all but `most` hidden, if it is an iceberg."""
    return order._replace(hidden=max(order.qty - most, 0)) if order.display else order


@jitable
def at_the_back(order: LiveOrder, ticker: Ticker) -> LiveOrder:
    """The order behind all others at its price."""
    ticker.last_queued += 1
    return order._replace(queued=ticker.last_queued)


@jitable
def traded(order: LiveOrder, qty: int) -> LiveOrder:
    """The order after it trades `qty`."""
    # `filled` stops at LARGEST, which a replace cannot tell from more.
    filled = order.filled + min(qty, LARGEST - order.filled)
    return order._replace(qty=order.qty - qty, filled=filled)


@jitable
def cancelled(order: LiveOrder, qty: int, cause: CauseCode, events: Events) -> LiveOrder:
    """The order after `qty` of it, hidden quantity first, leaves untraded, which is reported."""
    events.append(RawEvent(EventKind.CANCELLED, cause, order.id, 0, 0, qty, order.placed))
    return order._replace(qty=order.qty - qty, hidden=max(order.hidden - qty, 0))


@jitable
def put_back(orders: Orders, index: int, order: LiveOrder) -> None:
    """An order that has shrunk stays in its list, unless nothing remains."""
    if order.qty > 0:
        orders[index] = order
    else:
        remove(orders, index)


@jitable
def remove(orders: Orders, index: int) -> None:
    """Drop an order. The list is in no order, so the last one may fill the gap."""
    last = orders.pop()
    if index < len(orders):
        orders[index] = last
