"""Works out one convention by experiment, going round whatever bug is in the way.

Each value of a rule is a theory, and the reference says what it predicts. A trial counts only if
the engine passes its controls, so that a bug is not taken for a convention. If it does not, the
spoiled fields are left uncompared, or the trial is written again with another ending, or with other
prices, sizes and ids. A value is observed once it alone fits every trial that counts.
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
from twinbook.fuzz.probing.trials import Ending, Trial, TrialWriter
from twinbook.oracle.compare.projection import VIEWS
from twinbook.oracle.coverage.bounds import bounds_of

_SPOILED_BY = {
    "outcome": [fields_named("outcome.reason")],
    "trades": [
        fields_named("trade.price"),
        fields_named("trade.taker"),
        fields_named("trade.taker", "trade.maker"),
        fields_named("trade"),
    ],
    "cancels": [fields_named("cancelled")],
    "orders": [fields_named("order")],
    "stops": [fields_named("waiting")],
    "levels": [fields_named("level")],
    "best_price": [fields_named("best")],
    "side_total": [fields_named("side")],
    "lookup": [fields_named("lookup")],
}
"""For each kind of divergence in a control, the fields to try without, fewest first."""
_BREAKDOWNS, _ALL_VIEWS = ("exception", "bad_output", "crash"), fields_named(*VIEWS)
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


class Experimenter:
    """What it learns of a bug in one experiment spares the next."""

    def __init__(self, runner: ProbeRunner) -> None:
        self.runner = runner
        self._setbacks: Counter[_Variant] = Counter()
        self.is_flaky = False
        self.blocked: dict[bytes, _Failure] = {}
        """How the controls that failed began. No flow that begins so is played again."""

    def variants(self) -> list[_Variant]:
        every = [_Variant(ending, shifted) for shifted in (False, True) for ending in Ending]
        return sorted(every, key=self._setbacks.__getitem__)

    def put_back(self, variant: _Variant) -> None:
        self._setbacks[variant] += 1

    def market(self, rules: Rules, side: Side, variant: _Variant) -> TrialWriter:
        limits, shift = self.runner.scope.limits, int(variant.is_shifted)
        bounds = bounds_of(rules, limits)
        margin = min(DEEPEST + shift * (DEEPEST + 1), (bounds.max_price - bounds.min_price) // 2)
        price = max(bounds.min_price + margin, min(100 - 42 * shift, bounds.max_price - margin))
        first_id = max(1, bounds.min_id)
        first_id += 20 * shift * (first_id + 40 <= bounds.max_id)
        lot = 11 if shift and bounds.max_qty >= 99 else 1
        ids_must_rise = "unordered_ids" in limits.without
        return TrialWriter(side, price, first_id, variant.ending, lot, shift, ids_must_rise)


class Experiment:
    """On the convention `name`, with the others as in `rules`."""

    def __init__(self, experimenter: Experimenter, rules: Rules, name: str) -> None:
        self._experimenter, self._runner = experimenter, experimenter.runner
        self._rules, self._name = rules, name
        self._theories = {str(value): rules.changed({name: value}) for value in CONVENTIONS[name]}
        self._fitting = list(self._theories)
        self._evidence: list[Evidence] = []
        self._controls: list[Evidence] = []
        self._failures: list[_Failure] = []
        self._unexplained: list[Evidence] = []
        self._trials = functools.cache(self._write_trials)

    def run(self) -> Inferred:
        plain = _Variant(Ending.CANCELS, False)
        trials = {
            (side, number): Evidence(Flow.of(trial.commands))
            for side in Side
            for number, trial in enumerate(self._trials(side, plain))
        }
        trials = {key: each for key, each in trials.items() if self._tells_apart(each, None)}
        try:
            status = self._observe(trials) if trials else Status.MOOT
            value = self._likeliest()
        except ProbeTimeout:
            status, value = Status.OUT_OF_TIME, [*self._fitting, *self._theories][0]
        fitting = [] if self._unexplained else self._fitting
        return Inferred(value, status, fitting, self._evidence)

    def _write_trials(self, side: Side, variant: _Variant) -> list[Trial]:
        return EXPERIMENTS[self._name](self._experimenter.market(self._rules, side, variant))

    def _observe(self, trials: dict[tuple[Side, int], Evidence]) -> Status:
        runs = [run for run in (self._variants_of(*key) for key in trials) if next(run, False)]
        # An adapter that asks for `remaining` or `total` is told a replace in its own terms.
        if self._name == "replace_qty" and runs and len(self._fitting) > 1:
            return Status.INCONSISTENT if self._unexplained else Status.MOOT
        while runs and len(self._fitting) > 1:
            runs = [run for run in runs if len(self._fitting) > 1 and next(run, False)]
        experimenter = self._experimenter
        repeats = _REPEATS_IF_FLAKY if experimenter.is_flaky else int(bool(self._failures))
        if not all(self._is_repeatable() for _ in range(repeats)):
            experimenter.is_flaky = True
            self._fitting, self._evidence, self._unexplained = list(self._theories), [], []
            return Status.HIDDEN
        if self._unexplained or not self._fitting:
            return Status.INCONSISTENT
        # Values may be left that act alike on all that this engine is sent.
        if not any(self._tells_apart(each, None) for each in trials.values()):
            return Status.OBSERVED
        return Status.HIDDEN if self._failures else Status.UNOBSERVABLE

    def _variants_of(self, side: Side, number: int) -> Iterator[bool]:
        """Runs one trial in each variant, and pauses after each that some value fits."""
        has_counted, is_explained, unexplained = False, False, None
        for variant in self._experimenter.variants():
            trial, live_only = (
                self._trials(side, variant)[number],
                variant.ending is Ending.LIVE_CANCELS,
            )
            evidence = Evidence(Flow.of(trial.commands), frozenset(), live_only)
            open_values = self._theories if unexplained and not is_explained else self._fitting
            if has_counted and not self._tells_apart(evidence, frozenset(), open_values):
                continue
            controls = [self._runner.admitted(c, self._rules, live_only) for c in trial.controls]
            spoiled = self._spoiled_fields(controls)
            if (
                spoiled is None
                or spoiled & trial.rests_on
                or not self._shows_the_book(variant, spoiled)
            ):
                self._experimenter.put_back(variant)
                continue
            for ignored in (spoiled, spoiled | _SUMMARIES, spoiled | _SUMMARIES | _DETAILS):
                if self._shows_the_book(variant, ignored) and self._weigh(evidence, ignored):
                    self._controls += [Evidence(control, spoiled) for control in controls]
                    has_counted = True
                    # A variant that shows nothing of the rule does not excuse one that did.
                    is_explained |= self._tells_apart(evidence, ignored, self._theories)
                    if is_explained or not unexplained:
                        yield True
                    break
            else:
                unexplained = unexplained or evidence._replace(ignored=spoiled)
        if unexplained and not is_explained:
            self._unexplained.append(unexplained)

    def _weigh(self, evidence: Evidence, ignored: frozenset[str]) -> bool:
        """Keep the values that fit a trial. False if none does, those ruled out before included."""
        evidence = evidence._replace(ignored=ignored)
        fitting = [value for value in self._fitting if self._fits(evidence, value)]
        if not (fitting or any(self._fits(evidence, value) for value in self._theories)):
            return False
        self._fitting = fitting
        self._evidence.append(evidence)
        return True

    def _fits(self, evidence: Evidence, value: str) -> bool:
        return self._runner.agrees(evidence, self._theories[value])

    def _tells_apart(
        self, evidence: Evidence, ignored: frozenset[str] | None, values: Iterable[str] = ()
    ) -> bool:
        """Whether the values, or else those that still fit, predict different things."""
        runner, theories = self._runner, map(self._theories.__getitem__, values or self._fitting)
        flows = ((runner.admitted(evidence.flow, r, evidence.live_only), r) for r in theories)
        return len({runner.predicted(flow, rules, ignored) for flow, rules in flows}) > 1

    def _shows_the_book(self, variant: _Variant, ignored: frozenset[str]) -> bool:
        """Whether an order that is wrongly left in the book, or lost, would be noticed."""
        trusted = self._runner.compared - ignored
        is_swept = variant.ending is not Ending.NONE and "trade.qty" not in ignored
        return is_swept or bool(trusted & _QUANTITY_VIEWS)

    def _spoiled_fields(self, controls: list[Flow]) -> frozenset[str] | None:
        """What must go uncompared for the controls to pass. None if that does not help."""
        runner, rules, blocked = self._runner, self._rules, self._experimenter.blocked
        for flow in controls:
            rows = flow.rows.tobytes()
            if known := [failure for start, failure in blocked.items() if rows.startswith(start)]:
                self._failures += known
                return None
        ignored: frozenset[str] = frozenset()
        for flow in controls:
            while found := runner.check(flow, rules, ignored):
                spoiled = _SPOILED_BY.get(found.kind, [])
                if found.kind in _BREAKDOWNS and self._is_in_a_view(
                    flow[: found.step + 1], ignored
                ):
                    spoiled = list(map(fields_named, VIEWS))
                options = (ignored | each for each in spoiled if each & runner.compared - ignored)
                # If the queue and the trades agree on another priority, it is no slip of a report.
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
        """A view that is not compared is not asked for, and so cannot break down. Only one that
        fails on a new order is worth the try, since any other leaves experiments that work."""
        is_everywhere = isinstance(flow[-1], Order)
        return is_everywhere and not self._runner.check(flow, self._rules, ignored | _ALL_VIEWS)

    def _is_repeatable(self) -> bool:
        """An engine that answers at random passes some controls by luck, but not twice."""
        value = self._likeliest()
        passed = [(each, self._rules) for each in self._controls]
        passed += [(e, self._theories[value]) for e in self._evidence if self._fits(e, value)]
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
        telling = [e for e in self._evidence if self._tells_apart(e, e.ignored, self._theories)]
        scores = {v: sum(self._fits(each, v) for each in telling) for v in self._theories}
        best = max(scores, key=scores.__getitem__)
        # A value that fits no more than half is no evidence of a convention.
        is_likely = 2 * scores[best] > len(telling) + len(self._unexplained)
        return best if is_likely else next(iter(self._theories))

    def bug_words(self, value: str) -> str:
        """The shortest flow that shows what kept the convention from being observed."""
        runner, rules = self._runner, self._theories[value]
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
        theories = list(self._theories.values()) if self._unexplained else []
        flow = runner.shortened(flow, [rules, *theories], ignored)
        return runner.bug_words(flow, rules, ignored)
