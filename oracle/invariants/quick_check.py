"""Passes a sound snapshot in one pass over its rows, without looking up any order.

Nearly every snapshot is sound. This asks all that book_checks.py does, and a little more, but it
cannot say what is wrong. So whatever it does not pass is left for book_checks.py to judge.
"""

from typing import Any

from twinbook.engines.compiled.codes import BUY
from twinbook.engines.compiled.intrinsics import unsigned
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import Table
from twinbook.engines.model.transcript import LevelRow, OrderRow
from twinbook.oracle.invariants.book_checks import Span
from twinbook.oracle.invariants.ledger import LedgerCounts, order_hash, place_hash

UNSOUND = -1


@inlined
def _queue_hash(orders: Table[OrderRow], first: int, level: LevelRow) -> tuple[bool, int]:
    """Whether the orders from `first` on make up this level, and the sum of their hashes."""
    step, lane, price = level.step, level.lane, level.price
    place, total, digest, wrong, negative = place_hash(lane, price), 0, 0, 0, 0
    for index in range(first, first + level.count):
        order = orders[unsigned(index)]
        wrong |= order.step ^ step | order.lane ^ lane | order.price ^ price
        negative |= order.hidden | order.qty | order.qty - order.hidden - 1
        total += order.qty
        digest += order_hash(place, order.id, order.qty)
    return wrong == 0 and negative >= 0 and total == level.total, digest


@inlined
def _has_row_of(rows: Table[Any], index: int, step: int) -> bool:
    return index < len(rows) and rows[unsigned(index)].step == step


@inlined
def ends_if_sound(
    answers: Any,
    counts: LedgerCounts,
    step: int,
    firsts: tuple[int, int],
    bests: Span,
    totals: Span,
    waiting: int,
) -> tuple[int, int]:
    """Given the snapshot's first order and first level, where each table's rows of it end."""
    orders, levels = answers.orders, answers.levels
    index, position = firsts
    is_sound, digest, last_lane, last_best = bests[1] - bests[0] == totals[1] - totals[0], 0, -2, 0
    for side in range(bests[1] - bests[0] if is_sound else 0):
        best, sums = answers.bests[bests[0] + side], answers.totals[totals[0] + side]
        lane, first, total, price = best.lane, index, 0, best.price
        is_buy = lane & 1 == BUY
        is_crossed = not is_buy and last_lane == lane - 1 and last_best >= price
        is_sound &= last_lane < lane == sums.lane and not is_crossed
        while _has_row_of(levels, position, step) and levels[unsigned(position)].lane == lane:
            level = levels[unsigned(position)]
            if not 0 < level.count <= len(orders) - index:
                return UNSOUND, UNSOUND
            is_worse = level.price < price if is_buy else level.price > price
            fits, hashes = _queue_hash(orders, index, level)
            is_sound &= fits & (level.price == price if index == first else is_worse)
            index, position, price = index + level.count, position + 1, level.price
            total, digest = total + level.total, digest + hashes
        is_sound &= total == sums.total and 0 < index - first == sums.count
        last_lane, last_best = lane, best.price
    is_sound &= digest == counts.digest and index - firsts[0] + waiting == counts.live
    if not is_sound or _has_row_of(orders, index, step) or _has_row_of(levels, position, step):
        return UNSOUND, UNSOUND
    return index, position
