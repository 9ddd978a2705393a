"""The reference as ordinary Python, on unbounded integers. This form is the authority."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from twinbook.engines.book import Book
from twinbook.engines.compiled.codes import NO_OWNER, REASONS, SIDES, TIFS, rule_codes
from twinbook.engines.flow import BUDGET_BASE, OPS, CommandRow, FlowPacker
from twinbook.engines.model import (
    Command,
    Level,
    Order,
    Outcome,
    RestingOrder,
    Side,
    SideTotal,
    Symbol,
)
from twinbook.engines.reference.driver import ReferenceDriver
from twinbook.engines.reference.matching import Events, Orders, execute, rank
from twinbook.engines.rules import Rules
from twinbook.engines.transcript import Outcomes, unpack_event


class ReferenceOrderBook(Book):
    """The engine that is too simple to be wrong. Only `run` is compiled."""

    def __init__(self, rules: Rules | None = None) -> None:
        super().__init__(rules)
        self._rules = rule_codes(self.rules)
        self._books: dict[Symbol, Orders] = {}
        self._now = 0

    def submit(self, command: Command) -> Outcome:
        row = _as_row(command)
        events: Events = []
        book = self._books.setdefault(command.symbol, [])
        reason = execute(book, row, self._rules, self._now, events)
        self._now += 1
        return Outcome([unpack_event((0, *event)) for event in events], reason=REASONS[reason])

    def run(self, commands: Iterable[Command]) -> Outcomes:
        """Run a batch, compiled. The books that it names are copied in and out again."""
        flow = FlowPacker().pack(commands)
        driver = ReferenceDriver()
        driver.reset(self.rules)
        driver.storeroom.stock([self._books.get(symbol, []) for symbol in flow.symbols], self._now)
        transcript = driver.play(flow, np.zeros(len(flow), np.bool_))
        for number, symbol in enumerate(flow.symbols):
            self._books[symbol] = driver.storeroom.book(number)
        self._now += len(flow)
        return Outcomes(transcript)

    def orders(self, side: Side | str, symbol: Symbol = 0) -> list[RestingOrder]:
        code = SIDES.index(Side(side))
        orders = [order for order in self._books.get(symbol, []) if order.side == code]
        orders.sort(key=lambda order: (rank(code, order.price), order.queued))
        return [
            RestingOrder(
                order.id, order.price, order.qty, None if order.owner == NO_OWNER else order.owner
            )
            for order in orders
        ]

    def levels(self, side: Side | str, symbol: Symbol = 0) -> list[Level]:
        levels = []
        for price, orders in groupby(self.orders(side, symbol), key=lambda order: order.price):
            quantities = [order.qty for order in orders]
            levels.append(Level(price, sum(quantities), len(quantities)))
        return levels

    def best_price(self, side: Side | str, symbol: Symbol = 0) -> int | None:
        orders = self.orders(side, symbol)
        return orders[0].price if orders else None

    def side_total(self, side: Side | str, symbol: Symbol = 0) -> SideTotal:
        orders = self.orders(side, symbol)
        return SideTotal(sum(order.qty for order in orders), len(orders))


def _as_row(command: Command) -> CommandRow:
    """The command with the fields of a packed one. No value is cut to 64 bits, as packing does."""
    if type(command) not in OPS:
        raise TypeError(f"not a command: {command!r}")
    price, qty, owner, reserve, budget = (
        getattr(command, name, None) for name in ("price", "qty", "owner", "reserve", "budget")
    )
    row = CommandRow()
    row.op, row.id, row.qty, row.oversized = (
        OPS[type(command)],
        getattr(command, "id", 0),
        qty or 0,
        0,
    )
    row.has_price, row.price = price is not None, price or 0
    row.has_owner, row.owner = owner is not None, owner or 0
    row.has_reserve, row.reserve = reserve is not None, reserve or 0
    row.has_budget = budget is not None
    row.budget_high, row.budget_low = divmod(budget or 0, BUDGET_BASE)
    if isinstance(command, Order):
        row.side, row.tif = SIDES.index(command.side), TIFS.index(command.tif)
        row.post_only = command.post_only
    return row
