"""One order meets the book. No sum may pass LARGEST, since all of this runs on 64 bits."""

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
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.errors import EventFlood
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape, write_event
from twinbook.engines.reference.compiled.money import plus_cost, share_of
from twinbook.engines.reference.compiled.storage import (
    LANES,
    Arena,
    LaneRecord,
    OrderRecord,
    insert,
    lane_of,
    order_at,
    rank,
    release,
    remove,
)


@inlined
def match(arena: Arena, tape: Tape, rules: RuleCodes, slot: int, event_limit: int) -> None:
    """Match an order that is in no lane, then rest or cancel what is left."""
    taker = arena.orders[slot]
    overflows = taker.qty > LARGEST - lane_of(arena, taker).total  # only for a fired stop
    is_killed = overflows or (taker.tif == Tif.FOK and not _can_fill(arena, rules, taker))
    makers = makers_of(arena, taker.symbol, taker.side)
    if taker.has_min_qty and crosses(arena, makers, taker.price):
        is_killed |= _would_trade(arena, rules, taker)[0] < taker.min_qty
    taker.has_min_qty = False
    while not is_killed and taker.qty > 0 and crosses(arena, makers, taker.price):
        if tape.used[0].events > event_limit:
            raise EventFlood
        best = makers.end - 1
        maker = order_at(arena, best)
        if rules.allocation == AllocationCode.PRO_RATA:
            _pro_rata(arena, tape, rules, taker, makers)
        elif _is_self_trade(taker, maker, rules):
            _prevent_self_trade(arena, tape, rules, taker, best)
        else:
            _trade(arena, tape, taker, maker, min(taker.qty, maker.shown))
            _remove_or_refill(arena, rules, best)
    if taker.qty > 0 and taker.tif == Tif.GTC and not is_killed:
        _show_part(taker)
        insert(arena, slot)
        return
    if taker.qty > 0:
        cancel(arena, tape, taker, taker.qty, CauseCode.UNFILLED)
    release(arena, slot)


@inlined
def makers_of(arena: Arena, symbol: int, taker_side: int) -> LaneRecord:
    return arena.lanes[LANES * symbol + 1 - taker_side]


@inlined
def crosses(arena: Arena, makers: LaneRecord, limit: int) -> bool:
    """Whether the best of the makers is within a taker's limit."""
    return makers.end > makers.start and _is_within(order_at(arena, makers.end - 1), limit)


@inlined
def _is_within(maker: OrderRecord, limit: int) -> bool:
    return rank(maker.side, maker.price) <= rank(maker.side, limit)


@inlined
def _level_start(arena: Arena, lane: LaneRecord, end: int) -> int:
    """The index of the first entry of the level that ends at `end`: the last in its queue."""
    start, price = end - 1, order_at(arena, end - 1).price
    while start > lane.start and order_at(arena, start - 1).price == price:
        start -= 1
    return start


@inlined
def _trade(arena: Arena, tape: Tape, taker: OrderRecord, maker: OrderRecord, qty: int) -> None:
    for order in (taker, maker):
        order.qty -= qty
        order.traded += min(qty, LARGEST - order.traded)  # no replace can ask for more than LARGEST
    maker.shown -= qty
    lane_of(arena, maker).total -= qty
    symbol, step = arena.symbols[maker.symbol], arena.counters[0].step
    symbol.has_traded, symbol.last_trade = 1, maker.price
    write_event(tape, step, EventKind.TRADE, CauseCode.NONE, taker.id, maker.id, maker.price, qty)


@inlined
def cancel(arena: Arena, tape: Tape, order: OrderRecord, qty: int, cause: CauseCode) -> None:
    """Take `qty` off an order, hidden quantity first. For one in a lane, use `withdraw`."""
    order.qty -= qty
    order.shown = min(order.shown, order.qty)
    symbol = order.symbol if cause == CauseCode.EXPIRED else 0
    write_event(tape, arena.counters[0].step, EventKind.CANCELLED, cause, order.id, symbol, 0, qty)


@inlined
def withdraw(arena: Arena, tape: Tape, index: int, qty: int, cause: CauseCode) -> None:
    """Cancel `qty` of an order that rests or waits. What is left keeps its place."""
    order = order_at(arena, index)
    cancel(arena, tape, order, qty, cause)
    lane_of(arena, order).total -= 0 if order.is_waiting else qty
    if order.qty == 0:
        release(arena, remove(arena, index))


