"""Words the disagreements that follow a first one, without playing the history again for each."""

from collections.abc import Callable

import numpy as np

from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.oracle.compare.answer import Answer, answer_at
from twinbook.oracle.compare.comparison import Comparison, Round
from twinbook.oracle.compare.failure import Failure, word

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
        if played.divergence is None:
            return None
        flow = flow_until(played.divergence.step)
        expected = self._authoritative_answer(flow)
        return word(flow, self._rules, self._comparison, played, None, expected)

    def _authoritative_answer(self, flow: Flow) -> Answer:
        missed, self._played = flow[self._played : -1], len(flow)
        if len(missed) > _MOST_INTERPRETED:
            self._authority.run(missed)
        elif len(missed):
            self._driver.play(missed, np.zeros(len(missed), np.bool_))
        return answer_at(self._driver.play(flow[-1:], np.ones(1, np.bool_)), 0, flow.symbols)
