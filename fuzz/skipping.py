"""Takes commands out of a stream that is already made, where a bug cannot simply be shunned."""

import random

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.flow import Flow
from twinbook.engines.rules import Rules
from twinbook.fuzz.steering import Course
from twinbook.oracle.comparison import Comparison
from twinbook.oracle.situations.survey import Surveyor
from twinbook.oracle.symptom import observe

_MOST_SKIPPED = 20  # each costs a run of the flow so far
_MOST_RATIONED, _LONGEST_RATIONED = 3, 2000


def without_failures(comparison: Comparison, flow: Flow, rules: Rules, course: Course) -> Flow:
    """A flow that does not fail in any of the ways that the course skips. This is the last resort
    against a bug that no fact foretells."""
    for left in reversed(range(_MOST_SKIPPED + 1)):
        seen = observe(comparison, flow, rules) if len(flow) else None
        if not seen or not any(map(seen.symptom.is_like, course.skipped)):
            break
        rows = np.delete(flow.rows, seen.step) if left else flow.rows[: seen.step]
        flow = _avoiding(comparison.surveyor, flow.with_rows(rows), rules, course.shunned)
    return flow


def rationed(surveyor: Surveyor, flow: Flow, rules: Rules, course: Course, seed: int) -> Flow:
    """A flow in which only a few commands, in a row, have the facts that the course rations."""
    rng, shunned = random.Random(seed), (*course.shunned, *course.rationed)
    flow = flow[:_LONGEST_RATIONED]
    start = rng.randrange(len(flow) // 2 + 1)
    before = surveyor.admitted(flow[:start], rules, shunned)
    flow = flow.with_rows(np.concatenate([before.rows, flow.rows[start:]], dtype=flow.rows.dtype))
    flow = surveyor.admitted(flow, rules, course.shunned)
    steps = np.flatnonzero(_has_any(surveyor.survey(flow, rules).facts, course.rationed))
    spared = steps[: rng.randint(1, _MOST_RATIONED)]
    return _avoiding(surveyor, flow, rules, shunned, int(spared[-1]) + 1 if len(spared) else 0)


def _has_any(facts: NDArray[np.int64], sets: tuple[int, ...]) -> NDArray[np.bool_]:
    wanted = np.array(sets, np.int64)
    return np.asarray((facts[:, None] & wanted == wanted).any(axis=1))


def _avoiding(
    surveyor: Surveyor, flow: Flow, rules: Rules, shunned: tuple[int, ...], start: int = 0
) -> Flow:
    """With a command gone, those after it may meet the other bugs or leave the limits."""
    for _ in range(_MOST_SKIPPED):
        facts, inside = surveyor.survey(flow, rules)
        inside[start:] &= ~_has_any(facts[start:], shunned)
        if inside.all():
            return flow
        flow = flow.with_rows(flow.rows[inside])
    return surveyor.admitted(flow, rules)
