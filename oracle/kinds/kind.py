"""The interface of a kind of finding. Its defaults also serve for a name that is not known."""

import enum
from collections import Counter
from collections.abc import Mapping
from typing import Any

from attrs import evolve

from twinbook.engines.driver import ResourceLimits
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.comparison import REFERENCE, Comparison, Divergence
from twinbook.oracle.compare.failure import NONDETERMINISM, Failure, examine
from twinbook.oracle.compare.symptom import Observation, observe
from twinbook.oracle.explain.explanation import Explanation
from twinbook.oracle.explain.titles import explain_difference, explain_failure

FLAKY_RUNS = 12  # the runs that a flaky failure is given to show itself
MOST_REPEATED_COMMANDS = 1000
_USUALLY = 0.6

# The part of an engine that a kind points at. Triage uses it to judge what can cause what.
Component = enum.Enum("Component", "VALIDATION MATCHING QUEUES STOPS OTHER")


class Kind:
    name: str  # as it stands in case files and in JSON
    component = Component.OTHER
    suspect_fields: tuple[str, ...] = ()  # sets of fields whose bugs show as this, smallest first
    needs_views = True  # False if it shows even when the book is never queried
    may_be_in_a_query = False  # whether a query of the book may be what failed
    is_distinctive = True  # whether two failures that look alike probably have one cause
    is_slow = False  # whether each run has to wait for a resource limit, so that runs are few
    may_be_slowness = False  # whether the engine might answer if it were given longer
    is_flaky = False
    may_be_delayed = False  # whether an earlier flow in the same process may be the cause
    is_own_fault = False  # whether the bug is in twinbook
    shows_in_one_run = True  # False if it can be there although one ordinary comparison passes
    repeats = FLAKY_RUNS  # the runs that a shrunk failure is given to show that it is flaky
    advice = ""
    has_suspects = True  # False if the fault cannot lie in the lines of a matching engine
    has_whole_answer = True  # False if its `actual` holds only part of what the engine did
    failure_words = ""  # what an engine that gave no answer did, such as "crashed"
    explanation: Explanation | None = None  # if the kind alone says what went wrong
    test_body = """\
    with EngineValidator(engine=engine, rules=RULES{limits}) as validator:
        result = validator.run(COMMANDS)
    assert result.passed, result.explanation()
"""

    def explain(self, case: Case) -> Explanation:
        if self.explanation:
            return self.explanation
        if case.actual is None:
            return explain_failure(case, self.failure_words or "failed")
        return explain_difference(case)

    def observe(self, comparison: Comparison, flow: Flow, rules: Rules) -> Observation | None:
        """How a flow fails in one run of the check that finds this kind."""
        return observe(comparison, flow, rules)

    def reproduce(self, comparison: Comparison, flow: Flow, rules: Rules) -> Divergence | None:
        """Where a flow fails, given as many runs as this kind may need."""
        return comparison.check(flow, rules)

    def confirm(self, comparison: Comparison, flow: Flow, rules: Rules) -> Failure | None:
        """Describe a failure after running it again. None means that it was a false alarm."""
        runs = [examine(comparison, flow, rules)]
        if runs[0] is None and (own_fault := examine(Comparison(load_engine("fast")), flow, rules)):
            return evolve(own_fault, kind=REFERENCE)  # the fast book was wrong, and not the engine
        repeats = min(FLAKY_RUNS, MOST_REPEATED_COMMANDS // len(flow))
        runs += [examine(comparison, flow, rules) for _ in range(repeats)]
        # One bug can kill a process in several ways, so only answers are compared.
        answers = [run and (len(run.flow), run.actual and run.mismatches[:1]) for run in runs]
        # A run that fails before the last command has met some other, flaky bug on its way.
        whole = [answer for answer in answers if answer and answer[0] == len(flow)] or answers
        usual, count = Counter(whole).most_common(1)[0]
        if all(runs) and count >= _USUALLY * len(whole):
            return runs[answers.index(usual)]
        failed = [run for run in runs if run]
        title = (
            f"the same flow gave different answers: {len(failed)} of {len(runs)} more runs failed"
        )
        first = failed[0] if failed else Failure(flow, rules, self.name)
        return evolve(first, kind=NONDETERMINISM, site="", mismatches=[title, *first.mismatches])

    def conditions(self, limits: ResourceLimits) -> dict[str, Any]:
        """What a case's `origin` must record about the run for the failure to be repeated."""
        return {}

    def doubt_about_a_pass(self, origin: Mapping[str, Any], limits: ResourceLimits) -> str | None:
        """Why a saved case that passes now may not be fixed."""
        return None
