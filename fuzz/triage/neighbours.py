"""Whether a term or a rule is what makes a flow fail, or only changes how the failure looks.

The flow's numbers are changed slightly at random. If each such flow that fails with the term also
fails without it, the term is not the cause.
"""

import contextlib
import random
from typing import Any

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Command, Order, TimeInForce
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import CONVENTIONS, Rules
from twinbook.engines.model.terms import OPTIONAL_TERMS, TERMS, Unit
from twinbook.oracle.cases.reproducer import Reproducer
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.symptom import observe

_PLAIN: dict[str, Any] = {t.name: attrs.fields_dict(Order)[t.name].default for t in OPTIONAL_TERMS}
_NUDGED = (*(t.name for t in TERMS if t.unit in (Unit.TICKS, Unit.LOTS, Unit.TIME)), "time")
_NEIGHBOURS = 40


def extras_of(shrunk: Reproducer, rules_may_change: bool) -> list[str]:
    """The names of the order terms and conventions that it might do without."""
    conventions = [name for name in shrunk.rules.departures() if name in CONVENTIONS]
    return [*_PLAIN, "tif", *(conventions if rules_may_change else ())]


def without(name: str, commands: list[Command], rules: Rules) -> tuple[list[Command], Rules]:
    """The flow with one order term or convention at its default."""
    if name in CONVENTIONS:
        return commands, rules.changed({name: getattr(Rules(), name)})

    def plain(order: Order) -> Order:
        if name != "tif":
            return attrs.evolve(order, **{name: _PLAIN[name]})
        return order if order.price is None else attrs.evolve(order, tif=TimeInForce.GTC)

    return [plain(c) if isinstance(c, Order) else c for c in commands], rules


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


def fail_together(comparison: Comparison, shrunk: Reproducer, name: str, is_alike: bool) -> bool:
    """Whether the flow fails on the same numbers with and without `name`. If the plainer form
    nearly always fails that proves nothing, so they must look alike or both always fail."""
    if shrunk.is_flaky or not shrunk.kind.is_distinctive:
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
        plainer = without(name, commands, shrunk.rules)
        pairs.append((outcome(commands, shrunk.rules), outcome(*plainer)))
        if pairs[-1] == (True, False):
            return False
    return is_alike or (False, True) not in pairs or pairs.count((False, False)) >= _NEIGHBOURS // 8
