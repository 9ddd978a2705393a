"""What the reference keeps in its lists."""

from typing import Any, NamedTuple

from numba import types
from numba.extending import overload_method


class LiveOrder(NamedTuple):
    """An order that rests or is matching. Time is counted in commands."""

    id: int
    side: int
    price: int
    qty: int  # what remains
    owner: int  # or NO_OWNER
    reserve: int  # LARGEST if it has none, since no price is above that
    post_only: bool
    filled: int  # all that it has traded in its life
    placed: int  # when it was placed
    queued: int  # when it joined the back of its queue


class RawEvent(NamedTuple):
    """A trade or a cancellation, with the fields of a transcript's `EventRow`."""

    kind: int
    cause: int
    id: int
    maker: int
    price: int
    qty: int


def _compiled_replace(
    order: Any, price: Any = None, qty: Any = None, filled: Any = None, queued: Any = None
) -> Any:
    """numba's named tuples have no `_replace`. This one covers the fields that ever change."""

    def replace(
        order: Any, price: Any = None, qty: Any = None, filled: Any = None, queued: Any = None
    ) -> Any:
        return LiveOrder(
            order.id,
            order.side,
            order.price if price is None else price,
            order.qty if qty is None else qty,
            order.owner,
            order.reserve,
            order.post_only,
            order.filled if filled is None else filled,
            order.placed,
            order.queued if queued is None else queued,
        )

    return replace if order.instance_class is LiveOrder else None


overload_method(types.NamedTuple, "_replace", jit_options={"forceinline": True})(_compiled_replace)
