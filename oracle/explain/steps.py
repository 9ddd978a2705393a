"""A case's commands, each beside what the reference did with it. Repetition is folded."""

import contextlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Command, Order
from twinbook.engines.model.events import Cause, Event, Trade
from twinbook.oracle.cases.case import Case
from twinbook.oracle.explain.history import Aftermath, History, events_of
from twinbook.oracle.explain.units import EngineUnits
from twinbook.oracle.explain.wording import counted, reason_words, terms_shown

_SHORT_CASE, _MOST_ROWS = 12, 24
_LONGEST_PERIOD, _FEWEST_REPEATS, _FEWEST_FOLDED = 6, 3, 6
_MOST_EVENTS = 4
_CANCEL_WORDS = {
    Cause.SELF_TRADE: "cancels {qty} of #{id} as a self-trade",
    Cause.UNFILLED: "cancels the unfilled {qty} of #{id}",
    Cause.EXPIRED: "#{id} expires",
}


class StepRow(NamedTuple):
    number: str  # or a range of numbers, such as "1-126"
    command: str
    result: str = ""


class Repeat(NamedTuple):
    """`period` commands from step `start`, `times` over."""

    start: int
    period: int = 1
    times: int = 1

    @property
    def end(self) -> int:
        return self.start + self.period * self.times


