"""Plays the flows that test a piece of advice, and keeps their cost within a fixed allowance."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from twinbook.engines.compiled.records import picked
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.advice.nearby_flows import examples_for
from twinbook.oracle.compare.comparison import Comparison, Round
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.compare.prediction import predict
from twinbook.oracle.coverage.classifier import Classifier
from twinbook.oracle.coverage.features import Features
from twinbook.oracle.verdict.budget import GRACE_SECONDS, TimeBudget

T = TypeVar("T")

# Cost is counted in runs of a short flow and not in seconds, so that advice is the same each time.
_ALLOWANCE, _COST_OF_A_RESTART, _COMMANDS_PER_RUN = 150, 8, 2000


class TooCostly(Exception):
    """The advice cannot be tried within the allowance, so it is not given."""


class SampleFlow(NamedTuple):
    flow: Flow
    features: Features


class Trials:
    """`flow` and `rules` are those of the finding."""

    def __init__(self, comparison: Comparison, failure: Failure, budget: TimeBudget) -> None:
        self.comparison, self.failure, self.budget = comparison, failure, budget
        self.flow, self.rules = failure.flow, failure.rules
        self.scope, self.limits = comparison.subject.scope, comparison.subject.scope.limits
        self._book = functools.cache(FastDriver)
        self.renew_allowance()

    def renew_allowance(self) -> None:
        self._left = _ALLOWANCE

    def play(
        self,
        flow: Flow,
        rules: Rules | None = None,
        ignoring: Iterable[str] = (),
        given: Rules | None = None,
    ) -> Round:
        """The round in which a flow fails, or else its last. The engine is `given` other rules
        than the reference's, if any are named."""
        if self._left <= 0 or self.budget.left() <= -GRACE_SECONDS:
            raise TooCostly
        comparison = self.comparison
        with comparison.ignoring([*comparison.ignored, *ignoring]):
            comparison.reset(rules or self.rules, hurried=len(flow) > _COMMANDS_PER_RUN)
            if given:
                comparison.subject.driver.reset(given)
            for played in comparison.rounds(flow):
                if played.divergence:
                    break
        error = played.divergence and played.divergence.engine_failure
        self._left -= 1 + len(flow) // _COMMANDS_PER_RUN
        self._left -= _COST_OF_A_RESTART if error and error.is_fatal else 0
        return played

    def passes(self, flow: Flow, rules: Rules | None = None, ignoring: Iterable[str] = ()) -> bool:
        return not (len(flow) and self.play(flow, rules, ignoring).divergence)

    def predicted(self, flow: Flow, rules: Rules | None = None) -> Transcript:
        """What a correct engine does. It is valid until the next call."""
        return predict(self._book(), flow, rules or self.rules)

    def admitted(self, flow: Flow, within: Limits | None = None) -> Flow:
        """Without the commands that would not be sent if these limits were added."""
        classifier = Classifier(self.limits.then(within)) if within else self.comparison.classifier
        return classifier.admitted(flow, self.rules)

    def is_ruled_out_by(self, limits: Limits) -> bool:
        return Classifier(self.limits.then(limits)).first_outside(self.flow, self.rules) is not None

    @functools.cached_property
    def samples(self) -> list[SampleFlow]:
        """Short flows that show what the engine does elsewhere, inside its limits."""
        classifier, samples = self.comparison.classifier, {}
        for flow in examples_for(self.scope):
            inside = classifier.classify(flow, self.rules).inside
            if inside.any():
                flow = flow.with_rows(picked(flow.rows, inside))
                samples[tuple(flow.rows.tolist())] = flow
        return [
            SampleFlow(f, classifier.classify(f, self.rules).features) for f in samples.values()
        ]


def spread(items: Sequence[T], most: int) -> list[T]:
    """Evenly spaced, since neighbouring examples are alike."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]
