"""Drives one of our own books a call at a time: a fault, or the plain reference."""

from array import array
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from twinbook.engines.book import Book
from twinbook.engines.compiled.codes import CAUSES, NO_OWNER, REASONS, SIDES, EventKind
from twinbook.engines.compiled.records import Rows, dtype_of
from twinbook.engines.driver import Driver, EngineFailure, Hints, SnapshotMask
from twinbook.engines.errors import EventFlood
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.events import Outcome, Trade
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import LAYOUTS, Transcript
from twinbook.engines.model.views import Level, RestingOrder, WaitingStop


class _Table:
    """Rows as one run of 64-bit numbers, which numpy takes far sooner than a list of tuples."""

    def __init__(self, name: str) -> None:
        self._dtype = dtype_of(LAYOUTS[name])
        self.numbers = array("q")

    def rows(self) -> Rows:
        if not self.numbers:
            return np.empty(0, self._dtype)
        names = self._dtype.names or ()
        columns = np.frombuffer(self.numbers, np.int64).reshape(-1, len(names)).T
        rows = np.empty(columns.shape[1], self._dtype)
        for name, column in zip(names, columns, strict=True):
            rows[name] = column
        return rows


class _Listing(_Table):
    """Orders, levels or stops. A command changes few lanes, and the rest are not packed again."""

    def __init__(self, name: str, pack: Callable[[int, list[Any]], list[int]]) -> None:
        super().__init__(name)
        self._pack = pack
        self._last: dict[int, tuple[list[Any], array[int]]] = {}
        self._steps: list[int] = []
        self._lengths: list[int] = []

    def add(self, step: int, lane: int, listed: list[Any]) -> None:
        last = self._last.get(lane)
        if last is None or last[0] != listed:
            last = self._last[lane] = listed, array("q", self._pack(lane, listed))
        self.numbers += last[1]
        self._steps.append(step)
        self._lengths.append(len(listed))

    def rows(self) -> Rows:
        rows = super().rows()
        if self._steps:
            rows["step"] = np.repeat(self._steps, self._lengths)
        return rows


def _pack_orders(lane: int, orders: list[RestingOrder]) -> list[int]:
    numbers: list[int] = []
    for o in orders:
        owner = NO_OWNER if o.owner is None else o.owner
        numbers += (0, lane, o.id, o.price, o.qty, owner, o.hidden)
    return numbers


def _pack_levels(lane: int, levels: list[Level]) -> list[int]:
    numbers: list[int] = []
    for level in levels:
        numbers += (0, lane, level.price, level.total, level.count)
    return numbers


def _pack_stops(lane: int, stops: list[WaitingStop]) -> list[int]:
    numbers: list[int] = []
    for stop in stops:
        numbers += (0, lane, stop.id, stop.stop, stop.qty)
    return numbers


class _Notes:
    """A transcript in the making."""

    def __init__(self, flow: Flow) -> None:
        self._symbols = flow.symbols
        self._reasons: list[int] = []
        self._events, self._bests, self._totals = map(_Table, ("events", "bests", "totals"))
        self._orders = _Listing("orders", _pack_orders)
        self._levels = _Listing("levels", _pack_levels)
        self._waiting = _Listing("waiting", _pack_stops)

    @cached_property
    def _numbers(self) -> dict[Symbol, int]:
        return {symbol: number for number, symbol in enumerate(self._symbols)}

    def add_outcome(self, step: int, outcome: Outcome) -> None:
        self._reasons.append(REASONS.index(outcome.reason))
        for e in outcome.events:
            if isinstance(e, Trade):
                row = [step, EventKind.TRADE, 0, e.taker, e.maker, e.price, e.qty]
            else:
                symbol = 0 if e.symbol is None else self._numbers[e.symbol]
                row = [step, EventKind.CANCELLED, CAUSES.index(e.cause), e.id, symbol, 0, e.qty]
            self._events.numbers.fromlist(row)

    def add_snapshot(self, step: int, engine: Book, uncompared: tuple[str, ...]) -> None:
        for lane in range(2 * len(self._symbols)):
            side, symbol = SIDES[lane % 2], self._symbols[lane // 2]
            if "order" not in uncompared and (orders := engine.orders(side, symbol)):
                self._orders.add(step, lane, orders)
            if "level" not in uncompared and (levels := engine.levels(side, symbol)):
                self._levels.add(step, lane, levels)
            if "waiting" not in uncompared and (stops := engine.waiting_stops(side, symbol)):
                self._waiting.add(step, lane, stops)
            if "best" not in uncompared and (best := engine.best_price(side, symbol)) is not None:
                self._bests.numbers.fromlist([step, lane, best])
            sums = None if "side" in uncompared else engine.side_total(side, symbol)
            if sums is not None and (sums.total or sums.count):
                self._totals.numbers.fromlist([step, lane, sums.total, sums.count])

    def transcript(self) -> Transcript:
        tables = (
            self._events,
            self._orders,
            self._levels,
            self._bests,
            self._totals,
            self._waiting,
        )
        return Transcript(np.array(self._reasons, np.int8), *(table.rows() for table in tables))


class BookDriver(Driver):
    hints_used = ()

    def __init__(self, make: Callable[[Rules], Book]) -> None:
        self._make = make

    @property
    def engine_class(self) -> type:
        return type(self._make(Rules()))

    def reset(self, rules: Rules) -> None:
        self._engine = self._make(rules)

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints | None = None) -> Transcript:
        notes, engine = _Notes(flow), self._engine
        for step, (command, takes_snapshot) in enumerate(
            zip(flow, snapshots.tolist(), strict=True)
        ):
            try:
                notes.add_outcome(step, Outcome() if command is None else engine.submit(command))
                if takes_snapshot:
                    notes.add_snapshot(step, engine, hints.uncompared if hints else ())
            except EventFlood:
                raise
            except Exception as error:
                raise EngineFailure.of_exception(step, error) from error
        return notes.transcript()
