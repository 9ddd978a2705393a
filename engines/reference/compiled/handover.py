"""Hands the compiled twin's books to the authority, which can then play on from there."""

from collections.abc import Sequence
from typing import Any

from twinbook.engines.compiled.codes import NO_OWNER, SIDES, TIFS
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.flow import BUDGET_BASE
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.engines.reference.state import LiveOrder, State, SymbolBook


def state_of(twin: ReferenceDriver, symbols: Sequence[Symbol]) -> State:
    """`symbols` are those of the flows that it has played."""
    tally = twin.arena_owner.tally
    state = State(clock=int(tally["clock"]), next_placement=int(tally["now"]))
    for number, symbol in enumerate(symbols[: tally["symbols"]]):
        book, stops, ticker = twin.arena_owner.market(number)
        orders = [_order(row, False) for row in sorted(book, key=lambda row: row.queued)]
        orders += [_order(row, True) for row in stops]
        state.books[symbol] = SymbolBook(orders, ticker.last_trade if ticker.has_traded else None)
    return state


def _order(row: Any, is_waiting: bool) -> LiveOrder:
    """A market order comes over with the worst price that the rules allow, which acts the same."""
    return LiveOrder(
        id=row.id,
        side=SIDES[row.side],
        price=row.price,
        placement=row.placed,
        remaining=row.qty,
        shown=0 if is_waiting else row.qty - row.hidden,
        traded=row.filled,
        tif=TIFS[row.tif],
        owner=None if row.owner == NO_OWNER else row.owner,
        post_only=bool(row.post_only),
        budget=row.budget_high * BUDGET_BASE + row.budget_low if row.has_budget else None,
        reserve=None if row.reserve == LARGEST else row.reserve,
        display=row.display or None,
        stop=row.stop if is_waiting else None,
        expires=row.expires or None,
    )
