"""Scores each line by how well running it tells the failing runs from the passing ones."""

import math
from collections import Counter
from collections.abc import Iterable

from twinbook.engines.adapters.tracing.trace import Line, Trace
from twinbook.oracle.locating.spectra import Spectra

_Event = tuple[Line, int | None]
"""A line took this branch. With None, it ran at all."""

_OTHER_FAILURE = 0.25  # a neighbour that fails in another way may have met another bug
_BRANCH = 0.9  # the lines that a branch leads to go before the branch itself


def line_scores(spectra: Spectra) -> dict[Line, float]:
    """From 0 to 1, for each candidate. Whole flows are compared, and so are single commands,
    since the command that goes wrong has most often run the wrong line itself."""
    case, runs = spectra.case, [spectra.case, *spectra.neighbours]
    failed = [(r, 1 if r.symptom == case.symptom else _OTHER_FAILURE) for r in runs if r.symptom]
    by_flow = _scores(
        _events(*case.steps),
        [(_events(*run.steps), weight) for run, weight in failed],
        (_events(*run.steps) for run in runs if not run.symptom),
    )
    by_command = _scores(
        _events(*case.steps),
        [(_events(run.steps[-1]), weight) for run, weight in failed],
        (_events(step) for run in runs for step in run.steps[: -1 if run.symptom else None]),
    )
    return {
        line: (by_flow.get(line, 0) + by_command.get(line, 0)) / 2 for line in spectra.candidates
    }


def _events(*steps: Trace) -> set[_Event]:
    ran: set[_Event] = {(line, None) for step in steps for line in step.lines}
    return ran.union(*(step.branches for step in steps))


def _scores(
    events: set[_Event], failed: list[tuple[set[_Event], float]], passed: Iterable[set[_Event]]
) -> dict[Line, float]:
    """Ochiai's coefficient, with more weight on being part of every failure."""
    in_failed, in_passed = dict.fromkeys(events, 0.0), Counter[_Event]()
    for seen, weight in failed:
        for event in seen & events:
            in_failed[event] += weight
    for seen in passed:
        in_passed.update(seen & events)
    all_failed = sum(weight for _, weight in failed)
    scores: dict[Line, float] = {}
    for (line, branch), count in in_failed.items():
        share_failing = count / (count + in_passed[line, branch]) if count else 0
        score = (count / all_failed) ** 2 * math.sqrt(share_failing)
        scores[line] = max(scores.get(line, 0), score if branch is None else _BRANCH * score)
    return scores
