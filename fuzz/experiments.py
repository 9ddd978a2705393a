"""For each convention, short flows that tell its values apart, and controls that do not.

An engine may show little of its book, so each flow ends by trading or cancelling what it built.
Commands that an engine is not sent are dropped from them. An experiment may depend on the
conventions before it in `EXPERIMENTS`, and on no later one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from attrs import frozen

from twinbook.engines.model import Cancel, Command, Move, Order, Reduce, Replace, Side

Flows = list[list[Command]]

DEEPEST = 4
"""How many ticks an experiment goes from its market's price."""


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

    def cancels(self, count: int) -> list[Command]:
        return [Cancel(self.first_id + number) for number in range(count)]

    def exposed(self, *flows: list[Command]) -> Flows:
        """Each flow with each ending."""
        endings = ([self.taker(7, 3), *self.cancels(3)], [self.taker(7, 2), self.taker(8, 9)])
        return [[*flow, *ending] for flow in flows for ending in endings]

    def script(self, *orders: "_Line") -> list[Command]:
        """The orders, numbered as they come, and then a cancel of each."""
        sign = 1 if self.side is Side.SELL else -1
        placed = [
            Order(
                id=self.first_id + number,
                side=self.side if line.is_maker else self.side.opposite,
                price=self.price + sign * line.depth,
                qty=line.qty,
                display=line.display,
                stop=None if line.stop is None else self.price + sign * line.stop,
            )
            for number, line in enumerate(orders)
        ]
        return [*placed, *self.cancels(len(placed))]


class _Line(NamedTuple):
    """An order of a script. Its prices count ticks from the market's, into the makers' side."""

    is_maker: bool
    depth: int
    qty: int = 1
    stop: int | None = None
    display: int | None = None


_maker, _taker = partial(_Line, True), partial(_Line, False)


def _trade(depth: int) -> tuple[_Line, _Line]:
    return _maker(depth), _taker(depth)


def _allocation(market: Market) -> Experiment:
    def level(*sizes: int, taken: int) -> list[Command]:
        return market.script(*(_maker(0, qty) for qty in sizes), _taker(0, taken))

    return Experiment(
        [
            level(5, taken=2),
            level(2, 3, taken=5),
            market.script(_maker(1, 4), _maker(0, 2), _taker(1, 3)),
        ],
        [
            level(2, 6, taken=4),
            level(4, 2, taken=4),
            level(3, 3, 3, taken=4),
            level(5, 1, 9, taken=7),
        ],
    )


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
    trials = market.exposed(*([*queue, c] for c in (*changes, Move(market.first_id, market.price))))
    # Pro rata, only the odd lot goes by the queue. This one finishes the first of two equal orders.
    trials.append([*queue, changes[-1], market.taker(7, 5), *market.cancels(2)])
    # The last in a queue stays last under every value.
    return Experiment(market.exposed(queue, [*queue, market.replace(1, 2)]), trials)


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


def _iceberg_refill(market: Market) -> Experiment:
    iceberg, plain, one = _maker(0, 2, display=1), _maker(0), _taker(0)
    controls = [
        (iceberg, one, one),
        (plain, iceberg, one, one),
        (_maker(0, 3, display=2), plain, one),
    ]
    trials = [(iceberg, plain, one, one), (_maker(0, 5, display=2), plain, _taker(0, 2), one, one)]
    return Experiment([market.script(*c) for c in controls], [market.script(*t) for t in trials])


def _stops(
    market: Market, controls: list[tuple[_Line, ...]], trials: list[tuple[_Line, ...]]
) -> Experiment:
    """Each flow opens with a trade at depth 0, since some engines take no stop before the first."""
    waits = (_maker(3), _taker(3, stop=2), *_trade(1))
    controls = [waits, (*waits, *_trade(2)), *controls]
    return Experiment(
        *([market.script(*_trade(0), *lines) for lines in flows] for flows in (controls, trials))
    )


def _stop_on_entry(market: Market) -> Experiment:
    reached = [(_maker(1), _taker(1, stop=stop)) for stop in (0, -1)]
    return _stops(market, [], [*reached, *((*lines, *_trade(0)) for lines in reached)])


def _stop_priority(market: Market) -> Experiment:
    def race(*stops: int) -> tuple[_Line, ...]:
        """One trade fires them all, and there is one lot to be had."""
        return (_maker(4), *(_taker(4, stop=stop) for stop in stops), *_trade(3))

    return _stops(market, [race(2, 2)], [race(1, 2), race(2, 1), race(3, 1, 2), race(2, 3, 1)])


def _stop_cascade(market: Market) -> Experiment:
    def chain(*others: _Line) -> tuple[_Line, ...]:
        """The first stop's trade fires the last, and then there is one lot to be had."""
        stops = (_taker(2, stop=1), *others, _taker(3, stop=2))
        return (_maker(2), _maker(3), *stops, *_trade(1))

    other = _taker(3, stop=1)
    return _stops(market, [chain()], [chain(other), chain(other, other)])


def _stop_check(market: Market) -> Experiment:
    # A sweep starts at this stop's price, and ends where the last trade was.
    passed = (_maker(-1, stop=-1), _maker(-1), _maker(0), _taker(0, 2), _taker(-1))
    # Each stop of a batch fires another. Those two were placed in the opposite order.
    later = (_taker(DEEPEST, stop=3), _taker(DEEPEST, stop=2))
    batch = (_taker(2, stop=1), _taker(3, stop=1))
    merged = (_maker(2), _maker(3), _maker(DEEPEST), *later, *batch, *_trade(1))
    controls, trials = _stops(
        market, [(_maker(2), _maker(3), later[1], batch[0], *_trade(1))], [passed, merged]
    )
    # One stop of a batch reaches a third's price, and the other takes the price back. Only before
    # the first trade can stops wait on both sides of one price.
    there_and_back = (_taker(2, stop=0), _maker(-2, stop=0), _taker(3, stop=2))
    trials.append(market.script(_maker(2), _taker(-2), *there_and_back, *_trade(0), _maker(3)))
    return Experiment(controls, trials)


EXPERIMENTS: dict[str, Callable[[Market], Experiment]] = {
    "allocation": _allocation,
    "self_trade": _self_trade,
    "replace_priority": _replace_priority,
    "replace_qty": _replace_qty,
    "replace_to_zero": _replace_to_zero,
    "over_reduce": _over_reduce,
    "duplicate_id": _duplicate_id,
    "iceberg_refill": _iceberg_refill,
    "stop_on_entry": _stop_on_entry,
    "stop_priority": _stop_priority,
    "stop_cascade": _stop_cascade,
    "stop_check": _stop_check,
}
