"""One order meets the book."""

from twinbook.engines.compiled.codes import (
    BUY,
    NO_OWNER,
    AllocationCode,
    CauseCode,
    EventKind,
    IcebergRefillCode,
    RuleCodes,
    SelfTradeCode,
    Tif,
)
from twinbook.engines.compiled.jit import jitable
from twinbook.engines.errors import EventFlood
from twinbook.engines.reference.compiled.decorators import large_jitable
from twinbook.engines.reference.compiled.money import plus_cost, share_of
from twinbook.engines.reference.compiled.orders import (
    NOWHERE,
    at_the_back,
    cancelled,
    next_in_level,
    next_maker,
    put_back,
    rank,
    showing,
    shown,
    traded,
)
from twinbook.engines.reference.compiled.tuples import (
    Events,
    LiveOrder,
    Orders,
    RawEvent,
    SymbolLists,
    Ticker,
)


@large_jitable
def enter(market: SymbolLists, taker: LiveOrder, rules: RuleCodes, events: Events) -> None:
    """Match an order that is in neither list, then rest or cancel what is left."""
    book, ticker = market.book, market.ticker
    if taker.tif != Tif.FOK or would_fill(book, ticker, taker, rules, events):
        taker = sweep(book, ticker, taker, rules, events)
    if taker.qty > 0:
        if taker.tif == Tif.GTC:
            book.append(at_the_back(showing(taker, taker.display), ticker))
        else:
            cancelled(taker, taker.qty, CauseCode.UNFILLED, events)


@jitable
def sweep(
    book: Orders, ticker: Ticker, taker: LiveOrder, rules: RuleCodes, events: Events
) -> LiveOrder:
    """Match `taker` until it or its makers run out. Return the rest."""
    while taker.qty > 0:
        index = next_maker(book, taker.side, taker.price)
        if index == NOWHERE:
            break
        if len(events) > ticker.event_limit:
            raise EventFlood
        is_pro_rata = rules.allocation == AllocationCode.PRO_RATA
        if is_pro_rata:
            index = own_order_first(book, index, taker, rules)
        maker = book[index]
        if is_self_trade(taker, maker, rules):
            maker, taker = prevented(maker, taker, rules, events)
            put_back(book, index, maker)
        elif is_pro_rata:
            taker = traded(taker, share_out(book, ticker, maker.price, taker, rules, events))
        else:
            qty = min(taker.qty, shown(maker))
            fill(book, ticker, index, taker, qty, rules, events)
            taker = traded(taker, qty)
    return taker


@jitable
def fill(
    book: Orders,
    ticker: Ticker,
    index: int,
    taker: LiveOrder,
    qty: int,
    rules: RuleCodes,
    events: Events,
) -> None:
    """The maker at `index` trades `qty`. An iceberg that then shows nothing is refilled."""
    maker = traded(book[index], qty)
    events.append(
        RawEvent(
            EventKind.TRADE, CauseCode.NONE, taker.id, maker.id, maker.price, qty, taker.placed
        )
    )
    ticker.has_traded, ticker.last_trade = 1, maker.price
    if maker.qty > 0 and shown(maker) == 0:
        maker = showing(maker, maker.display)
        if rules.iceberg_refill == IcebergRefillCode.BACK:
            maker = at_the_back(maker, ticker)
    put_back(book, index, maker)


@large_jitable
def would_fill(
    book: Orders, ticker: Ticker, taker: LiveOrder, rules: RuleCodes, events: Events
) -> bool:
    """Whether a sweep would trade all of `taker`, and within its budget if it has one."""
    within_limit = 0
    for order in book:
        is_near = rank(order.side, order.price) <= rank(order.side, taker.price)
        within_limit += order.qty if order.side != taker.side and is_near else 0
    if within_limit < taker.qty:
        return False
    if not taker.has_budget and rules.self_trade == SelfTradeCode.ALLOW:
        return True

    # Quantity alone does not settle it, so the sweep is tried on a copy of the book.
    before, last = len(events), (ticker.has_traded, ticker.last_trade)
    sweep(book.copy(), ticker, taker, rules, events)
    ticker.has_traded, ticker.last_trade = last
    qty, cost = 0, (0, 0)
    while len(events) > before:
        event = events.pop()
        if event.kind == EventKind.TRADE:
            qty, cost = qty + event.qty, plus_cost(cost, event.price, event.qty)
    if qty < taker.qty or not taker.has_budget:
        return qty == taker.qty
    budget = (taker.budget_high, taker.budget_low)
    return cost <= budget if taker.side == BUY else cost >= budget


# Self-trade prevention


@jitable
def is_self_trade(taker: LiveOrder, maker: LiveOrder, rules: RuleCodes) -> bool:
    """Whether `self_trade` keeps these two from trading."""
    same_owner = taker.owner != NO_OWNER and taker.owner == maker.owner
    return same_owner and rules.self_trade != SelfTradeCode.ALLOW


@jitable
def prevented(
    maker: LiveOrder, taker: LiveOrder, rules: RuleCodes, events: Events
) -> tuple[LiveOrder, LiveOrder]:
    """The maker and the taker after `self_trade` has been applied to their whole remainders."""
    maker_loses, taker_loses = maker.qty, taker.qty
    if rules.self_trade == SelfTradeCode.DECREMENT:
        maker_loses = taker_loses = min(maker.qty, taker.qty)
    if rules.self_trade != SelfTradeCode.CANCEL_TAKER:
        maker = cancelled(maker, maker_loses, CauseCode.SELF_TRADE, events)
    if rules.self_trade != SelfTradeCode.CANCEL_MAKER:
        taker = cancelled(taker, taker_loses, CauseCode.SELF_TRADE, events)
    return maker, taker


# Pro rata


@large_jitable
def own_order_first(book: Orders, head: int, taker: LiveOrder, rules: RuleCodes) -> int:
    """The earliest self-trade in the level that starts at `head`, or else `head`."""
    found = NOWHERE
    for index, order in enumerate(book):
        is_own = order.price == book[head].price and is_self_trade(taker, order, rules)
        if is_own and (found == NOWHERE or order.queued < book[found].queued):
            found = index
    return head if found == NOWHERE else found


@large_jitable
def share_out(
    book: Orders, ticker: Ticker, price: int, taker: LiveOrder, rules: RuleCodes, events: Events
) -> int:
    """One round of trades with the level at `price`. Return the quantity given out."""
    total = 0
    for order in book:
        total += shown(order) if order.price == price else 0
    round_qty = left_over = min(taker.qty, total)
    for order in book:
        left_over -= share_of(round_qty, shown(order), total) if order.price == price else 0

    # The round is over before it can reach an iceberg that it has sent to the back.
    given = queued = 0
    while given < round_qty:
        index = next_in_level(book, price, queued)
        queued = book[index].queued
        qty = share_of(round_qty, shown(book[index]), total)
        if left_over > 0:
            qty, left_over = qty + 1, left_over - 1
        if qty > 0:
            fill(book, ticker, index, taker, qty, rules, events)
            given += qty
    return round_qty
