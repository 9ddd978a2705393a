"""What one shrink is after, and the best failure that it has come to so far."""

import math
from collections.abc import Callable
from typing import NamedTuple

from twinbook.engines.compiled.codes import Op
from twinbook.engines.flow import Flow
from twinbook.engines.rules import Rules
from twinbook.oracle.cases.suspects import UNSTEADY_RUNS, Suspect, observation_like
from twinbook.oracle.comparison import Comparison
from twinbook.oracle.symptom import Symptom


class Goal(NamedTuple):
    """By default, the simplest flow that fails in the same way."""

    admits: Callable[[Flow, Rules], bool] | None = None  # no other flow is played
    accepts: Callable[[Suspect], bool] | None = None  # in place of failing in the same way
    until: Callable[[Suspect], bool] | None = None  # such a failure ends it early
    passed: Callable[[Flow, Rules], None] | None = None  # is told of each flow that passes
    most_attempts: float = math.inf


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
        flow, admits = self._comparison.surveyor.admitted(flow, rules), self._goal.admits
        return flow if not admits or not len(flow) or admits(flow, rules) else flow[:0]

    def fails_at(self, flow: Flow, rules: Rules) -> int | None:
        suspect, goal = self._suspect, self._goal
        self._attempts += 1
        if self._attempts > goal.most_attempts:
            raise Reached
        for _ in range(1 if suspect.is_steady else UNSTEADY_RUNS):
            if seen := observation_like(self._comparison, flow, rules, suspect):
                failed = suspect.seen_as(flow, rules, seen)
                if goal.accepts(failed) if goal.accepts else seen.symptom.is_like(self._target):
                    self._note(failed)
                    return seen.step
            elif goal.passed and suspect.is_steady:
                goal.passed(flow, rules)
        return None

    def _note(self, failed: Suspect) -> None:
        # The shrinker also explores flows that it does not mean to adopt.
        if Op.LOOK not in failed.flow.rows["op"] and len(failed.flow) <= len(self.best.flow):
            self.best = failed
            if self._goal.until and self._goal.until(failed):
                raise Reached
