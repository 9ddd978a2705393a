"""A flow that reproduces a failure, and what can be learned by playing it again."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.model.commands import Command, Order
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import fields_named
from twinbook.engines.model.terms import PLACE_TERMS
from twinbook.oracle.compare.comparison import Comparison, Divergence
from twinbook.oracle.compare.symptom import Observation, Symptom, observe
from twinbook.oracle.explain.magnitudes import Magnitude, magnitudes_of
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.kinds.kind import FLAKY_RUNS, Kind
from twinbook.oracle.shrinking.fewer_commands import SHORT, book_as_places

LONG_FLOW = 5000
_RUNS_TO_REACH = 3


class Reproducer(NamedTuple):
    """A flow that failed at its last command, and is yet to be confirmed."""

    flow: Flow
    rules: Rules
    symptom: Symptom
    minimal: bool = False
    cause: int = 0  # the step of that command in the flow where the failure was first seen
    fields: frozenset[str] = frozenset()  # those that differ at that command
    is_flaky: bool = False  # True once it has been seen to pass as well
    magnitudes: tuple[Magnitude, ...] = ()  # the large numbers that it needs, if it is minimal

    @property
    def kind(self) -> Kind:
        return kind_named(self.symptom.kind)

    @property
    def groups(self) -> set[str]:
        return {field.partition(".")[0] for field in self.fields}

    def seen_as(self, flow: Flow, rules: Rules, seen: Observation) -> "Reproducer":
        flow = flow[: seen.step + 1]
        return Reproducer(flow, rules, seen.symptom, False, self.cause, seen.fields, self.is_flaky)

    def run_once(self, comparison: Comparison, flow: Flow, rules: Rules) -> "Reproducer | None":
        """How another flow fails in the check that found this failure."""
        seen = self.kind.observe(comparison, flow, rules)
        if seen and kind_named(seen.symptom.kind).may_be_delayed and not self.is_flaky:
            seen = observe(comparison, flow, rules)  # this time it is in a new process
        return self.seen_as(flow, rules, seen) if seen else None

    def run(self, comparison: Comparison, flow: Flow, rules: Rules) -> "Reproducer | None":
        """The same, with several runs if this failure is flaky."""
        runs = range(FLAKY_RUNS if self.is_flaky else 1) if len(flow) else ()
        return next(filter(None, (self.run_once(comparison, flow, rules) for _ in runs)), None)

    def rerun(self, comparison: Comparison) -> "Reproducer | None":
        return self.run(comparison, self.flow, self.rules)

    def with_magnitudes(self, comparison: Comparison) -> "Reproducer":
        def fails(flow: Flow) -> bool:
            flow = comparison.classifier.admitted(flow, self.rules)
            return bool(len(flow)) and comparison.check(flow, self.rules) is not None

        if self.is_flaky or not self.minimal:
            return self._replace(magnitudes=())
        limits = comparison.subject.scope.limits
        return self._replace(magnitudes=magnitudes_of(self.flow, limits, fails))

    def needs_ignoring(self, comparison: Comparison) -> tuple[str, ...]:
        """The ignored fields that must stay ignored, or else another bug would show first."""
        ignored, needed = comparison.ignored, set[str]()
        # A flaky bug may make them wrong on some runs only.
        runs = FLAKY_RUNS if self.kind.is_distinctive and len(self.flow) <= SHORT else 1
        while ignored and runs:
            with comparison.ignoring(needed):
                seen = observe(comparison, self.flow, self.rules)
            is_itself = seen and (seen.step, seen.symptom) == (len(self.flow) - 1, self.symptom)
            fields = seen.fields if seen and not is_itself else frozenset()
            # No field differs if a query fails, or if it repairs the book as a side effect.
            if not is_itself and not fields and (seen or not self.is_flaky):
                fields = ignored
            more = (fields_named(*fields) & ignored) - needed
            needed, runs = needed | more, runs - (not more)
        return tuple(sorted(needed))


def shape(commands: Iterable[Command]) -> tuple[Any, ...]:
    """What is left of a flow without its numbers, its sides and the order of earlier commands."""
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


def traced(comparison: Comparison, flow: Flow, rules: Rules, found: Divergence) -> Reproducer:
    """The flow as far as the command that caused a divergence."""
    end = found.step + 1
    flow, found = _shortcut(comparison, flow[:end], rules, found) or (flow[:end], found)
    found = comparison.trace(flow, rules, found)
    cause, flow = max(0, end - len(flow) + found.step), flow[: found.step + 1]
    first = failed = Reproducer(flow, rules, Symptom(*found.symptom), cause=cause)
    # A run that ends sooner, at some other failure, says nothing about this one.
    for _ in range(0 if first.kind.is_slow else _RUNS_TO_REACH):
        if not (again := first.run_once(comparison, flow, rules)):
            return first._replace(is_flaky=True)
        if len((failed := again).flow) == len(flow):
            break
    return failed._replace(cause=max(0, cause - len(flow) + len(failed.flow)))


def _shortcut(
    comparison: Comparison, flow: Flow, rules: Rules, found: Divergence
) -> tuple[Flow, Divergence] | None:
    """A shorter flow that fails in the same way, if there is one: orders that rebuild the book,
    and then the end of the long flow. It saves playing the whole flow many times."""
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
