"""The commands that may stand at each position of a sequence.

A new order's id is its position, so the alphabet grows by one id's amendments at each. Owners take
turns, which brings self-trades and other trades without making the alphabet any larger.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Side,
    TimeInForce,
)
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.coverage.bounds import bounds_of

_USUAL_PRICE = 100
_FEATURES_NEEDED = {
    "limit": (),
    "ioc": ("ioc",),
    "fok": ("fok",),
    "market": ("market",),
    "post-only": ("post_only",),
    "market fok with a budget": ("market", "fok", "market_fok", "budget"),
    "buy with a reserve": ("reserve",),
    "clear": ("clear",),
    "cancel": ("cancel",),
    "cancel naming an owner": ("cancel", "owner", "amend_owner"),
    "reduce": ("reduce",),
    "replace": ("replace",),
    "replace to zero": ("replace", "replace_to_zero"),
    "move": ("move",),
    "limit under an earlier id": ("unordered_ids",),
}

Letters = Iterator[tuple[str, Command]]


class Alphabet:
    """`letters` holds the commands of all positions, and a sequence is indexes into it."""

    def __init__(self, depth: int, rules: Rules, limits: Limits) -> None:
        bounds = bounds_of(rules, limits)
        low = max(bounds.min_price, min(_USUAL_PRICE, bounds.max_price - 1))
        self.prices = sorted({low, min(low + 1, bounds.max_price)})
        self.quantities = sorted({1, min(2, bounds.max_qty)})
        self._first_id = max(1, bounds.min_id)
        self._has_owners = "owner" not in limits.without
        kinds = [k for k, needs in _FEATURES_NEEDED.items() if limits.without.isdisjoint(needs)]
        commands: list[Command] = []
        used: set[str] = set()
        self.positions: list[range] = []
        for position in range(depth):
            offered = [(kind, each) for kind, each in self._at(position) if kind in kinds]
            self.positions.append(range(len(commands), len(commands) + len(offered)))
            commands += [command for _, command in offered]
            used |= {kind for kind, _ in offered}
        self.kinds = [kind for kind in kinds if kind in used]
        self.letters = Flow.of(commands)

    def flow(self, sequence: Sequence[int]) -> Flow:
        return self.letters.with_rows(self.letters.rows.take(np.array(sequence, np.intp)))

    def sequences(self, length: int) -> int:
        """How many there are of exactly that length."""
        return math.prod(map(len, self.positions[:length]))

    def as_dict(self) -> dict[str, list[int] | list[str]]:
        return {
            "prices": self.prices,
            "quantities": self.quantities,
            "owners": [1, 2] if self._has_owners else [],
            "kinds": self.kinds,
            "commands_by_position": [len(letters) for letters in self.positions],
        }

    def _at(self, position: int) -> Letters:
        owner = 1 + position % 2 if self._has_owners else None
        yield from self._new_orders(self._first_id + position, owner)
        yield "clear", Clear()
        for earlier in range(position):
            yield from self._aimed_at(self._first_id + earlier, owner)

    def _new_orders(self, id: int, owner: int | None) -> Letters:
        low, high, most = self.prices[0], self.prices[-1], self.quantities[-1]
        for side, price, qty, tif in product(Side, self.prices, self.quantities, TimeInForce):
            kind = "limit" if tif is TimeInForce.GTC else str(tif)
            yield kind, Order(id=id, side=side, price=price, qty=qty, tif=tif, owner=owner)
        for side, qty in product(Side, self.quantities):
            yield "market", Order(id=id, side=side, qty=qty, owner=owner)
        for side, price in product(Side, self.prices):
            order = Order(id=id, side=side, price=price, qty=1, owner=owner, post_only=True)
            yield "post-only", order
        budget = low * (most - 1) + high  # one lot at each price meets it exactly
        for side in Side:
            order = Order(
                id=id, side=side, qty=most, owner=owner, tif=TimeInForce.FOK, budget=budget
            )
            yield "market fok with a budget", order
        order = Order(id=id, side=Side.BUY, price=low, qty=1, owner=owner, reserve=low)
        yield "buy with a reserve", order

    def _aimed_at(self, id: int, owner: int | None) -> Letters:
        low, high = self.prices[0], self.prices[-1]
        yield "cancel", Cancel(id)
        yield "cancel naming an owner", Cancel(id, owner=owner)
        for qty in self.quantities:
            yield "reduce", Reduce(id, qty)
        for price, qty in product(self.prices, self.quantities):
            yield "replace", Replace(id, price, qty)
        yield "replace to zero", Replace(id, low, 0)
        for price in self.prices:
            yield "move", Move(id, price)
        # Each side at the price that reaches the whole of the other.
        for side, price in ((Side.BUY, high), (Side.SELL, low)):
            order = Order(id=id, side=side, price=price, qty=1, owner=owner)
            yield "limit under an earlier id", order
