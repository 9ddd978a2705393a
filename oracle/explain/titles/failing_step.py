"""A case's last command: both answers to it, the book that it met, and phrases for its parts."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

from attrs import evolve

from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Move,
    Order,
    Reduce,
    Replace,
    Symbol,
    TimeInForce,
)
from twinbook.engines.model.events import Cancelled, Trade
from twinbook.engines.reference.state import LiveOrder
from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.answer import TABLES, Row
from twinbook.oracle.explain.history import History, events_of
from twinbook.oracle.explain.units import EngineUnits
from twinbook.oracle.explain.wording import counted

_TIF_WORDS = {TimeInForce.GTC: "", TimeInForce.IOC: "IOC", TimeInForce.FOK: "fill-or-kill"}


def _readable(event: Mapping[str, Any]) -> Row:
    """A case file may have been edited, so a value of the wrong type counts as not reported."""
    types: dict[str, Any] = {"event": str, "cause": str, "symbol": int | str}
    return {key: value for key, value in event.items() if isinstance(value, types.get(key, int))}


def first_unequal(ours: list[Row], theirs: list[Row]) -> int | None:
    pairs = enumerate(itertools.zip_longest(ours, theirs))
    return next((index for index, (one, other) in pairs if one != other), None)


class FailingStep:
    """`actual` and `expected` hold only what the engine reports. `trades`, `cancels` and the
    orders come from the reference, and are complete."""

    def __init__(self, case: Case) -> None:
        self.case, self.command, self.rules = case, case.commands[-1], case.rules
        self.units, self.history = EngineUnits.of(case), History(case)
        self.price, self.qty = self.units.price, self.units.qty
        self.expected = case.comparable
        self.actual = case.actual or self.expected
        outcome = case.expected["outcomes"][-1]
        self.reason: str | None = None if outcome["outcome"] == "accepted" else outcome["outcome"]
        events = self.all_events = list(events_of(outcome))
        self.trades = [event for event in events if isinstance(event, Trade)]
        self.cancels = [event for event in events if isinstance(event, Cancelled)]
        self.fired = self.history.aftermaths[len(case.commands) - 1].fired
        self.id: int | None = getattr(self.command, "id", None)
        self.book = self.history.book(self.command.symbol)

    # Both answers

    def events(self, kind: str) -> tuple[list[Row], list[Row]]:
        """The engine's, and then the reference's."""
        ours, theirs = (
            [_readable(event) for event in answer["events"] if event["event"] == kind]
            for answer in (self.actual, self.expected)
        )
        return ours, theirs

    def rows(self, table: str) -> tuple[list[Row], list[Row]]:
        """The engine's, and then the reference's. Both are empty if the view is not reported."""
        is_reported = table in self.actual and table in self.expected
        return (self.actual[table], self.expected[table]) if is_reported else ([], [])

    @functools.cached_property
    def book_agrees(self) -> bool:
        """Whether the engine shows how much rests in its book, and all that it shows is right."""
        sized = [t for t in ("orders", "levels", "totals", "lookups") if t in self.actual]
        has_sizes = any(all({"qty", "total"} & set(row) for row in self.actual[t]) for t in sized)
        return has_sizes and all(ours == theirs for ours, theirs in map(self.rows, TABLES))

    def engine_row(self, id: int, symbol: Symbol | None = None) -> Row | None:
        """The order as the engine shows it after the command, if it does."""
        key = id, self.command.symbol if symbol is None else symbol
        rows = (row for table in ("orders", "waiting", "lookups") for row in self.rows(table)[0])
        return next((row for row in rows if (row.get("id"), row["symbol"]) == key), None)

    # The reference's orders

    def before(self, id: int | None, symbol: Symbol | None = None) -> LiveOrder | None:
        """The order as it rested or waited before the command."""
        book = self.book if symbol is None else self.history.book(symbol)
        return None if id is None else book.find(id)

    def order(self, id: int | None, symbol: Symbol | None = None) -> LiveOrder | None:
        """The same, but the command's own order has the terms that the command gives it."""
        command, before = self.command, self.before(id, symbol)
        if id != self.id or symbol not in (None, command.symbol):
            return before
        if isinstance(command, Order):
            names = "id side price tif owner post_only budget display stop expires min_qty"
            terms = {name: getattr(command, name) for name in names.split()}
            placement = self.history.state.next_placement
            return LiveOrder(**terms, remaining=command.qty, placement=placement)
        if before and isinstance(command, Replace | Move):
            qty = command.qty if isinstance(command, Replace) else before.remaining
            is_total = isinstance(command, Replace) and self.rules.replace_qty == "total"
            return evolve(before, price=command.price, remaining=qty - before.traded * is_total)
        return before

    def traded(self, id: int) -> int:
        """How much an order trades in this command."""
        return sum(trade.qty for trade in self.trades if id in (trade.taker, trade.maker))

    def was_amended(self, id: int, symbol: Symbol | None = None) -> bool:
        """Whether it has been replaced or moved since it was placed."""
        named = self.history.accepted(id, self.command.symbol if symbol is None else symbol)
        since = itertools.takewhile(lambda each: not isinstance(each, Order), reversed(named))
        return any(isinstance(each, Replace | Move) for each in since)

    def ahead_of(self, order: LiveOrder) -> list[LiveOrder]:
        """The orders that were in front of it in its queue."""
        queue = [each for each in self.book.resting(order.side) if each.price == order.price]
        return list(itertools.takewhile(lambda each: each.id != order.id, queue))

    # Phrases

    def name(self, order: LiveOrder) -> str:
        """Such as "IOC buy #3" or "sell stop #2"."""
        is_market = order.price is None
        is_usual = is_market and order.tif is TimeInForce.IOC
        words = [
            "" if is_usual else _TIF_WORDS[order.tif],
            "post-only" * order.post_only,
            "iceberg" * (order.display is not None),
            "market" * (is_market and order.stop is None),
            order.side,
            "stop" * (order.stop is not None),
        ]
        return " ".join([*filter(None, words), f"#{order.id}"])

    def name_of(self, id: int, symbol: Symbol | None = None) -> str:
        order = self.order(id, symbol)
        words = self.name(order) if order else f"order #{id}"
        return words + (f" in symbol {symbol}" if symbol not in (None, self.command.symbol) else "")

    @property
    def subject(self) -> str:
        """The command, such as "the move of the partly filled sell #1 to 2"."""
        command, target = self.command, self.before(self.id)
        if isinstance(command, Order):
            return self.name_of(command.id)
        if isinstance(command, Clear):
            return "the clear"
        if isinstance(command, Clock):
            return f"setting the clock to {command.time}"
        name = f"#{command.id}"
        if target:
            name = "the partly filled " * bool(target.traded) + self.name(target)
        if isinstance(command, Cancel):
            return f"the cancel of {name}"
        if isinstance(command, Reduce):
            return f"the reduce of {name} by {self.qty(command.qty)}"
        if isinstance(command, Move):
            return f"the move of {name} to {self.price(command.price)}"
        return f"the replace of {name} with {self.qty(command.qty)} @ {self.price(command.price)}"

    @property
    def place_in_queue(self) -> str:
        """Where an amended order stood, if it was not at the front."""
        target = None if isinstance(self.command, Order) else self.before(self.id)
        ahead = self.ahead_of(target) if target and target.stop is None else []
        if len(ahead) == 1:
            return f"behind #{ahead[0].id}"
        return f"behind {counted(len(ahead), 'order')}" if ahead else ""

    @property
    def after(self) -> str:
        """What happened, as the opening of a sentence: "After buy #2 partly filled #1"."""
        makers = list(dict.fromkeys(trade.maker for trade in self.trades if trade.taker == self.id))
        if len(makers) > 1:
            return f"After {self.subject} traded with {counted(len(makers), 'order')}"
        if makers and (maker := self.before(makers[0])):
            is_whole = self.traded(maker.id) >= maker.remaining
            return f"After {self.subject} {'filled' if is_whole else 'partly filled'} #{maker.id}"
        if isinstance(self.command, Order):
            is_gone = any(cancel.id == self.id for cancel in self.cancels)
            return f"After {self.subject} was placed" + " and cancelled unfilled" * is_gone
        return f"After {self.subject}" + (f", {self.place_in_queue}" if self.place_in_queue else "")
