"""Each relation: which commands it holds for, what it does to them, and what must then be said.

A command outside a relation's precondition is dropped before either run, so any flow can be used.
The image of a command depends on no later one, so a flow cut short at a breach still shows it.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import NO_OWNER, EventKind, Op
from twinbook.engines.compiled.records import Rows, picked
from twinbook.engines.model.flow import BUDGET_BASE, Flow, budget_words
from twinbook.engines.model.rules import LARGEST, Allocation, Rules, StopPriority
from twinbook.engines.model.terms import OPTIONAL_TERMS, Unit, columns_in
from twinbook.engines.model.transcript import LAYOUTS, Transcript

Mask = NDArray[np.bool_]

SHIFT = 2**32 + 37  # past a word's half, and no multiple of a page of prices
FACTOR = 1009
_PRICES, _QUANTITIES = list(columns_in(Unit.TICKS)), list(columns_in(Unit.LOTS))
_BOOK_TABLES = [table for table in LAYOUTS if table != "events"]


class Relation(NamedTuple):
    """`image` and `due` are handed copies, which they may change."""

    words: str
    holds_for: Callable[[Rows, Rules], Mask]
    image: Callable[[Flow, Rules], tuple[Flow, Rules]]
    due: Callable[[Transcript], Transcript] = lambda said: said
    heard: Callable[[Transcript, Flow], Transcript] = lambda said, original: said
    """The part of the image's transcript that is about the original flow."""


def _always(rows: Rows, rules: Rules) -> Mask:
    return np.ones(len(rows), np.bool_)


def _is_priced(rows: Rows) -> Mask:
    return np.asarray(rows["has_price"] | (rows["op"] == Op.REPLACE) | (rows["op"] == Op.MOVE))


def _change_money(rows: Rows, change: Callable[[int, int], int]) -> None:
    """`change` is given the money and the order's quantity, as unbounded integers."""
    for term in (term for term in OPTIONAL_TERMS if term.unit is Unit.MONEY):
        high, low = term.words
        for row in (rows[step] for step in np.flatnonzero(rows[term.flag])):
            money = int(row[high]) * BUDGET_BASE + int(row[low])
            row[high], row[low] = budget_words(change(money, int(row["qty"])))


def _can_mirror(rows: Rows, rules: Rules) -> Mask:
    """The lowest 64-bit number has no negative. Where stops run by price, buys go before sells."""
    is_one_sided = rows["has_stop"] & (rules.stop_priority != StopPriority.PLACEMENT)
    for term in (term for term in OPTIONAL_TERMS if not term.mirrors):
        is_one_sided |= rows[term.flag]
    lowest = np.min([rows[column] for column in _PRICES], axis=0)
    return np.asarray(~is_one_sided & (lowest >= -LARGEST))


def _mirrored(flow: Flow, rules: Rules) -> tuple[Flow, Rules]:
    rows = flow.rows
    rows["side"] ^= rows["op"] == Op.PLACE
    for column in _PRICES:
        rows[column] *= -1
    _change_money(rows, lambda money, qty: -money)
    return flow, attrs.evolve(rules, min_price=-rules.max_price, max_price=-rules.min_price)


def _mirrored_answer(said: Transcript) -> Transcript:
    for rows in (said.events, said.orders, said.levels, said.bests):
        rows["price"] *= -1
    said.waiting["stop"] *= -1
    tables = {}
    for table in _BOOK_TABLES:
        rows = getattr(said, table)
        rows["lane"] ^= 1
        tables[table] = picked(rows, np.lexsort((rows["lane"], rows["step"])))
    return said._replace(**tables)


def _can_shift(rows: Rows, rules: Rules) -> Mask:
    highest = np.max([rows[column] for column in _PRICES], axis=0, initial=rules.min_price)
    return np.asarray(highest <= LARGEST - SHIFT)


def _shifted(flow: Flow, rules: Rules) -> tuple[Flow, Rules]:
    rows = flow.rows
    for column in _PRICES:
        rows[column] += SHIFT * (_is_priced(rows) if column == "price" else rows[f"has_{column}"])
    _change_money(rows, lambda money, qty: money + SHIFT * qty)
    highest = min(rules.max_price + SHIFT, LARGEST)
    return flow, attrs.evolve(rules, min_price=rules.min_price + SHIFT, max_price=highest)


