"""Words the disagreements that follow a first one, without playing the history again for each."""

from collections.abc import Callable

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.engines.reference.compiled.handover import state_of
from twinbook.oracle.compare.answer import Answer
from twinbook.oracle.compare.authority import AuthorityDriver, last_answer, no_snapshots
from twinbook.oracle.compare.comparison import Comparison, Round
from twinbook.oracle.compare.failure import Failure, word

_MOST_FOR_THE_AUTHORITY = 9


class FollowUp:
    """An `Examiner` for an engine whose book may already be wrong, so no invariant is put to it.

    The authority still confirms each failure. It goes on from the last one.
    """

    def __init__(self, comparison: Comparison, rules: Rules) -> None:
        self._comparison, self._rules = comparison, rules
        self._authority, self._twin = AuthorityDriver(rules), ReferenceDriver()
        self._twin.reset(rules)
        self._authority_played = self._twin_played = 0

    def judge(self, played: Round, flow_until: Callable[[int], Flow]) -> Failure | None:
        if played.divergence is None:
            return None
        flow = flow_until(played.divergence.step)
        expected = self._authoritative_answer(flow)
        return word(flow, self._rules, self._comparison, played, None, expected)

    def _authoritative_answer(self, flow: Flow) -> Answer:
        unplayed, self._authority_played = flow[self._authority_played :], len(flow)
        if len(unplayed) > _MOST_FOR_THE_AUTHORITY:
            missed, self._twin_played = flow[self._twin_played : -1], len(flow) - 1
            self._twin.play(missed, no_snapshots(missed))
            self._authority.book.state, unplayed = state_of(self._twin, flow.symbols), flow[-1:]
        return last_answer(self._authority, unplayed)
