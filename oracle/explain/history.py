"""What the reference did with a case's commands, beyond the events that the case holds."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from twinbook.engines.model.commands import Command, Order, Symbol
from twinbook.engines.model.events import Cancelled, Cause, Event, Trade
from twinbook.engines.model.flow import Flow
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.engines.reference.compiled.handover import state_of
from twinbook.engines.reference.state import State, SymbolBook
from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.answer import Row
from twinbook.oracle.compare.authority import no_snapshots

_PLAYED_ONE_BY_ONE = 300
_CAUSES_OF_A_RUNNING_ORDER = (Cause.UNFILLED, Cause.SELF_TRADE)


class Aftermath(NamedTuple):
    """What one command left behind."""

    order: Row | None  # the order that it names, if that still rests or waits
    fired: list[int]  # the stops that it fired, its own included


def events_of(outcome: Mapping[str, Any]) -> Iterator[Event]:
    """The reference's events in a case. One that has been edited into nonsense is left out."""
    for row in outcome["events"]:
        trade = [row.get(name) for name in ("taker", "maker", "price", "qty")]
        cancel = [row.get(name) for name in ("id", "qty")]
        if row["event"] == "trade" and all(isinstance(value, int) for value in trade):
            yield Trade(*trade)
        elif all(isinstance(value, int) for value in cancel) and row.get("cause") in list(Cause):
            symbol = row["symbol"] if isinstance(row.get("symbol"), int | str) else None
            yield Cancelled(cancel[0], cancel[1], Cause(row["cause"]), symbol=symbol)


def _rows(book: SymbolBook) -> dict[int, Row]:
    return {
        order.id: {"id": order.id, "qty": order.remaining, "stop": order.stop}
        if order.stop is not None
        else {"qty": order.remaining, "price": order.price, "hidden": order.remaining - order.shown}
        for order in book.orders
    }


class History:
    """Raises `InputError` if the commands make more trades than twinbook can hold."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.aftermaths: dict[int, Aftermath] = {}
        """By step. A long case has only its last."""
        *earlier, last = case.commands
        reference = ReferenceOrderBook(case.rules)
        events = sum(len(outcome["events"]) for outcome in case.expected["outcomes"][:-1])
        if max(len(earlier), events) > _PLAYED_ONE_BY_ONE:
            twin, flow = ReferenceDriver(), Flow.of(earlier)
            twin.reset(case.rules)
            twin.play(flow, no_snapshots(flow))
            reference.state, earlier = state_of(twin, flow.symbols), []
        self.state: State = reference.state
        """As it was before the last command."""
        for step, command in enumerate(earlier):
            before = _rows(self.book(command.symbol))
            reference.submit(command)
            self._note(step, command, before, _rows(self.book(command.symbol)))
        rows = (*case.expected["orders"], *case.expected.get("waiting", ()))
        after = {row.get("id"): row for row in rows if row["symbol"] == last.symbol}
        self._note(len(case.commands) - 1, last, _rows(self.book(last.symbol)), after)

    def book(self, symbol: Symbol) -> SymbolBook:
        return self.state.books.get(symbol, SymbolBook())

    def _note(
        self, step: int, command: Command, before: Mapping[int, Row], after: Mapping[Any, Row]
    ) -> None:
        outcome = self._case.expected["outcomes"][step]
        stops = [id for id, row in before.items() if "stop" in row]
        is_duplicate = isinstance(command, Order) and command.id in before
        if isinstance(command, Order) and command.stop is not None and not is_duplicate:
            stops = [command.id, *stops] if outcome["outcome"] == "accepted" else stops
        removed = {
            event.id
            for event in events_of(outcome)
            if isinstance(event, Cancelled) and event.cause not in _CAUSES_OF_A_RUNNING_ORDER
        }
        fired = [id for id in stops if id not in removed and "stop" not in after.get(id, ())]
        own = None if is_duplicate else after.get(getattr(command, "id", None))
        self.aftermaths[step] = Aftermath(own, fired)

    def ending(self, id: int, symbol: Symbol) -> str | None:
        """How the last order with this id finished before the last command: filled, cancelled or
        expired. None if there never was one."""
        for command, outcome in reversed(self._case.earlier_steps):
            for event in reversed(list(events_of(outcome))):
                if isinstance(event, Trade):
                    if command.symbol == symbol and id in (event.taker, event.maker):
                        return "filled"
                elif event.id == id and symbol == event.symbol:
                    return "expired"
                elif event.id == id and event.symbol is None and command.symbol == symbol:
                    return "cancelled"
        return None

    def accepted(self, id: int, symbol: Symbol) -> list[Command]:
        """The accepted commands before the last that named this id."""
        return [
            command
            for command, outcome in self._case.earlier_steps
            if getattr(command, "id", None) == id and command.symbol == symbol
            if outcome["outcome"] == "accepted"
        ]
