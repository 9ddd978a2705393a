"""A taker shared out over a whole level."""

from twinbook.engines.compiled.codes import RuleCodes
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.icebergs import shown_by
from twinbook.engines.fast.machine import add_product
from twinbook.engines.fast.queues import take_from
from twinbook.engines.fast.room import check_for_flood
from twinbook.engines.fast.store import LevelSlot, Store
from twinbook.engines.fast.takers import (
    Taker,
    crosses,
    guards_self_trade,
    prevent_self_trade,
    trade,
)
from twinbook.engines.model.transcript import Tape


@subroutine
def wide_quotient(high: int, low: int, divisor: int) -> int:
    """(high * BUDGET_BASE + low) // divisor. `high` is below the divisor, so the result fits."""
    if high == 0:
        return low // divisor
    rest, quotient = high, 0
    for position in range(62, -1, -1):
        # Twice the rest and one more bit, in two halves whose sum might not fit.
        raised, gap = rest + (low >> position & 1), divisor - rest
        quotient = 2 * quotient + (raised >= gap)
        rest = raised - gap if raised >= gap else raised + rest
    return quotient


@inlined
def _share(store: Store, slot: int, given: int, total: int) -> int:
    high, low = add_product(0, 0, given, shown_by(store, slot))
    return wide_quotient(high, low, total)


@inlined
def _round(
    store: Store, rules: RuleCodes, tape: Tape, step: int, taker: Taker, level: LevelSlot, left: int
) -> int:
    """Gives what traded. The queue is a ring, so each pass ends where the next begins."""
    check_for_flood(store, tape)
    slot, total = level.head, 0
    for _ in range(level.count):
        total += shown_by(store, slot)
        slot = store.orders[slot].behind
    given = left_over = min(left, total)
    for _ in range(level.count):
        left_over -= _share(store, slot, given, total)
        slot = store.orders[slot].behind
    for place in range(level.count):
        qty = _share(store, slot, given, total) + (place < left_over)
        maker, slot = slot, store.orders[slot].behind
        if qty > 0:
            trade(store, rules, tape, step, taker, maker, qty)
            take_from(store, maker, qty)
    return given


@subroutine
def sweep_pro_rata(
    store: Store, rules: RuleCodes, tape: Tape, step: int, taker: Taker
) -> tuple[int, int]:
    left, traded = taker.qty, 0
    while left > 0 and crosses(store, taker):
        # A level that closes keeps its slot, with a count of zero, until an order rests.
        level = store.levels[store.lanes[taker.against].best]
        slot = level.head
        for _ in range(level.count if guards_self_trade(rules, taker) else 0):
            own, slot = slot, store.orders[slot].behind
            if left > 0 and store.orders[own].owner == taker.owner:
                lost = prevent_self_trade(rules, tape, step, taker, left, store.orders[own])
                take_from(store, own, lost[0])
                left -= lost[1]
        while left > 0 and level.count > 0:
            given = _round(store, rules, tape, step, taker, level, left)
            left, traded = left - given, traded + given
    return left, traded
