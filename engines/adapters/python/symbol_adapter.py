"""Calls an adapter's methods for one symbol, and reads their answers."""

from collections.abc import Generator, Iterator, Sequence
from typing import Any

from twinbook.engines.adapters.answers import BadOutput, IdMap, TranscriptBuilder, UnitSize
from twinbook.engines.adapters.python.declaration import VIEWS, Declaration
from twinbook.engines.adapters.python.placed import Placed
from twinbook.engines.adapters.python.requests import ClockRequest, ViewRequest
from twinbook.engines.adapters.python.rows import RowReader
from twinbook.engines.compiled.codes import BUY, REASONS, REJECTED, SELL, UNSAID, ReasonCode
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.events import Cancelled, Outcome, Reason, Trade

_ACCEPTED = int(ReasonCode.ACCEPTED)
_ID = UnitSize("order id")
_MAY_TRADE = frozenset({"add_order", "replace_order", "move_order"})
_TABLES = {
    "orders": ("orders", RowReader.packed_rows),
    "levels": ("levels", RowReader.packed_rows),
    "best_price": ("bests", RowReader.packed_best),
    "side_total": ("totals", RowReader.packed_total),
    "waiting_stops": ("waiting", RowReader.packed_rows),
}


class SymbolAdapter:
    def __init__(self, adapter: Any, declaration: Declaration, symbol: Symbol) -> None:
        self._declaration, self._symbol = declaration, symbol
        self._rejections = declaration.rejections
        self._ids = IdMap() if declaration.chooses_ids else None
        self._displaced: dict[int, int] = {}
        self._knows_takers = "trade.taker" in declaration.scope.compared
        self._methods = {
            name: call.of(getattr(adapter, name)) for name, call in declaration.calls.items()
        }
        self._readers = {
            group: RowReader(group, declaration, self._ids) for group in declaration.reports
        }
        self._views = [
            (view, self._methods[view], self._readers[VIEWS[view]], packed, table)
            for view, (table, packed) in _TABLES.items()
            if VIEWS[view] in self._readers
        ]
        self._buys, self._sells = ViewRequest(BUY, symbol), ViewRequest(SELL, symbol)
        self.asked = ""
        """The method whose answer is being read."""

    def engine_id(self, ours: int, is_resting: bool) -> Any:
        """What the engine calls an order. None if there is nothing that it could be asked for."""
        if self._ids is None:
            return ours
        theirs = self._ids.theirs(ours)
        if theirs is None and is_resting:
            self.asked = "add_order"
            raise BadOutput(
                "resting order", ours, "got no id by Placed(id), or its id went to another order"
            )
        return theirs

    def command(
        self, builder: TranscriptBuilder, step: int, name: str, ours: int, request: Any
    ) -> int:
        """Send a command and write its events. Gives its outcome."""
        events: list[Any] = []
        code = self._call(name, ours, request, events)
        trades = self._readers.get("trade")
        for event in events:
            if isinstance(event, Cancelled):
                if reader := self._readers.get("cancelled"):
                    builder.cancelled(step, *reader.read(event))
            elif trades and (name in _MAY_TRADE or isinstance(event, Trade)):
                taker, maker, price, qty = trades.read(event)
                # The engine may have given the taker an id that a filled maker has just freed.
                # But when the taker is a stop that the new order fired, the new order is the maker.
                if self._displaced and (taker == ours or not self._knows_takers):
                    maker = self._displaced.get(maker, maker)
                builder.trade(step, taker, maker, price, qty)
        return code

    def set_clock(self, time: int) -> tuple[int, list[Cancelled]]:
        """The outcome, and the expiries if it reports them. They may be of any symbol."""
        events: list[Any] = []
        code = self._call("set_clock", 0, ClockRequest(time), events)
        are_reported = "cancelled" in self._readers
        return code, [event for event in events if are_reported and isinstance(event, Cancelled)]

    def read_expiry(self, event: Cancelled) -> tuple[int, int, int]:
        """Its id, qty and cause. The id is read even if it is not compared, to merge by."""
        _, qty, cause = self._readers["cancelled"].read(event)
        return self._ids.ours(event.id) if self._ids else _ID.count(event.id), qty, cause

    def _call(self, name: str, ours: int, request: Any, events: list[Any]) -> int:
        self.asked = name
        self._displaced.clear()
        try:
            code = self._unwrap(self._methods[name](request), name, ours, events)
        except self._rejections.exceptions as error:
            if isinstance(error, BadOutput):
                raise
            code = self._rejections.code_of(error)
        return UNSAID if code == _ACCEPTED and name in self._declaration.silent else code

    def _unwrap(self, answer: Any, name: str, ours: int, events: list[Any]) -> int:
        if type(answer) is list:
            events += answer
        elif answer is None or answer is False:
            return REJECTED if answer is False or self._rejections.by_none else _ACCEPTED
        elif isinstance(answer, Placed):
            self._rename(ours, answer.id)
            if answer.answer is not None:
                return self._unwrap(answer.answer, name, ours, events)
        elif isinstance(answer, Outcome):
            events += answer.events
            return _ACCEPTED if answer.reason is None else self._reason(answer.reason)
        elif isinstance(answer, Reason):
            return self._reason(answer)
        elif isinstance(answer, Trade | Cancelled):
            events.append(answer)
        elif isinstance(answer, Generator):
            if (returned := _drain(answer, events)) is not None:
                return self._unwrap(returned, name, ours, events)
        elif isinstance(answer, Sequence | Iterator) and not isinstance(answer, str | bytes):
            events += answer
        elif answer is not True and name in _MAY_TRADE and "trade" in self._readers:
            raise BadOutput("answer", answer, "is not a list of trades, an Outcome or a Placed")
        return _ACCEPTED

    @staticmethod
    def _reason(reason: Any) -> int:
        if reason not in REASONS:
            raise BadOutput("reason", reason, f"is not one of {', '.join(Reason)}")
        return REASONS.index(reason)

    def _rename(self, ours: int, theirs: Any) -> None:
        if self._ids is not None:
            if theirs is not None:
                self._displaced[ours] = self._ids.bind(ours, theirs)
        elif theirs != ours:
            raise BadOutput("order id", theirs, f"is not {ours}, and chooses_ids is not set")

    def take_snapshot(
        self, builder: TranscriptBuilder, step: int, first_lane: int, uncompared: tuple[str, ...]
    ) -> None:
        for view, method, reader, packed, table in self._views:
            if VIEWS[view] in uncompared:
                continue
            self.asked = view
            builder.packed[table] += (
                packed(reader, step, first_lane + BUY, method(self._buys)),
                packed(reader, step, first_lane + SELL, method(self._sells)),
            )

    def look_up(
        self, builder: TranscriptBuilder, step: int, lane: int, ours: int, is_resting: bool
    ) -> None:
        theirs = self.engine_id(ours, is_resting)
        if theirs is None:
            return
        self.asked = "find_order"
        try:
            answer = self._methods["find_order"](ViewRequest(lane % 2, self._symbol, theirs))
        except self._rejections.exceptions:
            return
        if answer is not None and answer is not False:
            id, price, qty = self._readers["lookup"].read(answer)
            has_id = "id" in self._declaration.reports["lookup"]
            builder.found(step, lane, id if has_id else ours, price, qty)


def _drain(answer: Generator[Any, None, Any], events: list[Any]) -> Any:
    """Keep what a generator yields, and give what it returns."""
    while True:
        try:
            events.append(next(answer))
        except StopIteration as stop:
            return stop.value
