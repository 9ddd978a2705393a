"""Stops fire, and run in turn.

A fired stop stays in the list of stops until its turn, with its batch's number as `queued`. Between
commands there is none.
"""

from twinbook.engines.compiled.codes import (
    BUY,
    CauseCode,
    EventKind,
    RuleCodes,
    StopCascadeCode,
    StopCheckCode,
    StopPriorityCode,
)
from twinbook.engines.compiled.jit import jitable
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.reference.compiled.decorators import large_jitable
from twinbook.engines.reference.compiled.matching import enter
from twinbook.engines.reference.compiled.orders import NOWHERE, cancelled, rank, remove, side_room
from twinbook.engines.reference.compiled.tuples import Events, LiveOrder, Orders, SymbolLists


@large_jitable
def run_stops(market: SymbolLists, rules: RuleCodes, events: Events) -> None:
    """After a command's own order, run the stops that it fires, and those that they fire."""
    stops, checked, batch = market.stops, 0, 0
    while True:
        if rules.stop_check != StopCheckCode.EACH_BATCH or next_fired(stops, rules) == NOWHERE:
            batch += -1 if rules.stop_cascade == StopCascadeCode.NESTED else 1
            check(market, checked, batch, rules, events)
            checked = len(events)
        index = next_fired(stops, rules)
        if index == NOWHERE:
            return
        stop = stops[index]
        remove(stops, index)
        if stop.qty > side_room(market.book, stop.side):
            cancelled(stop, stop.qty, CauseCode.UNFILLED, events)
        else:
            enter(market, stop, rules, events)


@jitable
def check(market: SymbolLists, checked: int, batch: int, rules: RuleCodes, events: Events) -> None:
    """Fire a batch, if there are trades after the first `checked` events."""
    low, high = LARGEST, -LARGEST
    for index in range(checked, len(events)):
        event = events[index]
        if event.kind == EventKind.TRADE:
            low, high = min(low, event.price), max(high, event.price)
    if low > high:
        return
    if rules.stop_check != StopCheckCode.EACH_TRADE:
        low = high = market.ticker.last_trade
    for index, stop in enumerate(market.stops):
        if stop.queued == 0 and (is_reached(stop, low) or is_reached(stop, high)):
            market.stops[index] = stop._replace(queued=batch)


@jitable
def is_reached(stop: LiveOrder, price: int) -> bool:
    return price >= stop.stop if stop.side == BUY else price <= stop.stop


@jitable
def next_fired(stops: Orders, rules: RuleCodes) -> int:
    """The fired stop whose turn it is."""
    first = NOWHERE
    for index, stop in enumerate(stops):
        if stop.queued != 0 and (first == NOWHERE or runs_before(stop, stops[first], rules)):
            first = index
    return first


@jitable
def runs_before(one: LiveOrder, other: LiveOrder, rules: RuleCodes) -> bool:
    if one.queued != other.queued:
        return one.queued < other.queued
    if rules.stop_priority == StopPriorityCode.NEAREST:
        return by_stop_price(one) < by_stop_price(other)
    is_tie = one.side == other.side and one.stop == other.stop
    if rules.stop_priority == StopPriorityCode.FARTHEST and not is_tie:
        return (one.side, rank(one.side, one.stop)) < (other.side, rank(other.side, other.stop))
    return one.placed < other.placed


@jitable
def by_stop_price(stop: LiveOrder) -> tuple[int, int, int]:
    """Buys from the lowest stop up, then sells from the highest down; ties by placement."""
    return stop.side, -rank(stop.side, stop.stop), stop.placed
