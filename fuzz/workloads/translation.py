"""Rewrites a flow in the commands that an engine has, as nearly as that can be done.

A move or a reduce becomes a replace, a market order or a fill-or-kill that would trade becomes an
IOC, and owners and reserves come off. What still does not fit is dropped. A reduce that becomes a
replace may lose its place, so the result is a flow of its own, with its own right answers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import BUY, Op, ReplaceQtyCode, Tif
from twinbook.engines.compiled.jit import inlined, interpretable, kernel
from twinbook.engines.compiled.records import Table, picked, zeroed
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.store import NIL, price_of
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.coverage.bounds import Bounds, avoided_by, bounds_of
from twinbook.oracle.coverage.classifier import TrackedBook, TrackedBookPool, may_send, play
from twinbook.oracle.coverage.features import Bit, FeatureSet, has
from twinbook.oracle.coverage.history import begin, record


class Lacks(NamedTuple):
    move: bool
    reduce: bool
    market: bool
    fok: bool
    budget: bool


class Translation(NamedTuple):
    flow: Flow
    kept: NDArray[np.bool_]
    rewritten: int


@inlined
def _as_replace(book: TrackedBook, command: CommandRow) -> None:
    slot = find_order(book.store, command.symbol, command.id)
    order = book.store.orders[slot]
    remainder = order.qty - command.qty if slot != NIL else 0
    if remainder <= 0:
        command.op, command.qty, command.price, command.has_price = Op.CANCEL, 0, 0, False
        return
    if order.is_waiting:
        return  # no replace can do this to a stop
    if command.op == Op.REDUCE:
        command.has_price, command.price = True, price_of(book.store.levels[order.level])
    is_total = book.rules.replace_qty == ReplaceQtyCode.TOTAL
    command.op, command.qty = Op.REPLACE, remainder + (order.traded if is_total else 0)


@inlined
def _as_ioc(bounds: Bounds, command: CommandRow) -> None:
    if not command.has_price:
        command.price = bounds.max_price if command.side == BUY else bounds.min_price
    command.tif, command.has_price, command.has_budget = Tif.IOC, True, False
    command.budget_high = command.budget_low = 0


@interpretable("commands")
@kernel
def translate_rows(
    book: TrackedBook,
    bounds: Bounds,
    avoided: Table[FeatureSet],
    lacks: Lacks,
    commands: Table[CommandRow],
    kept: NDArray[np.bool_],
    scratch: Table[FeatureSet],
) -> int:
    begin(book.history)
    rewritten, features = 0, scratch[0]
    for step in range(len(commands)):
        command = commands[step]
        kept[step] = may_send(book, bounds, avoided, step, command, features)
        is_fok, is_market = has(features, Bit.FOK), has(features, Bit.MARKET)
        is_killed = is_fok and (has(features, Bit.SHORT) or has(features, Bit.OVER_BUDGET))
        lacks_terms = (is_fok and lacks.fok) or (is_market and lacks.market)
        lacks_terms |= command.has_budget and lacks.budget
        lacks_op = lacks.move if command.op == Op.MOVE else command.op == Op.REDUCE and lacks.reduce
        if lacks_op or (lacks_terms and not is_killed):
            if lacks_op:
                _as_replace(book, command)
            else:
                _as_ioc(bounds, command)
            rewritten += 1
            kept[step] = may_send(book, bounds, avoided, step, command, features)
        if kept[step] and play(book, step, command):
            record(book.history, command, features, step, book.store, book.tape)
    return rewritten


class Translator:
    def __init__(self, limits: Limits) -> None:
        self._limits, self._pool = limits, TrackedBookPool()

    def translate(self, flow: Flow, rules: Rules, avoided: Sequence[int] = ()) -> Translation:
        limits, kept = self._limits, np.ones(len(flow), np.bool_)
        if not (limits.restricts_commands or avoided):
            return Translation(flow, kept, 0)
        rows = picked(flow.rows, kept)
        signed = rows["op"] != Op.PLACE if "amend_owner" in limits.without else ~kept
        for column, taken in (("owner", signed), ("reserve", ~kept)):
            taken = kept if column in limits.without else taken
            rows[column][taken], rows[f"has_{column}"][taken] = 0, False
        book = self._pool.empty_book(rules, len(rows), len(flow.symbols))
        lacks = Lacks(*(name in limits.without for name in Lacks._fields))
        bounds, sets = bounds_of(rules, limits), avoided_by(limits, *avoided)
        rewritten = translate_rows(book, bounds, sets, lacks, rows, kept, zeroed(FeatureSet, 1))
        return Translation(flow.with_rows(picked(rows, kept)), kept, rewritten)
