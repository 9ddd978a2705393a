"""Passes that take features away, so that one bug ends in one case however it was first met."""

import contextlib
from typing import Any

import attrs
import numpy as np

from twinbook.engines.compiled.codes import SELL, Op, Tif
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.terms import OPTIONAL_TERMS, TERM, TERMS, Term, Unit
from twinbook.oracle.shrinking.attempts import Attempts, holders
from twinbook.oracle.shrinking.fewer_commands import SHORT
from twinbook.oracle.shrinking.smaller_numbers import map_values, values_in

_MIRRORED_PRICES = tuple(term.column for term in TERMS if term.unit is Unit.TICKS and term.mirrors)
_AS_CANCEL = {"op": Op.CANCEL, "qty": 0, "price": 0, "has_price": False}
_ONE_BY_ONE = 64


def _change_all_or_each(best: Attempts, chosen: Any, **columns: Any) -> None:
    """`chosen(rows)` marks the commands to change."""
    if not chosen(best.rows).any() or best.attempt(best.changed(chosen(best.rows), **columns)):
        return
    steps = np.flatnonzero(chosen(best.rows))
    if len(steps) > _ONE_BY_ONE:
        best.attempt(best.changed(steps[:-1], **columns))
        return
    for step in steps:
        if step < len(best.rows):
            best.attempt(best.changed(step, **columns))


def _without(term: Term) -> dict[str, int]:
    return dict.fromkeys((term.flag, *term.words), 0)


def drop_terms(best: Attempts) -> None:
    # Owners first, since a stream gives one to most of its commands.
    for term in sorted(OPTIONAL_TERMS, key=lambda term: term.unit is not Unit.ID):
        _change_all_or_each(
            best,
            lambda rows, flag=term.flag: rows[flag] & (rows["op"] != Op.CLOCK),
            **_without(term),
        )


def make_orders_plain(best: Attempts) -> None:
    prices = best.rows["price"][holders(best.rows, "price")].tolist() or [1]
    for price in {min(prices), max(prices)}:
        _change_all_or_each(
            best,
            lambda rows: (rows["op"] == Op.PLACE) & ~rows["has_price"],
            has_price=True,
            price=price,
            **_without(TERM["budget"]),
        )
    _change_all_or_each(best, lambda rows: rows["tif"] != Tif.GTC, tif=Tif.GTC)
    _change_all_or_each(best, lambda rows: rows["tif"] == Tif.FOK, tif=Tif.IOC)


def make_amendments_plain(best: Attempts) -> None:
    _change_all_or_each(
        best, lambda rows: holders(rows, "id") & (rows["op"] > Op.CANCEL), **_AS_CANCEL
    )
    _change_all_or_each(best, lambda rows: rows["op"] == Op.REPLACE, op=Op.MOVE, qty=0)
    for id in set(best.rows["id"][-SHORT:].tolist()):
        _change_all_or_each(best, lambda rows: rows["op"] == Op.CLEAR, id=id, **_AS_CANCEL)


def place_instead(best: Attempts) -> None:
    """Any command may have mattered only for a trade that a new order could make as well."""
    rows = best.rows
    if len(rows) > SHORT:
        return
    fresh = min(set(range(1, len(rows) + 2)) - set(rows["id"].tolist()))
    for step in np.flatnonzero((rows["op"] != Op.PLACE) & (rows["oversized"] == 0)):
        own = rows[:step][(rows["id"][:step] == rows["id"][step]) & (rows["op"][:step] == Op.PLACE)]
        for order in own[-1:]:
            reprices = bool(rows["has_price"][step])
            candidate = rows.copy()
            candidate[step] = order
            candidate["id"][step] = fresh
            candidate["side"][step] = order["side"] if reprices else 1 - order["side"]
            candidate["price"][step] = rows["price"][step] if reprices else order["price"]
            candidate["qty"][step] = rows["qty"][step] or order["qty"]
            if best.attempt(candidate):
                return


def use_each_id_once(best: Attempts) -> None:
    rows, latest = best.rows.copy(), {}
    first = min(max(1, min(rows["id"][holders(rows, "id")].tolist(), default=1)), 2**62)
    fresh: list[int] = []
    for step, (op, symbol, id) in enumerate(rows[["op", "symbol", "id"]].tolist()):
        if op == Op.PLACE or (symbol, id) not in latest:
            latest[symbol, id] = first + len(fresh)
            fresh.append(id)
        rows["id"][step] = latest[symbol, id] if op < Op.CLEAR else 0
    best.attempt(rows)


def number_the_symbols(best: Attempts) -> None:
    flow = best.flow
    if not best.attempt(Flow(best.changed(..., symbol=0), (0,), flow.oversized)):
        best.attempt(Flow(flow.rows, tuple(range(len(flow.symbols))), flow.oversized))


def swap_the_sides(best: Attempts) -> None:
    prices = values_in(best.rows, _MIRRORED_PRICES) or [0]
    ends = min(prices) + max(prices)
    rows = map_values(best.rows, _MIRRORED_PRICES, lambda price: ends - price)
    rows["side"][rows["op"] == Op.PLACE] ^= 1
    best.attempt(rows)
    if len(best.rows) <= SHORT:
        for step in np.flatnonzero(best.rows["op"] == Op.PLACE):
            if step < len(best.rows):
                best.attempt(best.changed(step, side=SELL))


def swap_neighbours(best: Attempts) -> None:
    for step in range(len(best.rows) - 1 if len(best.rows) <= SHORT else 0):
        if step + 1 < len(best.rows):
            rows = best.rows.copy()
            rows[[step, step + 1]] = rows[[step + 1, step]]
            best.attempt(rows)


def restore_default_rules(best: Attempts) -> None:
    usual = Rules()
    departures = list(best.rules.departures())
    for names in (departures, *([name] for name in departures)):
        # Half a range, or one that the engine's limits leave empty, is no candidate.
        with contextlib.suppress(ValueError):
            defaults = {name: getattr(usual, name) for name in names}
            rules = attrs.evolve(best.rules, **defaults)
            best.attempt(best.rows, rules)
            if "replace_qty" in names and best.rows["op"][-1] == Op.REPLACE:
                # A total no greater than what has traded is, by default, a replace to zero.
                best.attempt(best.changed(-1, qty=0), rules)
