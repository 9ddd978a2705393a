"""The reference as ordinary Python, on unbounded integers. This form is the authority."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from twinbook.engines.book import Book
from twinbook.engines.compiled.codes import (
    NO_OWNER,
    REASONS,
    SIDES,
    TIFS,
    Op,
    ReasonCode,
    rule_codes,
)
from twinbook.engines.errors import EventFlood
from twinbook.engines.model.commands import Clock, Command, Order, Side, Symbol
from twinbook.engines.model.events import Outcome
from twinbook.engines.model.flow import OPS, CommandRow, FlowPacker, budget_words
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Outcomes, unpack_event
from twinbook.engines.model.views import Level, RestingOrder, SideTotal, WaitingStop
from twinbook.engines.reference.compiled.checks import can_set_clock
from twinbook.engines.reference.compiled.commands import execute, expire
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.engines.reference.compiled.orders import rank
from twinbook.engines.reference.compiled.sorting import sort_by_placement
from twinbook.engines.reference.compiled.stops import by_stop_price
from twinbook.engines.reference.compiled.tuples import Events, SymbolLists, Ticker


class ReferenceOrderBook(Book):
    """The engine that is too simple to be wrong. Only `run` is compiled."""

    def __init__(self, rules: Rules | None = None) -> None:
        super().__init__(rules)
        self._rules = rule_codes(self.rules)
        self._markets: dict[Symbol, SymbolLists] = {}
        self._now = self._clock = 0

    def submit(self, command: Command) -> Outcome:
        row = _as_row(command)
        events: Events = []
        if row.op == Op.CLOCK:
            reason, symbols = self._set_clock(row, events), list(self._markets)
        else:
            market, symbols = self._market(command.symbol), []
            self._markets[command.symbol] = market
            try:
                reason = execute(market, row, self._rules, self._now, self._clock, events)
            except EventFlood:
                raise EventFlood.at(self._now) from None
        self._now += 1
        unpacked = [unpack_event((0, *event[:-1]), symbols) for event in events]
        return Outcome(unpacked, reason=REASONS[reason])

    def _set_clock(self, command: CommandRow, events: Events) -> ReasonCode:
        if not can_set_clock(command, self._clock):
            return ReasonCode.INVALID
        self._clock = command.time
        for number, market in enumerate(self._markets.values()):
            expire(market, number, self._clock, events)
        sort_by_placement(events)
        return ReasonCode.ACCEPTED

    def _market(self, symbol: Symbol) -> SymbolLists:
        return self._markets.get(symbol) or SymbolLists([], [], Ticker())

    def run(self, commands: Iterable[Command]) -> Outcomes:
        """Run a batch, compiled. The books that it can reach are copied in and out again."""
        packer = FlowPacker()
        flow = packer.pack(commands)
        if (flow.rows["op"] == Op.CLOCK).any():
            for symbol in self._markets:
                packer.number(symbol)
        driver, symbols = ReferenceDriver(), packer.symbols
        driver.reset(self.rules)
        driver.arena_owner.stock(list(map(self._market, symbols)), self._now, self._clock)
        transcript = driver.play(flow, np.zeros(len(flow), np.bool_))
        for number, symbol in enumerate(symbols):
            self._markets[symbol] = driver.arena_owner.market(number)
        self._now += len(flow)
        self._clock = int(driver.arena_owner.tally["clock"])
        return Outcomes(transcript, symbols)

    def orders(self, side: Side | str, symbol: Symbol = 0) -> list[RestingOrder]:
        code = SIDES.index(Side(side))
        orders = [order for order in self._market(symbol).book if order.side == code]
        orders.sort(key=lambda order: (rank(code, order.price), order.queued))
        return [
            RestingOrder(
                order.id,
                order.price,
                order.qty,
                None if order.owner == NO_OWNER else order.owner,
                order.hidden,
            )
            for order in orders
        ]

    def waiting_stops(self, side: Side | str, symbol: Symbol = 0) -> list[WaitingStop]:
        code = SIDES.index(Side(side))
        stops = sorted(self._market(symbol).stops, key=by_stop_price)
        return [WaitingStop(stop.id, stop.stop, stop.qty) for stop in stops if stop.side == code]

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
    """The command with the fields of a packed one. A value beyond 64 bits is left as it is."""
    if type(command) not in OPS:
        raise TypeError(f"not a command: {command!r}")
    row = CommandRow()
    row.op, row.oversized = OPS[type(command)], 0
    row.id, row.qty = getattr(command, "id", 0), getattr(command, "qty", 0)
    row.has_price, row.price = _optional(command, "price")
    row.has_owner, row.owner = _optional(command, "owner")
    row.has_reserve, row.reserve = _optional(command, "reserve")
    row.has_display, row.display = _optional(command, "display")
    row.has_stop, row.stop = _optional(command, "stop")
    row.has_time, row.time = _optional(command, "time" if type(command) is Clock else "expires")
    if isinstance(command, Order):
        row.side, row.tif = SIDES.index(command.side), TIFS.index(command.tif)
        row.post_only, row.has_budget = command.post_only, command.budget is not None
        row.budget_high, row.budget_low = budget_words(command.budget) if command.budget else (0, 0)
    return row


def _optional(command: Command, name: str) -> tuple[bool, int]:
    value = getattr(command, name, None)
    return value is not None, value or 0
