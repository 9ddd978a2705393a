"""A command's own order matches, and then the stops that it fires, and those that they fire."""

from twinbook.engines.compiled.codes import (
    BUY,
    SELL,
    EventKind,
    RuleCodes,
    StopCascadeCode,
    StopCheckCode,
    StopPriorityCode,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.model.rules import LARGEST, StopPriority
from twinbook.engines.model.transcript import Tape
from twinbook.engines.reference.compiled.matching import match
from twinbook.engines.reference.compiled.storage import (
    LANES,
    STOPS,
    Arena,
    OrderRecord,
    order_at,
    rank,
    remove,
)


@inlined
def match_with_stops(
    arena: Arena, tape: Tape, rules: RuleCodes, slot: int, event_limit: int
) -> None:
    """The fired stops are `arena.queue[first:end]`. Nested ones are taken from the end."""
    symbol, checked, first, end = arena.orders[slot].symbol, tape.used[0].events, 0, 0
    while True:
        match(arena, tape, rules, slot, event_limit)
        if first == end or rules.stop_check != StopCheckCode.EACH_BATCH:
            end, checked = _fire(arena, tape, rules, symbol, checked, end), tape.used[0].events
        if first == end:
            return
        if rules.stop_cascade == StopCascadeCode.NESTED:
            slot, end = arena.queue[end - 1], end - 1
        else:
            slot, first = arena.queue[first], first + 1


@inlined
def _fire(arena: Arena, tape: Tape, rules: RuleCodes, symbol: int, checked: int, first: int) -> int:
    """Queue from `first` the stops that the events from `checked` reach. Give the queue's end."""
    low, high, end = LARGEST, -LARGEST, first
    for index in range(checked, tape.used[0].events):
        event = tape.events[index]
        if event.kind == EventKind.TRADE:
            low, high = min(low, event.price), max(high, event.price)
    if low > high:
        return end
    if rules.stop_check != StopCheckCode.EACH_TRADE:
        low = high = arena.symbols[symbol].last_trade
    for side, price in ((BUY, high), (SELL, low)):
        lane = arena.lanes[LANES * symbol + STOPS + side]
        while lane.end > lane.start and is_reached(side, order_at(arena, lane.end - 1).stop, price):
            arena.queue[end] = remove(arena, lane.end - 1)
            arena.orders[arena.queue[end]].is_waiting = False
            end += 1
    if end > first + 1:
        is_nested = rules.stop_cascade == StopCascadeCode.NESTED
        sort_queue(arena, first, end, rules.stop_priority, is_nested)
    return end


@inlined
def is_reached(side: int, stop: int, price: int) -> bool:
    return price >= stop if side == BUY else price <= stop


@subroutine
def sort_queue(arena: Arena, first: int, end: int, priority: StopPriority, reverse: bool) -> None:
    """Sort `arena.queue[first:end]` by a `StopPriorityCode`. A Shell sort needs no room."""
    queue, gap = arena.queue, end - first
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for last in range(first + gap, end):
            for at in range(last, first + gap - 1, -gap):
                ahead, behind = arena.orders[queue[at - gap]], arena.orders[queue[at]]
                if (_sort_key(ahead, priority) < _sort_key(behind, priority)) != reverse:
                    break
                queue[at], queue[at - gap] = queue[at - gap], queue[at]


@inlined
def _sort_key(order: OrderRecord, priority: StopPriority) -> tuple[int, int, int]:
    if priority == StopPriorityCode.PLACEMENT:
        return 0, 0, order.placement
    farthest_first = rank(order.side, order.stop)
    key = farthest_first if priority == StopPriorityCode.FARTHEST else -farthest_first
    return order.side, key, order.placement
