"""Each relation: the commands that it applies to, how it changes them, and how the answers change.

A command that a relation does not apply to is dropped before both runs, so any flow can be used.
No command's change depends on a later command, so a failing flow can be cut short at the failure.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import NO_OWNER, EventKind, Op
from twinbook.engines.compiled.records import Rows, picked
from twinbook.engines.model.flow import Flow, change_money
from twinbook.engines.model.rules import LARGEST, Allocation, Rules, StopPriority
from twinbook.engines.model.terms import OPTIONAL_TERMS, Unit, columns_in
from twinbook.engines.model.transcript import LAYOUTS, Transcript

Mask = NDArray[np.bool_]

SHIFT = 2**32 + 37  # more than 32 bits, and not a multiple of the fast book's 64-price pages
FACTOR = 1009
_PRICES, _QUANTITIES = list(columns_in(Unit.TICKS)), list(columns_in(Unit.LOTS))
_BOOK_TABLES = [table for table in LAYOUTS if table != "events"]


class Relation(NamedTuple):
    """`change_flow` and `change_answer` are given copies, which they may change in place."""

    words: str
    holds_for: Callable[[Rows, Rules], Mask]
    change_flow: Callable[[Flow, Rules], tuple[Flow, Rules]]
    change_answer: Callable[[Transcript], Transcript] = lambda answers: answers
    relevant_part: Callable[[Transcript, Flow], Transcript] = lambda answers, original: answers
    """The part of the changed flow's transcript that is about the original commands."""


def _always(rows: Rows, rules: Rules) -> Mask:
    return np.ones(len(rows), np.bool_)


def _is_priced(rows: Rows) -> Mask:
    return np.asarray(rows["has_price"] | (rows["op"] == Op.REPLACE) | (rows["op"] == Op.MOVE))


def _can_mirror(rows: Rows, rules: Rules) -> Mask:
    """-2^63 cannot be negated. Stops that fire in order of price favour buys over sells."""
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
    change_money(rows, lambda money, qty: -money)
    return flow, attrs.evolve(rules, min_price=-rules.max_price, max_price=-rules.min_price)


def _mirrored_answer(answers: Transcript) -> Transcript:
    for rows in (answers.events, answers.orders, answers.levels, answers.bests):
        rows["price"] *= -1
    answers.waiting["stop"] *= -1
    tables = {}
    for table in _BOOK_TABLES:
        rows = getattr(answers, table)
        rows["lane"] ^= 1
        tables[table] = picked(rows, np.lexsort((rows["lane"], rows["step"])))
    return answers._replace(**tables)


def _can_shift(rows: Rows, rules: Rules) -> Mask:
    highest = np.max([rows[column] for column in _PRICES], axis=0, initial=rules.min_price)
    return np.asarray(highest <= LARGEST - SHIFT)


def _shifted(flow: Flow, rules: Rules) -> tuple[Flow, Rules]:
    rows = flow.rows
    for column in _PRICES:
        rows[column] += SHIFT * (_is_priced(rows) if column == "price" else rows[f"has_{column}"])
    change_money(rows, lambda money, qty: money + SHIFT * qty)
    highest = min(rules.max_price + SHIFT, LARGEST)
    return flow, attrs.evolve(rules, min_price=rules.min_price + SHIFT, max_price=highest)


def _shifted_answer(answers: Transcript) -> Transcript:
    answers.events["price"] += SHIFT * (answers.events["kind"] == EventKind.TRADE)
    for rows in (answers.orders, answers.levels, answers.bests):
        rows["price"] += SHIFT
    answers.waiting["stop"] += SHIFT
    return answers


def _can_scale(rows: Rows, rules: Rules) -> Mask:
    """A command may use at most half of the range that is left, so that no sum exceeds LARGEST.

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
    change_money(flow.rows, lambda money, qty: money * FACTOR)
    return flow, attrs.evolve(rules, max_qty=min(rules.max_qty * FACTOR, LARGEST))


def _scaled_answer(answers: Transcript) -> Transcript:
    for column in (answers.events["qty"], answers.orders["qty"], answers.levels["total"]):
        column *= FACTOR
    for column in (answers.totals["total"], answers.orders["hidden"], answers.waiting["qty"]):
        column *= FACTOR
    return answers


def _relabelled(flow: Flow, rules: Rules) -> tuple[Flow, Rules]:
    """Flipping all bits but the sign reverses the order of ids, and an invalid id stays invalid."""
    rows = flow.rows
    rows["id"] ^= LARGEST * (rows["op"] < Op.CLEAR)
    rows["owner"] ^= LARGEST * rows["has_owner"]
    return flow, rules


def _relabelled_answer(answers: Transcript) -> Transcript:
    answers.events["id"] ^= LARGEST
    answers.events["maker"] ^= LARGEST * (answers.events["kind"] == EventKind.TRADE)
    answers.orders["id"] ^= LARGEST
    answers.waiting["id"] ^= LARGEST
    answers.orders["owner"] ^= LARGEST * (answers.orders["owner"] != NO_OWNER)
    return answers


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


def _without_the_others(answers: Transcript, original: Flow) -> Transcript:
    tables = {}
    for table in LAYOUTS:
        rows = getattr(answers, table)
        is_ours = rows["step"] % 2 == 1
        if table in _BOOK_TABLES:
            is_ours &= rows["lane"] < 2 * len(original.symbols)
        tables[table] = picked(rows, is_ours)
        tables[table]["step"] //= 2
    return Transcript(answers.reasons[1::2].copy(), **tables)


RELATIONS = {
    "mirror": Relation(
        "with buys and sells swapped and prices negated", _can_mirror, _mirrored, _mirrored_answer
    ),
    "shift": Relation(f"with {SHIFT} added to each price", _can_shift, _shifted, _shifted_answer),
    "scale": Relation(f"with each quantity times {FACTOR}", _can_scale, _scaled, _scaled_answer),
    "relabel": Relation(
        "with each id and owner x replaced by 2^63-1-x", _always, _relabelled, _relabelled_answer
    ),
    "interleave": Relation(
        "with commands for other symbols in between",
        _always,
        _interleaved,
        relevant_part=_without_the_others,
    ),
}
