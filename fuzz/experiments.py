"""For each convention, short flows that tell its values apart, and controls that do not.

An engine may show little of its book, so each flow ends by trading or cancelling what it built.
A `Market` writes the same experiment with other endings, prices and sizes, to get round a bug.
Commands that an engine is not sent are dropped. An experiment may depend on the conventions before
it in `EXPERIMENTS`, and on no later one.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from attrs import frozen

from twinbook.engines.model import Cancel, Command, Move, Order, Reduce, Replace, Side

DEEPEST = 4
"""How many steps an experiment goes from its market's price."""


class Trial(NamedTuple):
    commands: list[Command]
    controls: list[list[Command]]
    """Flows like it, which every value answers alike. It counts only if the engine passes them."""
    rests_on: frozenset[str] = frozenset()
    """Fields that the controls must not show to be wrong, since they steer what happens."""


class Ending(Enum):
    """How a flow brings to light what it left in the book."""

    CANCELS = auto()
    LIVE_CANCELS = auto()  # only of orders that should still rest
    TWO_TAKERS = auto()
    ONE_SWEEP = auto()  # it leaves no maker partly filled
    LOT_BY_LOT = auto()  # no taker meets two makers, or is partly filled
    NONE = auto()  # the engine's views must show it


@frozen
class Market:
    """Writes commands near one price, with the makers on one side. Orders are numbered from 0."""

    side: Side
    price: int
    first_id: int
    ending: Ending = Ending.CANCELS
    lot: int = 1
    gap: int = 0  # if 1, takers' limits and stops' prices lie between the makers' prices
    ids_must_rise: bool = False

    def price_at(self, depth: int, gaps: int = 0) -> int:
        """Depth counts from the market's price into the makers' side."""
        ticks = depth * (1 + self.gap) + gaps * self.gap
        return self.price + (ticks if self.side is Side.SELL else -ticks)

    def maker(self, number: int, qty: int, depth: int = 0, **terms: Any) -> Order:
        id, price = self.first_id + number, self.price_at(depth)
        return Order(id=id, side=self.side, price=price, qty=qty * self.lot, **terms)

    def taker(self, number: int, qty: int, depth: int = 0, **terms: Any) -> Order:
        id, price = self.first_id + number, self.price_at(depth, 1)
        return Order(id=id, side=self.side.opposite, price=price, qty=qty * self.lot, **terms)

    def replace(self, number: int, qty: int) -> Replace:
        return Replace(self.first_id + number, self.price, qty * self.lot)

    def reduce(self, number: int, qty: int) -> Reduce:
        return Reduce(self.first_id + number, qty * self.lot)

    def cancels(self, count: int) -> list[Command]:
        has_cancels = self.ending in (Ending.CANCELS, Ending.LIVE_CANCELS)
        return [Cancel(self.first_id + number) for number in range(count * has_cancels)]

    def trial(self, commands: list[Command], *controls: list[Command]) -> Trial:
        """Each flow, with the ending."""
        sizes = {
            Ending.TWO_TAKERS: [2, 9],
            Ending.ONE_SWEEP: [9],
            Ending.LOT_BY_LOT: [1] * 7,
            Ending.NONE: [],
        }.get(self.ending, [3, 9])
        takers = [self.taker(number, qty) for number, qty in enumerate(sizes, 7)]
        ending = [*takers[:1], *self.cancels(3), *takers[1:]]
        return Trial([*commands, *ending], [[*control, *ending] for control in controls])

    def script(self, *lines: "_Line") -> list[Command]:
        """The orders, numbered as they come, and then a cancel of each."""
        placed = []
        for number, (is_maker, depth, qty, stop, display) in enumerate(lines):
            place = self.maker if is_maker else self.taker
            trigger = None if stop is None else self.price_at(stop, 1 if is_maker else -1)
            shown = display and display * self.lot
            placed.append(place(number, qty, depth, stop=trigger, display=shown))
        return [*placed, *self.cancels(len(placed))]


