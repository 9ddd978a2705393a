"""Works out one convention by experiment, working round any bug that is in the way.

The reference predicts the answers under each candidate value of the rule. A scenario counts only if
the engine passes its controls, so that a bug is not taken for a convention. If it fails them, the
wrong fields are left uncompared, or the scenario is written again with another ending, or with
other prices, sizes and ids. A value is observed once it alone fits every scenario that counts.
"""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from twinbook.engines.model.commands import Order, Side
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import CONVENTIONS, Rules
from twinbook.engines.model.scope import fields_named
from twinbook.fuzz.probing.experiments import DEEPEST, EXPERIMENTS
from twinbook.fuzz.probing.inferred import Inferred, Status
from twinbook.fuzz.probing.runner import Evidence, ProbeRunner, ProbeTimeout
from twinbook.fuzz.probing.scenarios import Ending, Scenario, ScenarioWriter
from twinbook.oracle.compare.projection import VIEWS
from twinbook.oracle.coverage.bounds import bounds_of
from twinbook.oracle.kinds.catalogue import kind_named

_ALL_VIEWS = fields_named(*VIEWS)
_SUMMARIES = fields_named("level", "best", "side", "lookup")
_DETAILS = fields_named("cancelled", "outcome.reason", "trade.price")
_QUEUE_ORDER = fields_named("order.id", "trade.maker")
_QUANTITY_VIEWS = fields_named("order.qty", "level.total", "side.total")
_REPEATS_IF_FLAKY = 5


class _Variant(NamedTuple):
    ending: Ending
    is_shifted: bool  # to other prices, sizes and ids


class _Failure(NamedTuple):
    flow: Flow
    ignored: frozenset[str]
    step: int
    is_blocking: bool  # whether it stayed with the spoiled fields left out


