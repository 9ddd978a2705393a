"""The last resort against a bug that no fact foretells: take out each command at which it shows."""

import numpy as np

from twinbook.engines.flow import Flow
from twinbook.engines.rules import Rules
from twinbook.fuzz.steering import Course
from twinbook.oracle.comparison import Comparison
from twinbook.oracle.situations.survey import Surveyor
from twinbook.oracle.symptom import observe

_MOST_SKIPPED = 20  # each costs a run of the flow so far


def without_failures(comparison: Comparison, flow: Flow, rules: Rules, course: Course) -> Flow:
    """A flow that does not fail in any of the ways that the course skips."""
    for left in reversed(range(_MOST_SKIPPED + 1)):
        seen = observe(comparison, flow, rules) if len(flow) else None
        if not seen or not any(map(seen.symptom.is_like, course.skipped)):
            break
        rows = np.delete(flow.rows, seen.step) if left else flow.rows[: seen.step]
        flow = _avoiding(comparison.surveyor, flow.with_rows(rows), rules, course.shunned)
    return flow


def _avoiding(surveyor: Surveyor, flow: Flow, rules: Rules, shunned: tuple[int, ...]) -> Flow:
    """With a command gone, those after it may meet the other bugs or leave the limits."""
    sets = np.array(shunned, np.int64)
    for _ in range(_MOST_SKIPPED):
        facts, inside = surveyor.survey(flow, rules)
        inside &= ~(facts[:, None] & sets == sets).any(axis=1)
        if inside.all():
            return flow
        flow = flow.with_rows(flow.rows[inside])
    return surveyor.admitted(flow, rules)