class _Line(NamedTuple):
    """An order of a script. Its `stop` is a depth too."""

    is_maker: bool
    depth: int
    qty: int = 1
    stop: int | None = None
    display: int | None = None


_maker, _taker = partial(_Line, True), partial(_Line, False)


def _trade(depth: int) -> tuple[_Line, _Line]:
    return _maker(depth), _taker(depth)


def _allocation(market: Market) -> list[Trial]:
    def level(*sizes: int, taken: int) -> list[Command]:
        return market.script(*(_maker(0, qty) for qty in sizes), _taker(0, taken))

    in_part, whole = level(5, taken=2), level(2, 3, taken=5)
    return [
        Trial(level(2, 6, taken=4), [in_part, whole]),
        Trial(level(6, 2, taken=4), [in_part, whole]),
        Trial(level(5, 9, 2, taken=7), [in_part, whole]),
    ]


def _self_trade(market: Market) -> list[Trial]:
    def meeting(maker_qty: int, taker_qty: int, *behind: Command) -> Trial:
        taker = market.taker(2, taker_qty, owner=1)
        return market.trial(
            *([market.maker(0, maker_qty, owner=owner), *behind, taker] for owner in (1, 2))
        )

    return [meeting(2, 3, market.maker(1, 3, owner=3)), meeting(3, 1), meeting(2, 3)]


def _replace_priority(market: Market) -> list[Trial]:
    queue: list[Command] = [market.maker(0, 2), market.maker(1, 3)]
    # A queue that goes by size or by id would look like one in which an order keeps its place.
    first, second = (0, 1) if market.ids_must_rise else (1, 0)
    turned: list[Command] = [market.maker(first, 3), market.maker(second, 2)]
    # The last in a queue stays last under every value.
    replaced = [*queue, market.replace(1, 2)]
    moved = [*queue, Move(market.first_id + 1, market.price)]
    trials = [
        market.trial([*queue, market.replace(0, qty)], queue, turned, replaced) for qty in (1, 2, 3)
    ]
    trials.append(market.trial([*queue, Move(market.first_id, market.price)], queue, turned, moved))
    # Pro rata, only the odd lot goes by the queue. This one finishes the first of two equal orders.
    odd_lot = [market.taker(7, 5), *market.cancels(2)]
    equal = [market.maker(first, 3), market.maker(second, 3), *odd_lot]
    controls = [*trials[0].controls, equal]
    return [*trials, Trial([*queue, market.replace(0, 3), *odd_lot], controls)]


def _replace_qty(market: Market) -> list[Trial]:
    def after_a_fill(depth: int, qty: int) -> Trial:
        order, replace = market.maker(0, 4, depth), market.replace(0, qty)
        filled: list[Command] = [market.maker(0, 4), market.taker(1, 1)]
        return market.trial([order, market.taker(1, 1, depth), replace], filled, [order, replace])

    return [after_a_fill(0, 2), after_a_fill(1, 5)]


def _replace_to_zero(market: Market) -> list[Trial]:
    # A replace that is always refused, or always loses the order, is neither convention.
    orders = [market.maker(0, 3, depth) for depth in (0, 1)]
    return [
        market.trial([order, market.replace(0, 0)], [order, market.replace(0, 2)])
        for order in orders
    ]


def _over_reduce(market: Market) -> list[Trial]:
    order = market.maker(0, 3)
    return [market.trial([order, market.reduce(0, 4)], [order, market.reduce(0, 1)])]


def _duplicate_id(market: Market) -> list[Trial]:
    order = market.maker(0, 3)
    seconds = (market.taker, market.maker, partial(market.maker, depth=-1))
    return [market.trial([order, second(0, 1)], [order, second(1, 1)]) for second in seconds]