class ExperimentState:
    """State that the experiments share, so that each avoids the bugs that earlier ones met."""

    def __init__(self, runner: ProbeRunner) -> None:
        self.runner = runner
        self._failure_counts: Counter[_Variant] = Counter()
        self.is_flaky = False
        self.blocked: dict[bytes, _Failure] = {}
        """The start of each control that failed. No flow with such a start is played again."""

    def variants(self) -> list[_Variant]:
        every = [_Variant(ending, shifted) for shifted in (False, True) for ending in Ending]
        return sorted(every, key=self._failure_counts.__getitem__)

    def demote(self, variant: _Variant) -> None:
        self._failure_counts[variant] += 1

    def writer(self, rules: Rules, side: Side, variant: _Variant) -> ScenarioWriter:
        limits, shift = self.runner.scope.limits, int(variant.is_shifted)
        bounds = bounds_of(rules, limits)
        margin = min(DEEPEST + shift * (DEEPEST + 1), (bounds.max_price - bounds.min_price) // 2)
        price = max(bounds.min_price + margin, min(100 - 42 * shift, bounds.max_price - margin))
        first_id = max(1, bounds.min_id)
        first_id += 20 * shift * (first_id + 40 <= bounds.max_id)
        lot = 11 if shift and bounds.max_qty >= 99 else 1
        ids_must_rise = "unordered_ids" in limits.without
        return ScenarioWriter(side, price, first_id, variant.ending, lot, shift, ids_must_rise)


class Experiment:
    """On the convention `name`, with the others as in `rules`."""

    def __init__(self, state: ExperimentState, rules: Rules, name: str) -> None:
        self._state, self._runner = state, state.runner
        self._rules, self._name = rules, name
        self._candidates = {str(value): rules.changed({name: value}) for value in CONVENTIONS[name]}
        self._fitting = list(self._candidates)
        self._evidence: list[Evidence] = []
        self._controls: list[Evidence] = []
        self._failures: list[_Failure] = []
        self._unexplained: list[Evidence] = []
        self._scenarios = functools.cache(self._write_scenarios)

    def run(self) -> Inferred:
        plain = _Variant(Ending.CANCELS, False)
        scenarios = {
            (side, number): Evidence(Flow.of(scenario.commands))
            for side in Side
            for number, scenario in enumerate(self._scenarios(side, plain))
        }
        scenarios = {key: each for key, each in scenarios.items() if self._tells_apart(each, None)}
        try:
            status = self._observe(scenarios) if scenarios else Status.NOT_APPLICABLE
            value = self._likeliest()
        except ProbeTimeout:
            status, value = Status.OUT_OF_TIME, [*self._fitting, *self._candidates][0]
        fitting = [] if self._unexplained else self._fitting
        return Inferred(value, status, fitting, self._evidence)

    def _write_scenarios(self, side: Side, variant: _Variant) -> list[Scenario]:
        return EXPERIMENTS[self._name](self._state.writer(self._rules, side, variant))

    def _observe(self, scenarios: dict[tuple[Side, int], Evidence]) -> Status:
        runs = [run for run in (self._variants_of(*key) for key in scenarios) if next(run, False)]
        # An adapter that asks for `remaining` or `total` is told a replace in its own terms.
        if self._name == "replace_qty" and runs and len(self._fitting) > 1:
            return Status.INCONSISTENT if self._unexplained else Status.NOT_APPLICABLE
        while runs and len(self._fitting) > 1:
            runs = [run for run in runs if len(self._fitting) > 1 and next(run, False)]
        state = self._state
        repeats = _REPEATS_IF_FLAKY if state.is_flaky else int(bool(self._failures))
        if not all(self._is_repeatable() for _ in range(repeats)):
            state.is_flaky = True
            self._fitting, self._evidence, self._unexplained = list(self._candidates), [], []
            return Status.HIDDEN
        if self._unexplained or not self._fitting:
            return Status.INCONSISTENT
        # Values may be left that act alike on all that this engine is sent.
        if not any(self._tells_apart(each, None) for each in scenarios.values()):
            return Status.OBSERVED
        return Status.HIDDEN if self._failures else Status.UNOBSERVABLE

    def _variants_of(self, side: Side, number: int) -> Iterator[bool]:
        """Runs one scenario in each variant, and pauses after each that some value fits."""
        has_counted, is_explained, unexplained = False, False, None
        for variant in self._state.variants():
            scenario, live_only = (
                self._scenarios(side, variant)[number],
                variant.ending is Ending.LIVE_CANCELS,
            )
            evidence = Evidence(Flow.of(scenario.commands), frozenset(), live_only)
            open_values = self._candidates if unexplained and not is_explained else self._fitting
            if has_counted and not self._tells_apart(evidence, frozenset(), open_values):
                continue
            controls = [self._runner.admitted(c, self._rules, live_only) for c in scenario.controls]
            spoiled = self._spoiled_fields(controls)
            if (
                spoiled is None
                or spoiled & scenario.depends_on
                or not self._shows_the_book(variant, spoiled)
            ):
                self._state.demote(variant)
                continue
            for ignored in (spoiled, spoiled | _SUMMARIES, spoiled | _SUMMARIES | _DETAILS):
                if self._shows_the_book(variant, ignored) and self._narrow_down(evidence, ignored):
                    self._controls += [Evidence(control, spoiled) for control in controls]
                    has_counted = True
                    # A variant that shows nothing of the rule does not excuse one that did.
                    is_explained |= self._tells_apart(evidence, ignored, self._candidates)
                    if is_explained or not unexplained:
                        yield True
                    break
            else:
                unexplained = unexplained or evidence._replace(ignored=spoiled)
        if unexplained and not is_explained:
            self._unexplained.append(unexplained)

    def _narrow_down(self, evidence: Evidence, ignored: frozenset[str]) -> bool:
        """Keep the values that fit a scenario. Returns False if no value of the rule fits it."""
        evidence = evidence._replace(ignored=ignored)
        fitting = [value for value in self._fitting if self._fits(evidence, value)]
        if not (fitting or any(self._fits(evidence, value) for value in self._candidates)):
            return False
        self._fitting = fitting
        self._evidence.append(evidence)
        return True

    def _fits(self, evidence: Evidence, value: str) -> bool:
        return self._runner.agrees(evidence, self._candidates[value])

    def _tells_apart(
        self, evidence: Evidence, ignored: frozenset[str] | None, values: Iterable[str] = ()
    ) -> bool:
        """Whether the values, or else those that still fit, predict different things."""
        runner = self._runner
        candidates = [self._candidates[value] for value in values or self._fitting]
        flows = ((runner.admitted(evidence.flow, r, evidence.live_only), r) for r in candidates)
        return len({runner.predicted(flow, rules, ignored) for flow, rules in flows}) > 1

    def _shows_the_book(self, variant: _Variant, ignored: frozenset[str]) -> bool:
        """Whether an order that is wrongly left in the book, or lost, would be noticed."""
        trusted = self._runner.compared - ignored
        is_swept = variant.ending is not Ending.NONE and "trade.qty" not in ignored
        return is_swept or bool(trusted & _QUANTITY_VIEWS)

    def _spoiled_fields(self, controls: list[Flow]) -> frozenset[str] | None:
        """What must go uncompared for the controls to pass. None if that does not help."""
        runner, rules, blocked = self._runner, self._rules, self._state.blocked
        for flow in controls:
            rows = flow.rows.tobytes()
            if known := [failure for start, failure in blocked.items() if rows.startswith(start)]:
                self._failures += known
                return None
        ignored: frozenset[str] = frozenset()
        for flow in controls:
            while found := runner.check(flow, rules, ignored):
                kind = kind_named(found.kind)
                spoiled = [fields_named(*fields.split()) for fields in kind.suspect_fields]
                if kind.may_be_in_a_query and self._is_in_a_view(flow[: found.step + 1], ignored):
                    spoiled = list(map(fields_named, VIEWS))
                options = (ignored | each for each in spoiled if each & runner.compared - ignored)
                # If both the queue and the trades show another priority, matching itself is wrong.
                allowed = (o for o in options if not o & runner.compared >= _QUEUE_ORDER)
                wider = next(
                    (o for o in allowed if (runner.check(flow, rules, o) or ())[:2] != found[:2]),
                    None,
                )
                self._failures.append(_Failure(flow, ignored, found.step, wider is None))
                if wider is None:
                    blocked[flow[: found.step + 1].rows.tobytes()] = self._failures[-1]
                    return None
                ignored = wider
        return ignored

    def _is_in_a_view(self, flow: Flow, ignored: frozenset[str]) -> bool:
        """Whether the failure goes away when no view is queried. That is worth trying only if a new
        order fails, since other failures leave enough experiments that work."""
        is_everywhere = isinstance(flow[-1], Order)
        return is_everywhere and not self._runner.check(flow, self._rules, ignored | _ALL_VIEWS)

    def _is_repeatable(self) -> bool:
        """An engine that answers at random passes some controls by luck, but not twice."""
        value = self._likeliest()
        passed = [(each, self._rules) for each in self._controls]
        passed += [(e, self._candidates[value]) for e in self._evidence if self._fits(e, value)]
        with self._runner.asking_again():
            for each, rules in passed:
                if not self._runner.agrees(each, rules):
                    flow = self._runner.admitted(each.flow, self._rules, each.live_only)
                    self._failures.append(_Failure(flow, each.ignored, len(flow), False))
                    return False
        return True

    def _likeliest(self) -> str:
        if self._fitting and not self._unexplained:
            return self._fitting[0]
        telling = [e for e in self._evidence if self._tells_apart(e, e.ignored, self._candidates)]
        scores = {v: sum(self._fits(each, v) for each in telling) for v in self._candidates}
        best = max(scores, key=scores.__getitem__)
        # A value that fits no more than half is no evidence of a convention.
        is_likely = 2 * scores[best] > len(telling) + len(self._unexplained)
        return best if is_likely else next(iter(self._candidates))

    def bug_words(self, value: str) -> str:
        """The shortest flow that shows what kept the convention from being observed."""
        runner, rules = self._runner, self._candidates[value]
        misfits = self._unexplained
        if not (misfits or self._fitting):
            misfits = [each for each in self._evidence if not self._fits(each, value)]
        if misfits:
            flow = runner.admitted(misfits[0].flow, rules, misfits[0].live_only)
            ignored = misfits[0].ignored
        elif self._failures:
            flow, ignored, *_ = min(self._failures, key=lambda f: (not f.is_blocking, f.step))
            rules = self._rules
        else:
            return ""
        candidates = list(self._candidates.values()) if self._unexplained else []
        flow = runner.shortened(flow, [rules, *candidates], ignored)
        return runner.bug_words(flow, rules, ignored)
