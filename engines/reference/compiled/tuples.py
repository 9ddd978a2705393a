"""What the reference keeps. Its lists are flat, and in no order."""

from typing import Any, NamedTuple, TypeAlias

from numba import types
from numba.extending import overload_method

from twinbook.engines.compiled.records import I64
from twinbook.engines.reference.compiled.columns import Scanned


class LiveOrder(NamedTuple):
    """An order that waits, rests or is matching."""

    id: Scanned
    side: Scanned
    price: Scanned
    qty: Scanned  # what remains, hidden or not
    owner: int  # or NO_OWNER
    reserve: int  # LARGEST if it has none, since no price is above that
    post_only: bool
    tif: int
    has_budget: bool
    budget_high: int
    budget_low: int
    display: int  # 0 unless it is an iceberg
    stop: int
    expires: int  # 0 if it never does
    hidden: int
    filled: int  # all that it has traded in its life
    placed: int  # how many commands came before its own
    queued: Scanned  # the lowest goes first; 0 until it rests or, as a stop, fires


class RawEvent(NamedTuple):
    """A trade or a cancellation, with the fields of a transcript's `EventRow`, and one more."""

    kind: int
    cause: int
    id: int
    maker: int
    price: int
    qty: int
    placed: int  # that of the order `id`


Orders: TypeAlias = list[LiveOrder]
Events: TypeAlias = list[RawEvent]


class Ticker:
    """One symbol's running figures."""

    has_traded: I64 = 0
    last_trade: I64 = 0
    last_queued: I64 = 0  # that of the latest order to join the back of a level
    event_limit: I64 = 0  # for the present command


class SymbolLists(NamedTuple):
    """One symbol. Each list holds both sides."""

    book: Orders
    stops: Orders
    ticker: Ticker


def _compiled_replace(
    order: Any,
    price: Any = None,
    qty: Any = None,
    tif: Any = None,
    hidden: Any = None,
    filled: Any = None,
    queued: Any = None,
) -> Any:
    """numba's named tuples have no `_replace`. This one covers the fields that ever change."""

    def replace(
        order: Any,
        price: Any = None,
        qty: Any = None,
        tif: Any = None,
        hidden: Any = None,
        filled: Any = None,
        queued: Any = None,
    ) -> Any:
        return LiveOrder(
            order.id,
            order.side,
            order.price if price is None else price,
            order.qty if qty is None else qty,
            order.owner,
            order.reserve,
            order.post_only,
            order.tif if tif is None else tif,
            order.has_budget,
            order.budget_high,
            order.budget_low,
            order.display,
            order.stop,
            order.expires,
            order.hidden if hidden is None else hidden,
            order.filled if filled is None else filled,
            order.placed,
            order.queued if queued is None else queued,
        )

    return replace if order.instance_class is LiveOrder else None


overload_method(types.NamedTuple, "_replace", jit_options={"forceinline": True})(_compiled_replace)