def _shifted_answer(said: Transcript) -> Transcript:
    said.events["price"] += SHIFT * (said.events["kind"] == EventKind.TRADE)
    for rows in (said.orders, said.levels, said.bests):
        rows["price"] += SHIFT
    said.waiting["stop"] += SHIFT
    return said


def _can_scale(rows: Rows, rules: Rules) -> Mask:
    """No command may bring over half of the room that is left, so no sum can pass LARGEST.

    Pro rata rounds to whole lots, so it does not scale."""
    room, fits = LARGEST // FACTOR, []
    if rules.allocation == Allocation.PRO_RATA:
        return np.zeros(len(rows), np.bool_)
    for qty in (max(map(abs, lots)) for lots in rows[_QUANTITIES].tolist()):
        fits.append(2 * qty <= room)
        room -= qty * fits[-1]
    return np.array(fits, np.bool_)


def _scaled(flow: Flow, rules: Rules) -> tuple[Flow, Rules]:
    for column in _QUANTITIES:
        flow.rows[column] *= FACTOR
    _change_money(flow.rows, lambda money, qty: money * FACTOR)
    return flow, attrs.evolve(rules, max_qty=min(rules.max_qty * FACTOR, LARGEST))


def _scaled_answer(said: Transcript) -> Transcript:
    for column in (said.events["qty"], said.orders["qty"], said.levels["total"]):
        column *= FACTOR
    for column in (said.totals["total"], said.orders["hidden"], said.waiting["qty"]):
        column *= FACTOR
    return said


def _relabelled(flow: Flow, rules: Rules) -> tuple[Flow, Rules]:
    """Flipping all bits but the sign reverses the order of ids, and keeps an invalid one so."""
    rows = flow.rows
    rows["id"] ^= LARGEST * (rows["op"] < Op.CLEAR)
    rows["owner"] ^= LARGEST * rows["has_owner"]
    return flow, rules


def _relabelled_answer(said: Transcript) -> Transcript:
    said.events["id"] ^= LARGEST
    said.events["maker"] ^= LARGEST * (said.events["kind"] == EventKind.TRADE)
    said.orders["id"] ^= LARGEST
    said.waiting["id"] ^= LARGEST
    said.orders["owner"] ^= LARGEST * (said.orders["owner"] != NO_OWNER)
    return said


def _interleaved(flow: Flow, rules: Rules) -> tuple[Flow, Rules]:
    """Before each command, send a copy of it to another symbol, with the side reversed."""
    rows, symbols = picked(flow.rows, np.arange(2 * len(flow)) // 2), len(flow.symbols)
    others = rows[::2]
    others["symbol"] += symbols
    others["side"] ^= others["op"] == Op.PLACE
    # There is one clock for all, so the copies neither set it nor expire.
    others["op"][others["op"] == Op.CLOCK] = Op.SNAPSHOT
    others["time"], others["has_time"] = 0, False
    return Flow(rows, range(2 * symbols), flow.oversized), rules


def _without_the_others(said: Transcript, original: Flow) -> Transcript:
    tables = {}
    for table in LAYOUTS:
        rows = getattr(said, table)
        is_ours = rows["step"] % 2 == 1
        if table in _BOOK_TABLES:
            is_ours &= rows["lane"] < 2 * len(original.symbols)
        tables[table] = picked(rows, is_ours)
        tables[table]["step"] //= 2
    return Transcript(said.reasons[1::2].copy(), **tables)


RELATIONS = {
    "mirror": Relation(
        "with buys and sells swapped and prices negated", _can_mirror, _mirrored, _mirrored_answer
    ),
    "shift": Relation(f"with {SHIFT} added to each price", _can_shift, _shifted, _shifted_answer),
    "scale": Relation(f"with each quantity times {FACTOR}", _can_scale, _scaled, _scaled_answer),
    "relabel": Relation(
        "with each id and owner taken from 2^63-1", _always, _relabelled, _relabelled_answer
    ),
    "interleave": Relation(
        "with commands for other symbols in between",
        _always,
        _interleaved,
        heard=_without_the_others,
    ),
}
