"""Whether a term or a rule is what makes a flow fail, or only changes how the failure looks.

The flow's numbers are nudged at random. If it never fails except where it also fails without the
term, the term is not the cause.
"""

import contextlib
import functools
import random
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Command, Order, TimeInForce
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import CONVENTIONS, Rules
from twinbook.engines.model.terms import OPTIONAL_TERMS, TERMS, Unit
from twinbook.oracle.cases.suspects import Suspect
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.symptom import observe

Simplification: TypeAlias = Callable[[list[Command], Rules], tuple[list[Command], Rules]]

_PLAIN: dict[str, Any] = {t.name: attrs.fields_dict(Order)[t.name].default for t in OPTIONAL_TERMS}
_NUDGED = (*(t.name for t in TERMS if t.unit in (Unit.TICKS, Unit.LOTS, Unit.TIME)), "time")
_NEIGHBOURS = 40


def _without_term(name: str, commands: list[Command], rules: Rules) -> tuple[list[Command], Rules]:
    def plain(order: Order) -> Order:
        if name != "tif":
            return attrs.evolve(order, **{name: _PLAIN[name]})
        return order if order.price is None else attrs.evolve(order, tif=TimeInForce.GTC)

    return [plain(c) if isinstance(c, Order) else c for c in commands], rules


def _without_rule(name: str, commands: list[Command], rules: Rules) -> tuple[list[Command], Rules]:
    return commands, rules.changed({name: getattr(Rules(), name)})


def simplifications(shrunk: Suspect, rules_may_change: bool) -> Iterator[Simplification]:
    yield from (functools.partial(_without_term, name) for name in (*_PLAIN, "tif"))
    for name in shrunk.rules.departures() if rules_may_change else ():
        if name in CONVENTIONS:
            yield functools.partial(_without_rule, name)


def _nudged(commands: list[Command], rng: random.Random) -> list[Command]:
    nudged: list[Any] = list(commands)
    cells = [
        (step, name)
        for step, command in enumerate(commands)
        for name in _NUDGED
        if getattr(command, name, None) is not None
    ]
    for step, name in rng.sample(cells, min(len(cells), rng.randint(1, 3))):
        value = getattr(nudged[step], name) + rng.choice((-1, 1, 1, 2))
        nudged[step] = attrs.evolve(nudged[step], **{name: max(value, 1)})
    return nudged


def fail_together(
    comparison: Comparison, shrunk: Suspect, simplify: Simplification, is_alike: bool
) -> bool:
    """Where the simpler flow always fails, nothing can be learned. They are then taken to fail
    together only if they look alike, or the flow itself always fails too."""
    if not shrunk.is_steady or not shrunk.symptom.is_telling:
        return is_alike

    def outcome(commands: list[Command], rules: Rules) -> bool | None:
        flow = Flow.of(commands)
        with contextlib.suppress(InputError):
            if not comparison.classifier.first_outside(flow, rules):
                return observe(comparison, flow, rules) is not None
        return None

    rng, pairs = random.Random(0), []
    for _ in range(_NEIGHBOURS):
        commands = _nudged(list(shrunk.flow), rng)
        pairs.append((outcome(commands, shrunk.rules), outcome(*simplify(commands, shrunk.rules))))
        if pairs[-1] == (True, False):
            return False
    return is_alike or (False, True) not in pairs or pairs.count((False, False)) >= _NEIGHBOURS // 8
