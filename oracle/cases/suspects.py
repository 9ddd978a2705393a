"""From a divergence to the flow that causes it, and what can be learned by playing that again."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.model.commands import Command, Order
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import fields_named
from twinbook.engines.model.terms import PLACE_TERMS
from twinbook.oracle.compare.comparison import Comparison, Divergence
from twinbook.oracle.compare.failure import SLOW_TO_SHOW
from twinbook.oracle.compare.symptom import Observation, Symptom, ignoring_only, observe
from twinbook.oracle.explain.magnitudes import Magnitude, magnitudes_of
from twinbook.oracle.metamorphic.checks import METAMORPHIC, check_relations
from twinbook.oracle.shrinking.fewer_commands import SHORT, book_as_places

LONG_FLOW = 5000
UNSTEADY_RUNS = 12
_RUNS_TO_REACH = 3


class Suspect(NamedTuple):
    """A flow that failed at its last command, and is yet to be confirmed."""

    flow: Flow
    rules: Rules
    symptom: Symptom
    minimal: bool = False
    cause: int = 0  # the step of that command in the flow where it was first seen
    fields: frozenset[str] = frozenset()  # those that differ there
    is_steady: bool = True  # False once it has been seen to pass as well

    @property
    def groups(self) -> set[str]:
        return {field.partition(".")[0] for field in self.fields}

    def seen_as(self, flow: Flow, rules: Rules, seen: Observation) -> "Suspect":
        return self._replace(
            flow=flow[: seen.step + 1], rules=rules, symptom=seen.symptom, fields=seen.fields
        )


def shape(commands: Iterable[Command]) -> tuple[Any, ...]:
    """A flow without its numbers and sides, or the order in which its book is built."""
    steps, placed = [], set()
    for command in commands:
        key = command.symbol, getattr(command, "id", None)
        terms: tuple[Any, ...] = ()
        if isinstance(command, Order):
            values = (getattr(command, term.name) for term in PLACE_TERMS)
            terms = command.tif, command.price is None, *(v is None or v is False for v in values)
        steps.append((type(command), key in placed, *terms))
        placed |= {key} if terms else set()
    return (*sorted(steps[:-1], key=repr), *steps[-1:])


def numbers_of(flow: Flow) -> tuple[Any, ...]:
    """What `shape` leaves out, as far as it stays the same when the sides are swapped."""
    prices = flow.rows["price"][flow.rows["has_price"]].tolist()
    return sorted(flow.rows["qty"].tolist()), sorted(set(prices))


def observation(comparison: Comparison, flow: Flow, rules: Rules, kind: str) -> Observation | None:
    """How a flow fails in one run of the check that finds failures of that `kind`."""
    if kind != METAMORPHIC:
        return observe(comparison, flow, rules)
    breach = check_relations(comparison, flow, rules)
    return Observation(breach.step, Symptom(*breach.divergence().symptom)) if breach else None


def observation_like(
    comparison: Comparison, flow: Flow, rules: Rules, like: Suspect
) -> Observation | None:
    """A crash may come of memory that an earlier flow spoiled. It brings a new process, in which
    the flow is played again."""
    seen = observation(comparison, flow, rules, like.symptom.kind)
    is_in_doubt = seen and seen.symptom.kind == "crash" and like.is_steady
    return observe(comparison, flow, rules) if is_in_doubt else seen


def failure_of(comparison: Comparison, flow: Flow, rules: Rules, like: Suspect) -> Suspect | None:
    """How another flow fails, given as many runs as the failure that it is `like` may need."""
    runs = range(1 if like.is_steady else UNSTEADY_RUNS) if len(flow) else ()
    seen = next(filter(None, (observation_like(comparison, flow, rules, like) for _ in runs)), None)
    return like._replace(minimal=False).seen_as(flow, rules, seen) if seen else None


def traced(comparison: Comparison, flow: Flow, rules: Rules, found: Divergence) -> Suspect:
    """The flow as far as the command that caused a divergence."""
    end = found.step + 1
    flow, found = _shortcut(comparison, flow[:end], rules, found) or (flow[:end], found)
    found = comparison.trace(flow, rules, found)
    cause, flow = max(0, end - len(flow) + found.step), flow[: found.step + 1]
    suspect = Suspect(flow, rules, Symptom(*found.symptom), False, cause)
    if found.kind in SLOW_TO_SHOW:
        return suspect
    # A run that ends sooner, at some other failure, says nothing of this one.
    for _ in range(_RUNS_TO_REACH):
        seen = observation_like(comparison, flow, rules, suspect)
        if seen is None:
            return suspect._replace(is_steady=False)
        if seen.step == found.step:
            break
    assert seen is not None
    return suspect.seen_as(flow, rules, seen)._replace(cause=max(0, cause - found.step + seen.step))


def _shortcut(
    comparison: Comparison, flow: Flow, rules: Rules, found: Divergence
) -> tuple[Flow, Divergence] | None:
    """The end of a long flow, after orders that build its book, if that fails as well.

    Every later step would otherwise play the whole of it again.
    """
    tail = max(len(flow) - found.suspect_from, 1) if not found.engine_failure else 1
    while len(flow) > LONG_FLOW and tail < len(flow) // 8:
        places = book_as_places(flow[:-tail], rules)
        if len(places) > len(flow) // 2:
            break
        shorter = flow.with_rows(np.concatenate([places, flow.rows[-tail:]], dtype=places.dtype))
        if not comparison.classifier.first_outside(shorter, rules):
            again = comparison.check(shorter, rules)
            if again and again.step >= len(places) and again.symptom == found.symptom:
                return shorter, again
        tail *= 16
    return None


def large_numbers(comparison: Comparison, shrunk: Suspect) -> tuple[Magnitude, ...]:
    def fails(flow: Flow) -> bool:
        flow = comparison.classifier.admitted(flow, shrunk.rules)
        return bool(len(flow)) and comparison.check(flow, shrunk.rules) is not None

    limits = comparison.subject.scope.limits
    return magnitudes_of(shrunk.flow, limits, fails) if shrunk.minimal and shrunk.is_steady else ()


def needs_ignoring(comparison: Comparison, shrunk: Suspect) -> tuple[str, ...]:
    """Those of the fields that are ignored for now in which another failure would show first."""
    ignored = comparison.ignored
    needed: set[str] = set()
    # A flake may spoil them on some runs only.
    is_quick = shrunk.symptom.is_telling and len(shrunk.flow) <= SHORT
    runs = UNSTEADY_RUNS if is_quick else 1
    while ignored and runs:
        with ignoring_only(comparison, needed):
            seen = observe(comparison, shrunk.flow, shrunk.rules)
        is_itself = seen and (seen.step, seen.symptom) == (len(shrunk.flow) - 1, shrunk.symptom)
        fields = seen.fields if seen and not is_itself else frozenset()
        # A view that breaks down, or that mends the book by being asked for, names no field.
        if not is_itself and not fields and (seen or shrunk.is_steady):
            fields = ignored
        more = {name for field in fields for name in fields_named(field) & ignored} - needed
        needed, runs = needed | more, runs - (not more)
    return tuple(sorted(needed))
