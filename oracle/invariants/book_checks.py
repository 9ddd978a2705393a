"""Checks that one snapshot of the book agrees with the ledger, and with itself.

A span is the rows of one table that belong to the snapshot.
"""

from typing import Any

from twinbook.engines.compiled.codes import BUY
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import Table
from twinbook.engines.model.transcript import BestRow, LevelRow, OrderRow, TotalRow, WaitingRow
from twinbook.oracle.invariants.ledger import LedgerCounts, OrderBalance, note_fired, position_of
from twinbook.oracle.invariants.violations import Broken, Violation, note

Span = tuple[int, int]


@inlined
def span_at(rows: Table[Any], start: int, step: int) -> Span:
    end = start
    while end < len(rows) and rows[end].step == step:
        end += 1
    return start, end


@subroutine
def _explain_order(
    entry: OrderBalance, order: OrderRow, snapshot: int, violation: Violation
) -> None:
    if order.qty <= 0:
        note(violation, Broken.EMPTY_ORDER, order.lane, order.id, order.qty, 0)
    elif entry.seen == snapshot:
        note(violation, Broken.RESTS_TWICE, order.lane, order.id, 0, 0)
    elif order.qty != entry.left:
        note(violation, Broken.WRONG_REMAINDER, order.lane, order.id, order.qty, entry.left)
    elif not 0 <= order.hidden < order.qty:
        note(violation, Broken.WRONGLY_HIDDEN, order.lane, order.id, order.hidden, order.qty)
    else:
        note(violation, Broken.MISPLACED, order.lane, order.id, order.price, 0)


@inlined
def check_waiting(
    entries: Table[OrderBalance],
    counts: LedgerCounts,
    stops: Table[WaitingRow],
    span: Span,
    violation: Violation,
) -> None:
    """The first check of a snapshot."""
    counts.snapshots += 1
    for index in range(*span):
        stop = stops[index]
        entry = entries[position_of(entries, stop.lane >> 1, stop.id)]
        if entry.seen == counts.snapshots:
            note(violation, Broken.RESTS_TWICE, stop.lane, stop.id, 0, 0)
        elif stop.qty != entry.left or stop.qty <= 0:
            note(violation, Broken.WRONG_WAITING, stop.lane, stop.id, stop.qty, entry.left)
        elif not entry.may_wait or stop.lane != entry.lane:
            note(violation, Broken.CANNOT_WAIT, stop.lane, stop.id, 0, 0)
        entry.seen = counts.snapshots


@inlined
def check_orders(
    entries: Table[OrderBalance],
    counts: LedgerCounts,
    orders: Table[OrderRow],
    first: int,
    waiting: int,
    violation: Violation,
) -> Span:
    """Each live order that is not a waiting stop rests exactly once, with what it has left."""
    snapshot, step, end = counts.snapshots, violation.step, first
    while end < len(orders) and orders[end].step == step:
        order = orders[end]
        end += 1
        entry = entries[position_of(entries, order.lane >> 1, order.id)]
        as_entered = (order.price == entry.limit) & (order.lane == entry.lane)
        shows = (order.hidden >= 0) & (order.qty > order.hidden)
        if not (as_entered & (order.qty == entry.left) & shows & (entry.seen != snapshot)):
            _explain_order(entry, order, snapshot, violation)
        entry.seen = snapshot
        note_fired(entry, counts)
    if end - first + waiting != counts.live:
        for position in range(len(entries) - 1):
            entry = entries[position]
            if entry.left > 0 and entry.seen != snapshot:
                note(violation, Broken.WRONG_REMAINDER, entry.lane, entry.id, 0, entry.left)
    return first, end


@inlined
def check_levels(
    orders: Table[OrderRow], span: Span, levels: Table[LevelRow], listed: Span, violation: Violation
) -> None:
    index, end = span
    for position in range(*listed):
        level = levels[position]
        first, total = index, 0
        while index < end and orders[index].price == level.price:
            if orders[index].lane != level.lane:
                break
            total += orders[index].qty
            index += 1
        if total != level.total:
            note(violation, Broken.LEVEL_TOTAL, level.lane, level.price, level.total, total)
        if index - first != level.count or index == first:
            note(violation, Broken.LEVEL_COUNT, level.lane, level.price, level.count, index - first)
    if index < end:
        order = orders[index]
        note(violation, Broken.LEVEL_TOTAL, order.lane, order.price, 0, order.qty)


@inlined
def check_sides(
    orders: Table[OrderRow],
    span: Span,
    bests: Table[BestRow],
    quoted: Span,
    totals: Table[TotalRow],
    summed: Span,
    violation: Violation,
) -> None:
    """No book is crossed, and each side's best price, total and count are those of its orders."""
    index, best, sums = span[0], quoted[0], summed[0]
    bid_lane, bid = -2, 0
    while index < span[1]:
        first, lane, total = index, orders[index].lane, 0
        lowest = highest = orders[index].price
        while index < span[1] and orders[index].lane == lane:
            lowest, highest = min(lowest, orders[index].price), max(highest, orders[index].price)
            total += orders[index].qty
            index += 1
        if lane & 1 == BUY:
            bid_lane, bid = lane, highest
        elif bid_lane == lane - 1 and bid >= lowest:
            note(violation, Broken.CROSSED, lane, 0, bid, lowest)
        price = highest if lane & 1 == BUY else lowest
        if best >= quoted[1] or bests[best].lane != lane or bests[best].price != price:
            culprit = min(lane, bests[best].lane) if best < quoted[1] else lane
            note(violation, Broken.BEST_PRICE, culprit, 0, 0, 0)
        if sums >= summed[1] or totals[sums].lane > lane:
            note(violation, Broken.SIDE_TOTAL, lane, 0, 0, total)
        elif totals[sums].lane < lane:
            break
        elif totals[sums].total != total:
            note(violation, Broken.SIDE_TOTAL, lane, 0, totals[sums].total, total)
        elif totals[sums].count != index - first:
            note(violation, Broken.SIDE_COUNT, lane, 0, totals[sums].count, index - first)
        best, sums = best + 1, sums + 1
    if sums < summed[1]:
        row = totals[sums]
        broken = Broken.SIDE_TOTAL if row.total != 0 else Broken.SIDE_COUNT
        note(violation, broken, row.lane, 0, row.total if row.total != 0 else row.count, 0)
    if best < quoted[1]:
        note(violation, Broken.BEST_PRICE, bests[best].lane, 0, 0, 0)
