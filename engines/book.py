"""The methods that all of twinbook's own engines have. There is no matching logic here."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Side,
    Symbol,
)
from twinbook.engines.model.events import Outcome
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.views import Level, RestingOrder, SideTotal, WaitingStop


class Book(ABC):
    """An order book for each symbol, all under one set of rules."""

    def __init__(self, rules: Rules | None = None) -> None:
        if not isinstance(rules, Rules | None):
            raise TypeError(f"rules must be a Rules, not {rules!r}")
        self.rules = rules or Rules()

    @abstractmethod
    def submit(self, command: Command) -> Outcome:
        """Run one command."""

    def run(self, commands: Iterable[Command]) -> Sequence[Outcome]:
        """Run a batch of commands. A `Flow` is the fastest form to give them in."""
        return [self.submit(command) for command in commands]

    def add_order(self, order: Order) -> Outcome:
        return self.submit(order)

    def cancel_order(self, id: int, *, owner: int | None = None, symbol: Symbol = 0) -> Outcome:
        return self.submit(Cancel(id, owner=owner, symbol=symbol))

    def reduce_order(
        self, id: int, qty: int, *, owner: int | None = None, symbol: Symbol = 0
    ) -> Outcome:
        return self.submit(Reduce(id, qty, owner=owner, symbol=symbol))

    def replace_order(
        self, id: int, price: int, qty: int, *, owner: int | None = None, symbol: Symbol = 0
    ) -> Outcome:
        return self.submit(Replace(id, price, qty, owner=owner, symbol=symbol))

    def move_order(
        self, id: int, price: int, *, owner: int | None = None, symbol: Symbol = 0
    ) -> Outcome:
        return self.submit(Move(id, price, owner=owner, symbol=symbol))

    def clear(self, *, symbol: Symbol = 0) -> Outcome:
        return self.submit(Clear(symbol=symbol))

    def set_clock(self, time: int) -> Outcome:
        return self.submit(Clock(time))

    @abstractmethod
    def orders(self, side: Side, symbol: Symbol = 0) -> list[RestingOrder]:
        """The resting orders of one side, in the order in which they would trade."""

    @abstractmethod
    def waiting_stops(self, side: Side, symbol: Symbol = 0) -> list[WaitingStop]:
        """The stops of one side, nearest to firing first, and then in order of placement."""

    @abstractmethod
    def levels(self, side: Side, symbol: Symbol = 0) -> list[Level]:
        """The price levels of one side, best first."""

    @abstractmethod
    def best_price(self, side: Side, symbol: Symbol = 0) -> int | None:
        """The best price of one side, or None if it is empty."""

    @abstractmethod
    def side_total(self, side: Side, symbol: Symbol = 0) -> SideTotal:
        """The quantity and the number of orders resting on one side."""
