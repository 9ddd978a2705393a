"""What one shrink is after, and the best failure that it has come to so far."""

import math
from collections.abc import Callable
from typing import NamedTuple

from twinbook.engines.compiled.codes import Op
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.suspects import UNSTEADY_RUNS, Suspect, observation_like
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.symptom import Symptom

_RUNS_BESIDE_A_FLAKE = 6


class Goal(NamedTuple):
    """By default, the simplest flow that fails in the same way."""

    admits: Callable[[Flow, Rules], bool] | None = None  # no other flow is played
    accepts: Callable[[Suspect], bool] | None = None  # in place of failing in the same way
    until: Callable[[Suspect], bool] | None = None  # such a failure ends it early
    passed: Callable[[Flow, Rules], None] | None = None  # is told of each flow that passes
    most_attempts: float = math.inf
    meets_a_flake: bool = False  # then no one run shows that a flow fails steadily


class Reached(Exception):
    """The shrink need go no further."""


class Pursuit:
    """Answers the shrinker's questions."""

    def __init__(self, comparison: Comparison, suspect: Suspect, goal: Goal) -> None:
        self._comparison, self._suspect, self._goal = comparison, suspect, goal
        self._target = suspect.symptom if suspect.is_steady else Symptom(*suspect.symptom[:2])
        self._attempts = 0
        self.best = suspect

    def admit(self, flow: Flow, rules: Rules) -> Flow:
        flow, admits = self._comparison.classifier.admitted(flow, rules), self._goal.admits
        return flow if not admits or not len(flow) or admits(flow, rules) else flow[:0]

    def fails_at(self, flow: Flow, rules: Rules) -> int | None:
        suspect, goal = self._suspect, self._goal
        self._attempts += 1
        if self._attempts > goal.most_attempts:
            raise Reached
        steady_runs = _RUNS_BESIDE_A_FLAKE if goal.meets_a_flake else 1
        runs = steady_runs if suspect.is_steady else UNSTEADY_RUNS
        wanted: Suspect | None = None
        for _ in range(runs):
            seen = observation_like(self._comparison, flow, rules, suspect)
            if seen is None and suspect.is_steady:
                if goal.passed:
                    goal.passed(flow, rules)
                return None
            if seen and self._is_wanted(failed := suspect.seen_as(flow, rules, seen)):
                wanted = failed if not wanted or len(failed.flow) > len(wanted.flow) else wanted
                if not suspect.is_steady:
                    break
        if wanted is None:
            return None
        # Cut short, it may be no more than the flake.
        if goal.meets_a_flake and suspect.is_steady and len(wanted.flow) < len(flow):
            return self.fails_at(wanted.flow, rules)
        self._note(wanted)
        return len(wanted.flow) - 1

    def _is_wanted(self, failed: Suspect) -> bool:
        accepts = self._goal.accepts
        return accepts(failed) if accepts else failed.symptom.is_like(self._target)

    def _note(self, failed: Suspect) -> None:
        # The shrinker also explores flows that it does not mean to adopt.
        if Op.SNAPSHOT not in failed.flow.rows["op"] and len(failed.flow) <= len(self.best.flow):
            self.best = failed
            if self._goal.until and self._goal.until(failed):
                raise Reached