@inlined
def _can_fill(arena: Arena, rules: RuleCodes, taker: OrderRecord) -> bool:
    """Whether the same order as `ioc` would trade its whole quantity, within its budget."""
    qty, cost = _would_trade(arena, rules, taker)
    if qty < taker.qty or not taker.has_budget:
        return qty == taker.qty
    budget = (taker.budget_high, taker.budget_low)
    return cost <= budget if taker.side == BUY else cost >= budget


@subroutine
def _would_trade(arena: Arena, rules: RuleCodes, taker: OrderRecord) -> tuple[int, tuple[int, int]]:
    """The quantity that the same order as `ioc` would trade, and its cost."""
    makers = makers_of(arena, taker.symbol, taker.side)
    end, left, traded, cost = makers.end, taker.qty, 0, (0, 0)
    refills_in_place = rules.iceberg_refill == IcebergRefillCode.IN_PLACE
    while left and end > makers.start and _is_within(order_at(arena, end - 1), taker.price):
        # `ahead` is what the taker meets before the next order in the queue. Under pro rata that
        # is nothing, since its owner's orders come first.
        start, whole, ahead, lost = _level_start(arena, makers, end), 0, 0, 0
        for index in range(end - 1, start - 1, -1):
            maker = order_at(arena, index)
            if _is_self_trade(taker, maker, rules):
                remainder = max(0, left - lost - ahead)
                if rules.self_trade == SelfTradeCode.DECREMENT:
                    lost += min(remainder, maker.qty)
                elif rules.self_trade != SelfTradeCode.CANCEL_MAKER:
                    lost += remainder
            else:
                whole += maker.qty
                if rules.allocation == AllocationCode.FIFO:
                    ahead += maker.qty if refills_in_place else maker.shown
        qty = min(left - lost, whole)
        cost = plus_cost(cost, order_at(arena, start).price, qty)
        end, left, traded = start, left - lost - qty, traded + qty
    return traded, cost


# Icebergs


@inlined
def _show_part(order: OrderRecord) -> None:
    order.shown = min(order.qty, order.display) if order.display else order.qty


@inlined
def _remove_or_refill(arena: Arena, rules: RuleCodes, index: int) -> bool:
    """Deal with a maker that may have traded. Say whether it has gone to the back of its level."""
    maker = order_at(arena, index)
    if maker.qty == 0:
        release(arena, remove(arena, index))
    elif maker.shown == 0:
        _show_part(maker)
        if rules.iceberg_refill == IcebergRefillCode.BACK:
            insert(arena, remove(arena, index))
            return True
    return False


# Self-trade prevention


@inlined
def _is_self_trade(taker: OrderRecord, maker: OrderRecord, rules: RuleCodes) -> bool:
    """Whether `self_trade` keeps these two from trading."""
    same_owner = taker.owner != NO_OWNER and taker.owner == maker.owner
    return same_owner and rules.self_trade != SelfTradeCode.ALLOW


@inlined
def _prevent_self_trade(
    arena: Arena, tape: Tape, rules: RuleCodes, taker: OrderRecord, index: int
) -> None:
    """Cancel instead of trading with the maker at `index`, the maker first."""
    maker_loses, taker_loses = order_at(arena, index).qty, taker.qty
    if rules.self_trade == SelfTradeCode.DECREMENT:
        maker_loses = taker_loses = min(maker_loses, taker_loses)
    if rules.self_trade != SelfTradeCode.CANCEL_TAKER:
        withdraw(arena, tape, index, maker_loses, CauseCode.SELF_TRADE)
    if rules.self_trade != SelfTradeCode.CANCEL_MAKER:
        cancel(arena, tape, taker, taker_loses, CauseCode.SELF_TRADE)


# Pro rata


@subroutine
def _pro_rata(
    arena: Arena, tape: Tape, rules: RuleCodes, taker: OrderRecord, makers: LaneRecord
) -> None:
    """Prevent the best level's first self-trade or, if none is left, give out one round."""
    level, total = range(makers.end - 1, _level_start(arena, makers, makers.end) - 1, -1), 0
    for index in level:
        if _is_self_trade(taker, order_at(arena, index), rules):
            _prevent_self_trade(arena, tape, rules, taker, index)
            return
        total += order_at(arena, index).shown
    qty = left_over = min(taker.qty, total)
    for index in level:
        left_over -= share_of(qty, order_at(arena, index).shown, total)
    for place, index in enumerate(level):
        maker = order_at(arena, index)
        share = share_of(qty, maker.shown, total) + (place < left_over)
        if share > 0:
            _trade(arena, tape, taker, maker, share)
    moved_back = 0  # each such iceberg brings those that were behind it one place forward
    for index in level:
        moved_back += _remove_or_refill(arena, rules, index + moved_back)
