"""For each convention, short flows that tell its values apart, and controls that do not.

An engine may show little of its book, so each flow ends by trading or cancelling what it built.
Commands that an engine is not sent are dropped from them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from attrs import frozen

from twinbook.engines.model import Cancel, Command, Move, Order, Reduce, Replace, Side

Flows = list[list[Command]]


class Experiment(NamedTuple):
    controls: Flows
    trials: Flows


@frozen
class Market:
    """Writes commands at one price, with the makers on one side. Orders are numbered from 0."""

    side: Side
    price: int
    first_id: int

    def maker(self, number: int, qty: int, **terms: Any) -> Order:
        return Order(id=self.first_id + number, side=self.side, price=self.price, qty=qty, **terms)

    def taker(self, number: int, qty: int, **terms: Any) -> Order:
        id, side = self.first_id + number, self.side.opposite
        return Order(id=id, side=side, price=self.price, qty=qty, **terms)

    def replace(self, number: int, qty: int) -> Replace:
        return Replace(self.first_id + number, self.price, qty)

    def exposed(self, *flows: list[Command]) -> Flows:
        """Each flow with each ending."""
        cancels = [Cancel(self.first_id + number) for number in range(3)]
        endings = ([self.taker(7, 3), *cancels], [self.taker(7, 2), self.taker(8, 9)])
        return [[*flow, *ending] for flow in flows for ending in endings]


def _self_trade(market: Market) -> Experiment:
    def meeting(maker_owner: int, maker_qty: int, taker_qty: int) -> list[Command]:
        makers = [market.maker(0, maker_qty, owner=maker_owner), market.maker(1, 3, owner=3)]
        return [*makers, market.taker(2, taker_qty, owner=1)]

    return Experiment(
        market.exposed(meeting(2, 2, 3)), market.exposed(meeting(1, 2, 3), meeting(1, 3, 1))
    )


def _replace_priority(market: Market) -> Experiment:
    queue: list[Command] = [market.maker(0, 2), market.maker(1, 3)]
    changes: list[Command] = [market.replace(0, 1), market.replace(0, 2), market.replace(0, 3)]
    return Experiment(
        # The last in a queue stays last under every value.
        market.exposed(queue, [*queue, market.replace(1, 2)]),
        market.exposed(*([*queue, c] for c in (*changes, Move(market.first_id, market.price)))),
    )


def _replace_qty(market: Market) -> Experiment:
    filled: list[Command] = [market.maker(0, 4), market.taker(1, 1)]
    return Experiment(
        market.exposed(filled, [market.maker(0, 4), market.replace(0, 2)]),
        market.exposed([*filled, market.replace(0, 2)], [*filled, market.replace(0, 5)]),
    )


def _replace_to_zero(market: Market) -> Experiment:
    order = market.maker(0, 3)
    return Experiment(market.exposed([order]), market.exposed([order, market.replace(0, 0)]))


def _over_reduce(market: Market) -> Experiment:
    order = market.maker(0, 3)
    return Experiment(
        market.exposed([order, Reduce(order.id, 1)]), market.exposed([order, Reduce(order.id, 4)])
    )


def _duplicate_id(market: Market) -> Experiment:
    order = market.maker(0, 3)
    return Experiment(
        market.exposed([order]),
        market.exposed([order, market.taker(0, 1)], [order, market.maker(0, 1)]),
    )


EXPERIMENTS: dict[str, Callable[[Market], Experiment]] = {
    "self_trade": _self_trade,
    "replace_priority": _replace_priority,
    "replace_qty": _replace_qty,
    "replace_to_zero": _replace_to_zero,
    "over_reduce": _over_reduce,
    "duplicate_id": _duplicate_id,
}
