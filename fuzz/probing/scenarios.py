"""Writes the flows that test a convention, with one of several endings, prices and sizes."""

from enum import Enum, auto
from typing import Any, NamedTuple

from attrs import frozen

from twinbook.engines.model.commands import Cancel, Command, Order, Reduce, Replace, Side


class ScenarioOrder(NamedTuple):
    """An order of a script. Its `stop` is a depth too."""

    is_maker: bool
    depth: int
    qty: int = 1
    stop: int | None = None
    display: int | None = None


class Scenario(NamedTuple):
    commands: list[Command]
    controls: list[list[Command]]
    """Similar flows whose answers do not depend on the convention. The engine must pass them."""
    depends_on: frozenset[str] = frozenset()
    """Fields that the controls must not show to be wrong, since they steer what happens."""


class Ending(Enum):
    """How a flow reveals what it left in the book."""

    CANCELS = auto()
    LIVE_CANCELS = auto()  # only of orders that should still rest
    TWO_TAKERS = auto()
    ONE_SWEEP = auto()  # it leaves no maker partly filled
    LOT_BY_LOT = auto()  # no taker meets two makers, or is partly filled
    NONE = auto()  # the engine's views must show it


@frozen
class ScenarioWriter:
    """Writes commands near one price, with the makers on one side. Orders are numbered from 0."""

    side: Side
    price: int
    first_id: int
    ending: Ending = Ending.CANCELS
    lot: int = 1
    gap: int = 0  # if 1, takers' limits and stops' prices lie between the makers' prices
    ids_must_rise: bool = False

    def price_at(self, depth: int, gaps: int = 0) -> int:
        """Depth counts from the base price into the makers' side."""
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

    def scenario(self, commands: list[Command], *controls: list[Command]) -> Scenario:
        """Each flow, with the ending."""
        sizes = {
            Ending.TWO_TAKERS: [2, 9],
            Ending.ONE_SWEEP: [9],
            Ending.LOT_BY_LOT: [1] * 7,
            Ending.NONE: [],
        }.get(self.ending, [3, 9])
        takers = [self.taker(number, qty) for number, qty in enumerate(sizes, 7)]
        ending = [*takers[:1], *self.cancels(3), *takers[1:]]
        return Scenario([*commands, *ending], [[*control, *ending] for control in controls])

    def script(self, *lines: ScenarioOrder) -> list[Command]:
        """The orders, numbered as they come, and then a cancel of each."""
        placed = []
        for number, (is_maker, depth, qty, stop, display) in enumerate(lines):
            place = self.maker if is_maker else self.taker
            trigger = None if stop is None else self.price_at(stop, 1 if is_maker else -1)
            shown = display and display * self.lot
            placed.append(place(number, qty, depth, stop=trigger, display=shown))
        return [*placed, *self.cancels(len(placed))]
