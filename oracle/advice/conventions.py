"""Advice for a finding that is right under other rules."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from twinbook.engines.errors import InputError
from twinbook.engines.model.commands import Order, Side
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import CONVENTIONS, Rules
from twinbook.oracle.advice.nearby_flows import mirrored, nudged
from twinbook.oracle.advice.remedy import Remedy, units_note
from twinbook.oracle.advice.trials import Trials, spread
from twinbook.oracle.compare.prediction import as_bytes
from twinbook.oracle.coverage.bounds import bounds_of
from twinbook.oracle.explain.convention_words import sentence
from twinbook.oracle.shrinking.edges import WIDEST, narrowing

Changes = Mapping[str, str | int]

_LONGEST_FOR_PAIRS, _SAMPLES_OF_A_SORT, _MOST_SAMPLES = 32, 6, 12


def convention_advice(trials: Trials) -> str:
    if not trials.failure.actual:  # no convention makes an engine break down
        return ""
    fitting = _fitting(trials, 1)
    if not fitting and len(trials.flow) <= _LONGEST_FOR_PAIRS:
        fitting = _fitting(trials, 2)
    changes = _best_supported(trials, fitting) if fitting else None
    return _words(trials, changes) if changes else ""


def _follows(trials: Trials, flow: Flow, changes: Changes) -> bool:
    """An engine that takes rules is still given those of the case, to see if it disregards them."""
    given = trials.rules if trials.scope.takes_rules else None
    rules = trials.rules.changed(changes)
    flow = trials.comparison.classifier.admitted(flow, rules)
    return bool(len(flow)) and not trials.play(flow, rules, given=given).divergence


def _expected(trials: Trials, flow: Flow, changes: Changes) -> bytes:
    transcript = trials.predicted(flow, trials.rules.changed(changes))
    return as_bytes(trials.comparison.projection.cut(transcript, transcript)[0])


def _changes(rules: Rules, count: int) -> Iterator[Changes]:
    for names in itertools.combinations(CONVENTIONS, count):
        others = ([v for v in CONVENTIONS[name] if v != getattr(rules, name)] for name in names)
        for values in itertools.product(*others):
            yield dict(zip(names, map(str, values), strict=True))


def _fitting(trials: Trials, count: int) -> list[Changes]:
    """The changes to so many conventions under which the case passes."""
    flow, fitting = trials.flow, []
    passes = {hash(_expected(trials, flow, {})): False}
    for changes in _changes(trials.rules, count):
        if trials.comparison.classifier.first_outside(flow, trials.rules.changed(changes)):
            continue
        if (expected := hash(_expected(trials, flow, changes))) not in passes:
            passes[expected] = _follows(trials, flow, changes)
        fitting += [changes] * passes[expected]
    return fitting


def _best_supported(trials: Trials, fitting: list[Changes]) -> Changes | None:
    """The change that explains most other flows, and spoils none that the engine passes."""
    options = [{}, *fitting]
    examples = _telling(trials, [sample.flow for sample in trials.samples], options)
    flows = [*examples, *map(mirrored, examples)]
    if len(trials.flow) <= _LONGEST_FOR_PAIRS:
        flows += _telling(trials, map(trials.admitted, nudged(trials.flow)), options)
    explained, contradicted = [0] * len(options), set[int]()
    for flow in flows:
        sort = _sort_of(trials, flow, options)
        passes = {first: _follows(trials, flow, options[first]) for first in sorted(set(sort))}
        for number, first in enumerate(sort):
            explained[number] += passes[first]
            contradicted |= {number} if passes[0] and not passes[first] else set()
    left = [number for number in range(1, len(options)) if number not in contradicted]
    best = max(left, key=explained.__getitem__, default=0)
    if not best or 2 * explained[best] < len(flows):
        return None
    return (
        options[best] if trials.passes(trials.flow, trials.rules.changed(options[best])) else None
    )


def _sort_of(trials: Trials, flow: Flow, options: list[Changes]) -> tuple[int, ...]:
    """For each option, the first one under which the flow has the same right answers."""
    answers = [_expected(trials, flow, changes) for changes in options]
    return tuple(map(answers.index, answers))


def _telling(trials: Trials, flows: Iterable[Flow], options: list[Changes]) -> list[Flow]:
    """A few flows for each way in which they can tell the options apart."""
    by_sort = defaultdict(list)
    for flow in filter(len, flows):
        if any(sort := _sort_of(trials, flow, options)):
            by_sort[sort].append(flow)
    chosen = [flow for alike in by_sort.values() for flow in spread(alike, _SAMPLES_OF_A_SORT)]
    return spread(chosen, _MOST_SAMPLES)


def range_advice(trials: Trials) -> str:
    """For an engine that is sent invalid values, and starts to reject them somewhere else."""
    last, actual = trials.flow[-1], trials.failure.actual
    if "invalid" in trials.limits.without or trials.scope.takes_rules or not actual:
        return ""
    for name in ("min_price", "max_price", "max_qty"):
        value = getattr(last, name.partition("_")[2], None)
        edge = None if value is None else _edge(trials, name, value)
        try:
            rules = trials.rules.changed({} if edge is None else {name: edge})
        except InputError:
            continue
        if edge is not None and rules != trials.rules and trials.passes(trials.flow, rules):
            return _words(trials, {name: edge})
    return ""


def _edge(trials: Trials, name: str, value: int) -> int | None:
    """Where the engine's range ends, if it disagrees with the rules about this value."""
    bounds = bounds_of(trials.rules, trials.limits)
    usual_price = min(max(100, bounds.min_price), bounds.max_price)
    is_qty, step = name == "max_qty", -1 if name == "min_price" else 1
    usual, end = (1, bounds.farthest_qty) if is_qty else (usual_price, step * bounds.farthest_price)

    def order(number: int) -> Flow:
        price, qty = (usual_price, number) if is_qty else (number, 1)
        return Flow.of([Order(id=max(1, bounds.min_id), side=Side.SELL, price=price, qty=qty)])

    def is_taken(number: int) -> bool:
        return trials.passes(order(number), WIDEST)

    if not step * usual < step * value <= step * end or trials.passes(order(value)):
        return None
    edge = [usual, *narrowing(is_taken, usual, end, value)][-1]
    refusing = WIDEST.changed({name: edge})
    return edge if edge != end and trials.passes(order(edge + step), refusing) else None


def _words(trials: Trials, changes: Changes) -> str:
    sentences = [sentence(name, value, trials.limits) for name, value in changes.items()]
    seen = ", and ".join(each[0].lower() + each[1:] for each in sentences)
    seen += units_note(trials.scope, list(changes))
    flags = " ".join(f"--rule {name}={value}" for name, value in changes.items())
    opening, condition = "The engine is right here under another convention", "that is intended"
    if trials.scope.takes_rules:
        given = ", ".join(f"{name}={getattr(trials.rules, name)}" for name in changes)
        opening = (
            f"The engine was given {given}, but in the flows tried it follows another convention"
        )
        condition = "it is meant to be tested under that one set of rules only"
    remedy = Remedy(flags, drops_case=True)
    return f"{opening}: {seen}. {remedy.words(condition, trials.comparison.subject)}"