def _iceberg_refill(market: Market) -> list[Trial]:
    iceberg, plain, one = _maker(0, 2, display=1), _maker(0), _taker(0)
    # If any partly filled order goes to the back, that is no convention of icebergs.
    alike = [(iceberg, one, one), (plain, iceberg, one, one), (_maker(0, 2), plain, one, one)]
    in_part = (_maker(0, 3, display=2), plain, one)
    larger = (_maker(0, 5, display=2), plain, _taker(0, 2), one, one)
    controls = [market.script(*lines) for lines in alike]
    return [
        Trial(market.script(iceberg, plain, one, one), controls),
        Trial(market.script(*larger), [*controls, market.script(*in_part)]),
    ]


def _stops(
    market: Market, controls: list[tuple[_Line, ...]], trials: list[tuple[_Line, ...]]
) -> list[Trial]:
    """Each flow opens with a trade at depth 0, since some engines take no stop before the first."""
    waits_and_fires = (_maker(3), _taker(3, stop=2), *_trade(1), *_trade(2))

    def script(lines: Iterable[_Line]) -> list[Command]:
        return market.script(*_trade(0), *lines)

    alike = [script(lines) for lines in (waits_and_fires, *controls)]
    return [
        Trial(script(lines), [*alike, script(line for line in lines if line.stop is None)])
        for lines in trials
    ]


def _stop_on_entry(market: Market) -> list[Trial]:
    reached = [(_maker(1), _taker(1, stop=stop)) for stop in (0, -1)]
    return _stops(market, [], [*reached, *((*lines, *_trade(0)) for lines in reached)])


def _stop_priority(market: Market) -> list[Trial]:
    def race(*stops: int) -> tuple[_Line, ...]:
        """One trade fires them all, and there is one lot to be had."""
        return (_maker(4), *(_taker(4, stop=stop) for stop in stops), *_trade(3))

    def at_one_level(*stops: int) -> list[Command]:
        """The same with no need of price priority."""
        waiting = (_taker(3, stop=stop) for stop in stops)
        return market.script(*_trade(0), _maker(3, 2), *waiting, _taker(3))

    return [
        *_stops(market, [race(2, 2)], [race(1, 2), race(2, 1), race(2, 3, 1)]),
        Trial(at_one_level(2, 1, 3), [at_one_level(2, 2, 2)]),
    ]


def _stop_cascade(market: Market) -> list[Trial]:
    def chain(*others: _Line) -> tuple[_Line, ...]:
        """The first stop's trade fires the last, and then there is one lot to be had."""
        stops = (_taker(2, stop=1), *others, _taker(3, stop=2))
        return (_maker(2), _maker(3), *stops, *_trade(1))

    other = _taker(3, stop=1)
    return _stops(market, [chain()], [chain(other), chain(other, other)])


def _stop_check(market: Market) -> list[Trial]:
    # A sweep starts at this stop's price, and ends where the last trade was.
    passed = (_maker(-1, stop=-1), _maker(-1), _maker(0), _taker(0, 2), _taker(-1))
    # Each stop of a batch fires another. Those two were placed in the opposite order.
    later = (_taker(DEEPEST, stop=3), _taker(DEEPEST, stop=2))
    batch = (_taker(2, stop=1), _taker(3, stop=1))
    merged = (_maker(2), _maker(3), _maker(DEEPEST), *later, *batch, *_trade(1))
    chain = (_maker(2), _maker(3), later[1], batch[0], *_trade(1))
    (sweep,), (batches,) = _stops(market, [], [passed]), _stops(market, [chain], [merged])
    # One stop of a batch reaches a third's price, and the other takes the price back. Only before
    # the first trade can stops wait on both sides of one price.
    there_and_back = (_taker(2, stop=0), _maker(-2, stop=0), _taker(3, stop=2))
    both_ways = market.script(_maker(2), _taker(-2), *there_and_back, *_trade(0), _maker(3))
    sweep = sweep._replace(rests_on=frozenset({"trade.price"}))
    return [sweep, batches, Trial(both_ways, batches.controls)]


EXPERIMENTS: dict[str, Callable[[Market], list[Trial]]] = {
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
