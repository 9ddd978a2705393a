"""Stops wait in lanes of their own, whose best level is the nearest to firing.

Fired stops are held in `scratch`, between `head` and `tail`. These start in its middle, so that
there is room for every order at either end.
"""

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
from twinbook.engines.fast.matching import run_advanced
from twinbook.engines.fast.placement import sort_by_placement
from twinbook.engines.fast.queues import last_in, leave_queue
from twinbook.engines.fast.store import NIL, Store, lane_of, rank_of, waiting_lane
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape


@inlined
def is_reached(store: Store, lane: int, stop: int) -> bool:
    """Whether the last trade would fire a stop of this lane."""
    last = store.last_trades[lane >> 1]
    return last.exists and rank_of(lane, stop) >= rank_of(lane, last.price)


@inlined
def has_stop_reached_by(store: Store, lane: int, price: int) -> bool:
    waiting = store.lanes[waiting_lane(lane)]
    return waiting.best != NIL and waiting.best_rank <= rank_of(waiting_lane(lane), price)


@inlined
def _gather_fired(
    store: Store, rules: RuleCodes, tape: Tape, symbol: int, first_event: int, end: int
) -> int:
    """Add at `end` the stops that the trades from `first_event` on fire. Gives the new end."""
    fired, low, high = store.scratch, LARGEST, -LARGEST
    for index in range(first_event, tape.used[0].events):
        if tape.events[index].kind == EventKind.TRADE:
            price = tape.events[index].price
            low, high = min(low, price), max(high, price)
    if low > high:
        return end
    if rules.stop_check != StopCheckCode.EACH_TRADE:
        low = high = store.last_trades[symbol].price
    for lane, price in ((lane_of(symbol, BUY), high), (lane_of(symbol, SELL), low)):
        # For farthest first, each level is taken backwards and then the whole lane turned round.
        start, is_reversed = end, rules.stop_priority == StopPriorityCode.FARTHEST
        while has_stop_reached_by(store, lane, price):
            level = store.lanes[waiting_lane(lane)].best
            fired[end] = last_in(store, level) if is_reversed else store.levels[level].head
            leave_queue(store, fired[end])
            end += 1
        for early in range(start, (start + end) // 2 if is_reversed else start):
            late = start + end - 1 - early
            fired[early], fired[late] = fired[late], fired[early]
    return end


@subroutine
def fire_stops(
    store: Store, rules: RuleCodes, tape: Tape, step: int, symbol: int, first_event: int
) -> None:
    """Run the stops that a command's events fire, and all that those fire in turn."""
    fired = store.scratch
    head = tail = len(store.orders)
    while True:
        if head == tail or rules.stop_check != StopCheckCode.EACH_BATCH:
            end = _gather_fired(store, rules, tape, symbol, first_event, tail)
            first_event = tape.used[0].events
            if rules.stop_priority == StopPriorityCode.PLACEMENT:
                sort_by_placement(fired, store.placed, tail, end)
            while end > tail and rules.stop_cascade == StopCascadeCode.NESTED:
                head, end = head - 1, end - 1
                fired[head] = fired[end]
            tail = end
        if head == tail:
            return
        run_advanced(store, rules, tape, step, fired[head])
        head += 1