def repeats_in(keys: Sequence[Hashable]) -> Iterator[Repeat]:
    """Covers the sequence, taking the longest run at each point."""
    start = 0
    while start < len(keys):
        best = Repeat(start)
        for period in range(1, _LONGEST_PERIOD + 1):
            end = start + period
            while end < len(keys) and keys[end] == keys[end - period]:
                end += 1
            run = Repeat(start, period, (end - start) // period)
            if run.times >= _FEWEST_REPEATS and run.end - start >= _FEWEST_FOLDED:
                best = max(best, run, key=lambda each: each.end)
        yield best
        start = best.end


def _verb(command: Command) -> str:
    return "place" if isinstance(command, Order) else type(command).__name__.lower()


def _form(command: Command) -> Hashable:
    """The command without its numbers."""
    terms = tuple(terms_shown(command, lambda term, value: value))
    return _verb(command), getattr(command, "side", ""), getattr(command, "tif", ""), terms


class Steps:
    def __init__(self, case: Case) -> None:
        self._case, self._units = case, EngineUnits.of(case)
        self._history: History | None = None
        # The plain reference has no balances, so it may do what an exchange would refuse.
        with contextlib.suppress(InputError):
            self._history = None if case.exchange else History(case)

    def rows(self) -> list[StepRow]:
        commands = self._case.commands
        if len(commands) <= _SHORT_CASE:
            return list(map(self._row, range(len(commands))))
        keys: tuple[Callable[[Command], Hashable], ...] = (_form, _verb)
        for key in keys:
            runs = [*repeats_in(list(map(key, commands[:-1]))), Repeat(len(commands) - 1)]
            if len(runs) <= _MOST_ROWS:
                return [row for run in runs for row in self._folded(run)]
        first, last = runs[: _MOST_ROWS // 3], runs[-_MOST_ROWS // 3 :]
        gap = StepRow("", f"... {counted(last[0].start - first[-1].end, 'more command')}")
        head, tail = ([row for run in part for row in self._folded(run)] for part in (first, last))
        return [*head, gap, *tail]

    def size_note(self) -> str:
        """How large the book had grown, if the case is too long for the reader to count."""
        if not self._history or len(self._case.commands) <= _SHORT_CASE:
            return ""
        orders = [order for book in self._history.state.books.values() for order in book.orders]
        prices = [(order.side, order.price) for order in orders if order.stop is None]
        held = f"{counted(len(prices), 'order')} at {counted(len(set(prices)), 'price')}"
        stops = len(orders) - len(prices)
        held = (held if prices else "no order") + f" and {counted(stops, 'stop')}" * bool(stops)
        steps = self._case.earlier_steps
        placed = sum(isinstance(c, Order) and done["outcome"] == "accepted" for c, done in steps)
        gone = f", and {placed - len(orders):,} had been filled or cancelled"
        return f"Before the last command, the book held {held}{gone * (placed > len(orders))}."

    def _folded(self, run: Repeat) -> list[StepRow]:
        """A heading, and then the first and the last time round."""
        if run.times == 1:
            return [self._row(run.start)]
        first, last = range(run.start, run.start + run.period), range(run.end - run.period, run.end)
        words = ", then ".join(self._repeated(run, step) for step in first)
        heading = StepRow(f"{run.start + 1}-{run.end}", f"{run.times:,} times: {words}")
        before, after = (
            [row._replace(command=f"  {row.command}") for row in map(self._row, steps)]
            for steps in (first, last)
        )
        return [heading, *before, StepRow("", "  ..."), *after]

    def _repeated(self, run: Repeat, step: int) -> str:
        """One command of a run. Its side is named if there are several places to tell apart."""
        commands = self._case.commands
        places = sum(isinstance(each, Order) for each in commands[run.start :][: run.period])
        sides = {getattr(each, "side", "") for each in commands[step : run.end : run.period]}
        side = sides.pop() if places > 1 and len(sides) == 1 else ""
        return _verb(commands[step]) + f" a {side}" * bool(side)

    def _row(self, step: int) -> StepRow:
        return StepRow(str(step + 1), self.command(step), self.result(step))

    def command(self, step: int) -> str:
        return self._units.command(self._case.commands[step])

    def result(self, step: int) -> str:
        """What the reference did. In a long case, only the last step says what came to rest."""
        if not self._history:
            return ""
        command, outcome = self._case.commands[step], self._case.expected["outcomes"][step]
        if outcome["outcome"] != "accepted":
            return reason_words(outcome["outcome"])
        aftermath, own = self._history.aftermaths.get(step), getattr(command, "id", None)
        events, fired = list(events_of(outcome)), aftermath.fired if aftermath else []
        stops = [id for id in fired if id != own]
        parts = ["fires at once"] * (own in fired)
        if max(len(events), len(stops)) > _MOST_EVENTS:
            trades = sum(isinstance(event, Trade) for event in events)
            counts = {"trade": trades, "cancel": len(events) - trades, "fired stop": len(stops)}
            parts += [", ".join(counted(count, noun) for noun, count in counts.items() if count)]
        else:
            parts += self._events(events, own, stops)
        if aftermath:
            parts += self._standing(command, aftermath, bool(parts))
        return "; ".join(parts) or "accepted"

    def _events(self, events: list[Event], own: int | None, stops: list[int]) -> Iterator[str]:
        to_run = list(stops)
        for event in events:
            qty = self._units.qty(event.qty)
            id = event.taker if isinstance(event, Trade) else event.id
            if id in to_run:
                to_run.remove(id)
                yield f"#{id} fires"
            if isinstance(event, Trade):
                price = self._units.price(event.price)
                yield f"#{id} " * (id != own) + f"trades {qty} @ {price} with #{event.maker}"
            else:
                yield _CANCEL_WORDS.get(event.cause, "cancels {qty} of #{id}").format(
                    qty=qty, id=id
                )
        yield from (f"#{id} fires and rests" for id in to_run)

    def _standing(self, command: Command, aftermath: Aftermath, has_acted: bool) -> list[str]:
        if not (order := aftermath.order) or "qty" not in order:
            return []
        if "stop" in order:
            return [f"{self._units.qty(order['qty'])} waits" if has_acted else "waits"]
        is_as_placed = isinstance(command, Order) and not has_acted
        whose = f" of #{getattr(command, 'id', '')}" * bool(aftermath.fired)
        words = "rests" if is_as_placed else f"{self._units.qty(order['qty'])}{whose} rests"
        if hidden := order.get("hidden"):
            words += f", showing {self._units.qty(order['qty'] - hidden)}"
        return [words]
