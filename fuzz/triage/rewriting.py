"""Plainer flows in which the same things happen. Shrinking cannot reach these a step at a time."""

import itertools
from collections.abc import Iterator

import attrs

from twinbook.engines.fast.book import OrderBook
from twinbook.engines.model.commands import (
    Cancel,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Side,
    Symbol,
    TimeInForce,
)
from twinbook.engines.model.events import Cancelled, Event, Trade
from twinbook.engines.model.rules import Rules


def _waiting(book: OrderBook, symbol: Symbol) -> set[int]:
    return {stop.id for side in Side for stop in book.waiting_stops(side, symbol)}


def _turn(events: tuple[Event, ...], id: int) -> float:
    """The position among the events at which a fired stop ran, as far as they show it."""
    for index, event in enumerate(events):
        if id == (event.id if isinstance(event, Cancelled) else event.taker):
            return index
        if isinstance(event, Trade) and id == event.maker:
            return _turn(events, event.taker) - 0.5
    return len(events)


def with_stops_unrolled(commands: list[Command], rules: Rules) -> list[Command]:
    """Each stop as a plain order, placed when it fires."""
    book, stops, plain = OrderBook(rules), dict[tuple[Symbol, int], Order](), list[Command]()
    for command in commands:
        symbol = command.symbol
        waiting, outcome = _waiting(book, symbol), book.submit(command)
        if isinstance(command, Order) and command.stop is not None:
            if outcome.reason is None:
                stops[symbol, command.id] = command
                waiting.add(command.id)
        elif getattr(command, "id", None) not in waiting:
            plain.append(command)
        if isinstance(command, Order | Replace | Move):
            fired = sorted(waiting - _waiting(book, symbol))
            fired.sort(key=lambda id: _turn(tuple(outcome.events), id))
            plain += [attrs.evolve(stops[symbol, id], stop=None) for id in fired]
    return plain


def up_to_the_first_trade(commands: list[Command], rules: Rules) -> list[Command]:
    """With no icebergs, and with the last order cut down to its first trade. An iceberg's part or a
    pro rata share then becomes an ordinary partial fill."""
    *earlier, last = [
        attrs.evolve(c, display=None) if isinstance(c, Order) else c for c in commands
    ]
    trades = OrderBook(rules).run(commands)[-1].trades
    if not trades or not isinstance(last, Order):
        return commands
    return [*earlier, attrs.evolve(last, qty=trades[0].qty)]


def with_parts_as_orders(commands: list[Command]) -> list[Command]:
    """An iceberg's first part and its rest, each as an order of its own."""
    fresh, plain = _fresh_ids(commands), list[Command]()
    for command in commands:
        if isinstance(command, Order) and command.display and command.display < command.qty:
            rest = command.qty - command.display
            plain.append(attrs.evolve(command, qty=command.display, display=None))
            command = attrs.evolve(command, id=next(fresh), qty=rest, display=None)
        plain.append(command)
    return plain


def with_new_order_for_amendment(commands: list[Command], rules: Rules) -> list[Command]:
    """A last replace or move as a cancel and a new order."""
    *earlier, last = commands
    if isinstance(last, Replace | Move):
        book = OrderBook(rules)
        book.run(earlier)
        for side, old in ((s, o) for s in Side for o in book.orders(s, last.symbol)):
            if old.id == last.id and (qty := getattr(last, "qty", old.qty)):
                id, symbol = next(_fresh_ids(commands)), last.symbol
                new = Order(id=id, side=side, price=last.price, qty=qty, symbol=symbol)
                return [*earlier, Cancel(last.id, symbol=symbol), new]
    return commands


def without_duplicate_ids(commands: list[Command], rules: Rules) -> list[Command]:
    """With a new id for each order that reuses a resting order's id, except the last command."""
    book, fresh, plain = OrderBook(rules), _fresh_ids(commands), list[Command]()
    for command in commands[:-1]:
        resting = {order.id for side in Side for order in book.orders(side, command.symbol)}
        if isinstance(command, Order) and command.id in resting:
            command = attrs.evolve(command, id=next(fresh))
        book.submit(command)
        plain.append(command)
    return [*plain, commands[-1]]


def with_cancel_for_ioc(commands: list[Command]) -> list[Command]:
    """A last immediate-or-cancel order as one that rests, and its cancel."""
    *earlier, last = commands
    if isinstance(last, Order) and last.tif == TimeInForce.IOC and last.price is not None:
        resting = attrs.evolve(last, tif=TimeInForce.GTC)
        return [*earlier, resting, Cancel(last.id, symbol=last.symbol)]
    return commands


def ending_in_reduce(commands: list[Command], rules: Rules) -> Iterator[list[Command]]:
    """With a reduce in place of the last command, for each quantity that it cancels."""
    *earlier, last = commands
    for event in OrderBook(rules).run(commands)[-1].events:
        if isinstance(event, Cancelled):
            yield [*earlier, Reduce(event.id, event.qty, symbol=last.symbol)]


def _fresh_ids(commands: list[Command]) -> Iterator[int]:
    used = {getattr(command, "id", None) for command in commands}
    lowest = min((id for id in used if id is not None), default=0)
    return (id for id in itertools.count(lowest + 1) if id not in used)


def ending_in_cancel(commands: list[Command]) -> Iterator[list[Command]]:
    """With a cancel of each order in place of the last command."""
    *earlier, last = commands
    for id in dict.fromkeys(c.id for c in earlier if isinstance(c, Order)):
        yield [*earlier, Cancel(id, symbol=last.symbol)]


def endings(commands: list[Command], rules: Rules) -> Iterator[list[Command]]:
    """The flow followed by commands that would reveal a wrong book: first orders that trade with
    each resting order, and then cancels of them all."""
    book, symbol = OrderBook(rules), commands[-1].symbol
    book.run(commands)
    fresh = _fresh_ids(commands)
    takers = [
        Order(id=next(fresh), side=side.opposite, price=order.price, qty=order.qty, symbol=symbol)
        for side in Side
        for order in book.orders(side, symbol)
    ]
    yield [*commands, *takers]
    resting = (order.id for side in Side for order in book.orders(side, symbol))
    yield [*commands, *(Cancel(id, symbol=symbol) for id in resting)]
