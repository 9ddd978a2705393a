"""The fast book as a Python class, with a method for each command and view."""

from collections.abc import Iterable, Sequence
from typing import Any

from twinbook.engines.book import Book
from twinbook.engines.compiled.codes import BUY, NO_OWNER, SIDES
from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.fast.audit import structural_faults
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import NIL
from twinbook.engines.model.commands import Command, Side, Symbol
from twinbook.engines.model.events import Outcome
from twinbook.engines.model.flow import FlowPacker
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Outcomes
from twinbook.engines.model.views import Level, RestingOrder, SideTotal, WaitingStop


class OrderBook(Book):
    """The fast book. Each call crosses into compiled code, so use `run` where speed matters."""

    def __init__(self, rules: Rules | None = None) -> None:
        TIERING.prefer_compiled()
        super().__init__(rules)
        self._driver = FastDriver(self.rules)
        self._packer = FlowPacker()

    def submit(self, command: Command) -> Outcome:
        return self.run([command])[0]

    def run(self, commands: Iterable[Command]) -> Sequence[Outcome]:
        flow = self._packer.pack(commands)
        return Outcomes(self._driver.play(flow), flow.symbols)

    def orders(self, side: Side, symbol: Symbol = 0) -> list[RestingOrder]:
        rows = self._driver.snapshot_of(self._lane(side, symbol)).orders
        return [
            RestingOrder(id, price, qty, None if owner == NO_OWNER else owner, hidden)
            for _, _, id, price, qty, owner, hidden in rows.tolist()
        ]

    def waiting_stops(self, side: Side, symbol: Symbol = 0) -> list[WaitingStop]:
        rows = self._driver.snapshot_of(self._lane(side, symbol)).waiting
        return [WaitingStop(*row) for row in rows[["id", "stop", "qty"]].tolist()]

    def levels(self, side: Side, symbol: Symbol = 0) -> list[Level]:
        rows = self._driver.snapshot_of(self._lane(side, symbol)).levels
        return [Level(*row) for row in rows[["price", "total", "count"]].tolist()]

    def best_price(self, side: Side, symbol: Symbol = 0) -> int | None:
        best = self._lane_record(side, symbol)["best"]
        if best == NIL:
            return None
        rank = int(self._driver.store.levels[best]["key"])
        return -rank if side == SIDES[BUY] else rank

    def side_total(self, side: Side, symbol: Symbol = 0) -> SideTotal:
        lane = self._lane_record(side, symbol)
        return SideTotal(int(lane["total"]), int(lane["count"]))

    def audit(self) -> list[str]:
        """What is wrong with the book's own data structures. Nothing, unless it has a bug."""
        return list(structural_faults(self._driver.store))

    def _lane(self, side: Side, symbol: Symbol) -> int:
        lane = 2 * self._packer.number(symbol) + SIDES.index(Side(side))
        self._driver.reserve(0, len(self._packer.symbols))
        return lane

    def _lane_record(self, side: Side, symbol: Symbol) -> Any:
        lane = self._lane(side, symbol)
        return self._driver.store.lanes[lane]
