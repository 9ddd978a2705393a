"""Removes commands from a generated stream, for bugs that the generator cannot avoid."""

import random

import numpy as np

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.triage.steering import StreamAvoidance
from twinbook.fuzz.triage.triggers import holding_any
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.symptom import observe
from twinbook.oracle.coverage.classifier import Classifier

_MOST_SKIPPED = 20  # each costs a run of the flow so far
_MOST_RATIONED, _LONGEST_RATIONED = 3, 2000


def without_failures(
    comparison: Comparison, flow: Flow, rules: Rules, avoidance: StreamAvoidance
) -> Flow:
    """A flow that does not fail in any of the ways that `avoidance` skips. This is the last resort
    against a bug that no feature predicts."""
    for left in reversed(range(_MOST_SKIPPED + 1)):
        seen = observe(comparison, flow, rules) if len(flow) else None
        if not seen or not any(map(seen.symptom.is_like, avoidance.skipped)):
            break
        rows = np.delete(flow.rows, seen.step) if left else flow.rows[: seen.step]
        flow = _avoiding(comparison.classifier, flow.with_rows(rows), rules, avoidance.avoided)
    return flow


def rationed(
    classifier: Classifier, flow: Flow, rules: Rules, avoidance: StreamAvoidance, seed: int
) -> Flow:
    """A flow in which only a few commands, in a row, have the features that are rationed."""
    rng, avoided = random.Random(seed), (*avoidance.avoided, *avoidance.rationed)
    flow = flow[:_LONGEST_RATIONED]
    start = rng.randrange(len(flow) // 2 + 1)
    before = classifier.admitted(flow[:start], rules, avoided)
    flow = flow.with_rows(np.concatenate([before.rows, flow.rows[start:]], dtype=flow.rows.dtype))
    flow = classifier.admitted(flow, rules, avoidance.avoided)
    is_rationed = holding_any(classifier.classify(flow, rules).features, avoidance.rationed)
    spared = np.flatnonzero(is_rationed)[: rng.randint(1, _MOST_RATIONED)]
    return _avoiding(classifier, flow, rules, avoided, int(spared[-1]) + 1 if len(spared) else 0)


def _avoiding(
    classifier: Classifier, flow: Flow, rules: Rules, avoided: tuple[int, ...], start: int = 0
) -> Flow:
    """Drop the commands that, after a removal, trigger another bug or go beyond the limits."""
    for _ in range(_MOST_SKIPPED):
        found = classifier.classify(flow, rules)
        inside = found.inside
        inside[start:] &= ~holding_any(found.features[start:], avoided)
        if inside.all():
            return flow
        flow = flow.with_rows(flow.rows[inside])
    return classifier.admitted(flow, rules)
