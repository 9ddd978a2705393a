"""Works out an engine's conventions by experiment.

Each value of a rule is a theory, and the reference says what it predicts. Whatever is inferred is
something that a correct engine does: a broken invariant fits no theory. Controls, which every value
answers alike, go first, so that broken priority is not mistaken for a convention either.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import attrs

from twinbook.engines.driver import Driver, Hints, Looks
from twinbook.engines.flow import Flow
from twinbook.engines.loading import Subject
from twinbook.engines.model import Command, Order, Side
from twinbook.engines.rules import CONVENTIONS, LARGEST, Allocation, Rules
from twinbook.engines.transcript import Transcript
from twinbook.fuzz.experiments import DEEPEST, EXPERIMENTS, Market
from twinbook.oracle.comparison import Comparison
from twinbook.oracle.situations.fence import bounds_of

# A view that has a bug of its own should not hide a convention, so ever fewer are believed.
_DISTRUSTED = (
    (),
    ("level", "best", "side"),
    ("level", "best", "side", "cancelled", "lookup", "outcome.reason", "trade.price"),
)
_WIDEST = Rules(min_price=-LARGEST, max_price=LARGEST, max_qty=LARGEST)
_HIDDEN = "a bug hides it, so the default"
_DECIDED_BY = {
    "self_trade": "self_trades",
    "replace_priority": "same_price_replace",
    "replace_qty": "replace_after_fill",
    "replace_to_zero": "replace_to_zero",
    "over_reduce": "over_reduce",
    "duplicate_id": "duplicate_ids",
    "stop_on_entry": "triggered_stops",
}
"""The other rules bear on a whole feature. To withhold that would hide the bug as well."""
_FEATURE_OF = {
    "iceberg_refill": "iceberg",
    **dict.fromkeys(("stop_check", "stop_priority", "stop_cascade", "stop_on_entry"), "stop"),
}
_MOOT = "the engine lacks the feature"
_UNSEEN = "not observable, so the default"


class Probed(NamedTuple):
    rules: Rules
    notes: dict[str, str]
    """For each rule that was not plainly observed, what happened instead."""

    def unsafe_inputs(self, settled: Iterable[str]) -> list[str]:
        """Those whose right answer hangs on a convention that is hidden and not `settled`."""
        hidden = [name for name, note in self.notes.items() if note == _HIDDEN]
        return [_DECIDED_BY[name] for name in hidden if name in _DECIDED_BY.keys() - settled]

    def stated(self) -> dict[str, str | int]:
        """The rules, without those of features that the engine lacks."""
        rules = self.rules.as_dict()
        return {name: value for name, value in rules.items() if self.notes.get(name) != _MOOT}

    def words(self) -> str:
        seen = {
            name: value for name, value in self.stated().items() if self.notes.get(name) != _UNSEEN
        }
        parts = [
            f"{name}={value}" + (f" ({self.notes[name]})" if name in self.notes else "")
            for name, value in seen.items()
        ]
        return (
            f"inferred {', '.join(parts)}"
            if parts
            else "none of the engine's conventions can be observed"
        )


class _HeldDriver(Driver):
    def __init__(self, driver: Driver, rules: Rules) -> None:
        self._driver, self._rules = driver, rules

    def reset(self, rules: Rules) -> None:
        self._driver.reset(self._rules)

    def play(self, flow: Flow, looks: Looks, hints: Hints) -> Transcript:
        return self._driver.play(flow, looks, hints)


def held_to(subject: Subject, rules: Rules) -> Comparison:
    """A comparison in which the engine keeps to `rules`, whichever the reference is given."""
    return Comparison(attrs.evolve(subject, driver=_HeldDriver(subject.driver, rules)))


def probe(comparison: Comparison) -> Probed:
    rules, notes = _ranges(comparison)
    without = comparison.subject.scope.limits.without
    for name in EXPERIMENTS:
        if _FEATURE_OF.get(name) in without:
            notes[name] = _MOOT
            continue
        value, note = _convention(comparison, rules, name)
        rules = rules.changed({name: value})
        notes |= {name: note} if note else {}
    # An engine shares out its levels whether it says so or not, so that experiment always runs.
    if "pro_rata" in without and rules.allocation == Allocation.FIFO:
        notes["allocation"] = _MOOT
    return Probed(rules, notes)


def _agrees(comparison: Comparison, commands: Iterable[Command], rules: Rules) -> bool:
    flow = comparison.surveyor.admitted(Flow.of(commands), rules)
    return comparison.check(flow, rules) is None


def _convention(comparison: Comparison, rules: Rules, name: str) -> tuple[str, str]:
    bounds = bounds_of(rules, comparison.subject.scope.limits)
    margin = min(DEEPEST, (bounds.max_price - bounds.min_price) // 2)
    price = max(bounds.min_price + margin, min(100, bounds.max_price - margin))
    experiments = [EXPERIMENTS[name](Market(side, price, max(1, bounds.min_id))) for side in Side]
    controls = [flow for each in experiments for flow in each.controls]
    trials = [flow for each in experiments for flow in each.trials]
    default, *_ = values = list(CONVENTIONS[name])
    closest = None
    for fields in _DISTRUSTED:
        with comparison.ignoring(fields):
            if not all(_agrees(comparison, flow, rules) for flow in controls):
                continue
            scores = [
                sum(_agrees(comparison, flow, rules.changed({name: value})) for flow in trials)
                for value in values
            ]
        best = values[scores.index(max(scores))]
        if max(scores) == len(trials) and not (closest and min(scores) == len(trials)):
            return best, _UNSEEN if min(scores) == len(trials) else ""
        # A value that fits no more than half is no evidence of a convention.
        closest = closest or (best if 2 * max(scores) > len(trials) else default)
    if closest is None:
        return default, _HIDDEN
    return closest, "no value fits every experiment, so this one may be wrong"


def _edge(holds: Callable[[int], bool], inside: int, outside: int) -> int:
    """The last value, going from `inside` toward `outside`, at which something still holds."""
    if holds(outside):
        return outside
    while abs(outside - inside) > 1:
        middle = (inside + outside) // 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def _ranges(comparison: Comparison) -> Probed:
    """Where the engine starts to reject. A value that it mishandles is a bug, and not an edge."""
    limits, usual = comparison.subject.scope.limits, Rules()
    bounds = bounds_of(_WIDEST, limits)
    assumed = Rules(
        min_price=min(
            usual.min_price, usual.min_price if limits.min_price is None else limits.min_price
        ),
        max_price=max(usual.max_price, limits.max_price or 0),
        max_qty=max(usual.max_qty, limits.max_qty or 0),
    )
    unseen = Probed(assumed, dict.fromkeys(("min_price", "max_price", "max_qty"), _UNSEEN))
    if "invalid" in limits.without:
        return unseen

    def is_taken(price: int, qty: int = 1) -> bool:
        order = Order(id=max(1, bounds.min_id), side=Side.SELL, price=price, qty=qty)
        elsewhere = price - 1 if price > 0 else price + 1
        refusing = Rules(min_price=elsewhere, max_price=elsewhere)
        return comparison.check(Flow.of([order]), refusing) is not None

    round_prices = (
        sign * digit * 10**zeros
        for zeros in range(19)
        for digit in range(1, 10)
        for sign in (1, -1)
    )
    guesses = (p for p in (100, 0, *round_prices) if bounds.min_price <= p <= bounds.max_price)
    price = next(filter(is_taken, guesses), None)
    if price is None:
        return unseen
    edges = {
        "min_price": _edge(is_taken, price, bounds.min_price),
        "max_price": _edge(is_taken, price, bounds.max_price),
        "max_qty": _edge(lambda qty: is_taken(price, qty), 1, bounds.max_qty),
    }
    seen = {name: edge for name, edge in edges.items() if edge != getattr(limits, name)}
    notes = {name: note for name, note in unseen.notes.items() if name not in seen}
    return Probed(attrs.evolve(assumed, **seen), notes)  # type: ignore[arg-type]
