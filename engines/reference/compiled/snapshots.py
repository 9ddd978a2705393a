"""Every book, written to a tape. Matching never reads any of this."""

from twinbook.engines.compiled.intrinsics import bit_length, unsigned
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.model.transcript import Tape, write_lane, write_waiting
from twinbook.engines.reference.compiled.storage import (
    LANES,
    STOPS,
    WORD_BITS,
    Arena,
    LaneRecord,
    order_at,
    orders_in,
)


@inlined
def take_snapshot(arena: Arena, tape: Tape, step: int) -> None:
    """Record every book. The tape must have room."""
    for word in range((arena.counters[0].symbols + WORD_BITS - 1) // WORD_BITS):
        bits = arena.occupied[word]
        while bits:
            lowest = bits & -bits
            symbol = word * WORD_BITS + bit_length(lowest) - 1
            if orders_in(arena, symbol) == 0:
                arena.occupied[word] ^= lowest
            bits ^= lowest
            for side in range(2):
                resting = arena.lanes[unsigned(LANES * symbol + side)]
                if resting.end > resting.start:
                    _write_side(arena, resting, tape, step, 2 * symbol + side)
                stops = arena.lanes[unsigned(LANES * symbol + side + STOPS)]
                for index in range(stops.end - 1, stops.start - 1, -1):
                    stop = order_at(arena, index)
                    write_waiting(tape, step, 2 * symbol + side, stop.id, stop.stop, stop.qty)


@inlined
def _write_side(arena: Arena, resting: LaneRecord, tape: Tape, step: int, lane: int) -> None:
    # Where a level ends cannot be predicted, so each order rewrites its level's row instead.
    used = tape.used[0]
    next_order, last_level = used.orders, used.levels
    best_price = price = order_at(arena, resting.end - 1).price
    total = count = 0
    for index in range(resting.end - 1, resting.start - 1, -1):
        order = order_at(arena, index)
        same_level = int(order.price == price)
        last_level += 1 - same_level
        price, total, count = order.price, total * same_level + order.qty, count * same_level + 1
        row, level = tape.orders[unsigned(next_order)], tape.levels[unsigned(last_level)]
        row.step, row.lane, row.id, row.price = step, lane, order.id, price
        row.qty, row.owner, row.hidden = order.qty, order.owner, order.qty - order.shown
        level.step, level.lane = step, lane
        level.price, level.total, level.count = price, total, count
        next_order += 1
    used.orders, used.levels = next_order, last_level + 1
    write_lane(tape, step, lane, best_price, resting.total, resting.end - resting.start)
