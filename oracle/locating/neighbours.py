"""Flows that are a few small edits away from a failing one. Some still fail, and some pass."""

import random
from collections.abc import Iterator
from typing import Any

import attrs

from twinbook.engines.model.commands import (
    Cancel,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Side,
    TimeInForce,
)
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.terms import OPTIONAL_TERMS, TERMS, Unit
from twinbook.oracle.advice.nearby_flows import mirrored

_NUMBERS = (*(t.name for t in TERMS if t.unit in (Unit.TICKS, Unit.LOTS, Unit.TIME)), "time")
_ABSENT = {term.name: attrs.fields_dict(Order)[term.name].default for term in OPTIONAL_TERMS}
_EDITS_AT_ONCE = (1, 1, 2, 2, 3, 4, 6)


def neighbours_of(commands: list[Command]) -> Iterator[list[Command]]:
    """Without end, and always in the same order. They may repeat, or break an engine's limits."""
    rng = random.Random(0)
    yield _mirrored(commands, rng)
    while True:
        edited = commands
        for _ in range(rng.choice(_EDITS_AT_ONCE)):
            edited = rng.choice(_EDITS)(edited, rng) or edited
        yield edited


def _with_one(commands: list[Command], step: int, **changes: Any) -> list[Command]:
    return [*commands[:step], attrs.evolve(commands[step], **changes), *commands[step + 1 :]]


def _dropped(commands: list[Command], rng: random.Random) -> list[Command]:
    step = rng.randrange(len(commands))
    return commands[:step] + commands[step + 1 :]


def _swapped(commands: list[Command], rng: random.Random) -> list[Command]:
    step = rng.randrange(len(commands))
    return commands[:step] + commands[step : step + 2][::-1] + commands[step + 2 :]


def _nudged(commands: list[Command], rng: random.Random) -> list[Command]:
    step = rng.randrange(len(commands))
    names = [name for name in _NUMBERS if getattr(commands[step], name, None) is not None]
    if not names:
        return commands
    name = rng.choice(names)
    value = getattr(commands[step], name)
    nearby = rng.choice((value - 1, value + 1, value + 2, value // 2))
    return _with_one(commands, step, **{name: nearby if nearby > 0 else value + 1})


def _other_terms(commands: list[Command], rng: random.Random) -> list[Command]:
    step = rng.randrange(len(commands))
    if not isinstance(order := commands[step], Order):
        return commands
    changes: list[dict[str, Any]] = [
        {"side": order.side.opposite},
        {"price": None, "tif": TimeInForce.IOC},
        *({"tif": tif, "price": order.price or 1} for tif in TimeInForce if tif != order.tif),
        *({name: absent} for name, absent in _ABSENT.items() if getattr(order, name) != absent),
    ]
    return _with_one(commands, step, **rng.choice(changes))


def _mirrored(commands: list[Command], rng: random.Random) -> list[Command]:
    return list(mirrored(Flow.of(commands)))


def _new_command(commands: list[Command], rng: random.Random) -> Command:
    orders = [command for command in commands if isinstance(command, Order)]
    like = rng.choice(orders) if orders else Order(id=1, side=Side.BUY, price=1, qty=1)
    price = max(1, (like.price or 1) + rng.choice((-1, 0, 0, 1)))
    qty, id, symbol = max(1, like.qty + rng.choice((-1, 0, 0, 1))), like.id, like.symbol
    if rng.random() < 0.5:
        unused = max(getattr(command, "id", 0) for command in commands) + 1
        return Order(id=unused, side=rng.choice(list(Side)), price=price, qty=qty, symbol=symbol)
    amendments: list[Command] = [
        Cancel(id, symbol=symbol),
        Replace(id, price, qty, symbol=symbol),
        Reduce(id, 1, symbol=symbol),
        Move(id, price, symbol=symbol),
    ]
    return rng.choice(amendments[:2] + amendments)  # few engines have the last two


def _added(commands: list[Command], rng: random.Random) -> list[Command]:
    step = rng.randint(0, len(commands))
    return [*commands[:step], _new_command(commands, rng), *commands[step:]]


def _other_ending(commands: list[Command], rng: random.Random) -> list[Command]:
    return [*commands[:-1], _new_command(commands, rng)]


_EDITS = (
    *(_dropped, _swapped, _other_terms, _mirrored, _other_ending),
    *(_nudged, _added) * 2,
)
