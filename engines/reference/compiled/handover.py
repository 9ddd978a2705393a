"""Hands the compiled twin's books to the authority, which can then play on from there."""

from collections import namedtuple
from collections.abc import Sequence
from typing import Any

from twinbook.engines.compiled.codes import NO_OWNER, SIDES, TIFS
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.flow import term_value
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.terms import PLACE_TERMS
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.engines.reference.compiled.storage import LANES, OrderRecord
from twinbook.engines.reference.state import LiveOrder, State, SymbolBook

_Record: Any = namedtuple("_Record", OrderRecord.__annotations__)  # type: ignore[misc]
_KEPT_AS_PACKED = [term for term in PLACE_TERMS if term.flag in _Record._fields]


def state_of(twin: ReferenceDriver, symbols: Sequence[Symbol]) -> State:
    """`symbols` are those of the flows that it has played."""
    arena, counters = twin.arena, twin.counters
    state = State(clock=int(counters["clock"]), next_placement=int(counters["commands"]))
    for number, symbol in enumerate(symbols[: counters["symbols"]]):
        has_traded, price = arena.symbols[number].item()
        book = state.books[symbol] = SymbolBook(last_trade=price if has_traded else None)
        for start, end, *_ in arena.lanes[LANES * number : LANES * (number + 1)].tolist():
            records = arena.orders[arena.slots[start:end][::-1]]
            book.orders += [_order(_Record._make(values)) for values in records.tolist()]
    return state


def _order(row: Any) -> LiveOrder:
    """A market order comes over with the worst price that the rules allow, which acts the same."""
    return LiveOrder(
        id=row.id,
        side=SIDES[row.side],
        price=row.price,
        placement=row.placement,
        remaining=row.qty,
        shown=0 if row.is_waiting else row.shown,
        traded=row.traded,
        tif=TIFS[row.tif],
        owner=None if row.owner == NO_OWNER else row.owner,
        reserve=None if row.reserve == LARGEST else row.reserve,
        display=row.display or None,
        stop=row.stop if row.is_waiting else None,
        expires=row.expires or None,
        **{term.name: term_value(row, term) for term in _KEPT_AS_PACKED},
    )
