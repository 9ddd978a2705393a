"""Words the disagreements that follow a first one, without playing the history again for each."""

from collections.abc import Callable

import numpy as np

from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.flow import Flow
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.rules import Rules
from twinbook.oracle.answer import Answer, answer_at
from twinbook.oracle.comparison import Comparison, Round
from twinbook.oracle.failure import Failure
from twinbook.oracle.mismatches import mismatches

_MOST_INTERPRETED = 8


class FollowUp:
    """An `Examiner` for an engine whose book may already be wrong, so no invariant is put to it.

    The interpreted reference still confirms each failure. It goes on from the last one.
    """

    def __init__(self, comparison: Comparison, rules: Rules) -> None:
        self._comparison, self._rules = comparison, rules
        self._authority, self._played = ReferenceOrderBook(rules), 0
        self._driver = BookDriver(lambda rules: self._authority)
        self._driver.reset(rules)

    def judge(self, played: Round, flow_until: Callable[[int], Flow]) -> Failure | None:
        divergence, rules = played.divergence, self._rules
        if divergence is None:
            return None
        flow, step = flow_until(divergence.step), divergence.step - played.start
        compiled = answer_at(played.expected, step, flow.symbols)
        expected = self._authoritative_answer(flow)
        if not played.looks[step]:
            expected = {part: expected[part] for part in ("outcome", "events")}
        if own_faults := mismatches(compiled, expected):
            words = [mismatch.worded("compiled reference") for mismatch in own_faults]
            return Failure(flow, rules, "reference", words, expected, compiled)
        if breakdown := divergence.breakdown:
            words = [f"{divergence.kind}: {breakdown.summary}"]
            return Failure(flow, rules, divergence.kind, words, expected, None, breakdown.detail)
        assert played.actual is not None
        engine, projection = self._comparison.subject.label, self._comparison.projection
        due, actual = (
            answer_at(said, step, flow.symbols, projection.fields)
            for said in projection.cut(played.expected, played.actual)
        )
        words = [mismatch.worded(engine) for mismatch in mismatches(actual, due)]
        if divergence.broken_invariant:
            words.append(f"invariant broken by the reference: {divergence.broken_invariant}")
        return Failure(flow, rules, divergence.kind, words, expected, actual)

    def _authoritative_answer(self, flow: Flow) -> Answer:
        missed, self._played = flow[self._played : -1], len(flow)
        if len(missed) > _MOST_INTERPRETED:
            self._authority.run(missed)
        elif len(missed):
            self._driver.play(missed, np.zeros(len(missed), np.bool_))
        return answer_at(self._driver.play(flow[-1:], np.ones(1, np.bool_)), 0, flow.symbols)
