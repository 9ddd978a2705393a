"""Gets answers from the authority, which is the plain reference.

The authority reads the whole book for each event. So if a flow is too long for it, its compiled
twin plays most of the flow and hands its books over.
"""

import functools

import numpy as np

from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.compiled.codes import Tif
from twinbook.engines.driver import SnapshotMask
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import ORDERS
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.terms import LATER_TERMS
from twinbook.engines.model.transcript import Outcomes, Transcript
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.engines.reference.compiled.handover import state_of
from twinbook.oracle.compare.answer import Answer, answer_at

# The authority reads about this many orders in a second or two.
_AFFORDABLE_READS = 4_000_000
_READS_FOR_THE_LAST = 30_000_000
_READS_PER_COPY = 100  # a fill-or-kill is tried on a copy of the book, and later terms may be
_SHORT_FLOW = 300
_MOST_TO_CATCH_UP = 9


def no_snapshots(flow: Flow) -> SnapshotMask:
    return np.zeros(len(flow.rows), np.bool_)


class AuthorityDriver(BookDriver):
    """The authority, with all that a `Comparison` asks of its reference."""

    def __init__(self, rules: Rules | None = None) -> None:
        super().__init__(lambda rules: self.book)
        self.reset(rules or Rules())

    def reset(self, rules: Rules) -> None:
        self.book = ReferenceOrderBook(rules)
        super().reset(rules)

    @property
    def resting(self) -> int:
        return sum(len(book.orders) for book in self.book.state.books.values())

    def play_and_plan(self, flow: Flow, snapshots: SnapshotMask, most_rows: int = 0) -> Transcript:
        """Like `play`, but with a snapshot after each of the first few hundred commands too.

        Those are few, so it never stops early.
        """
        snapshots[:_SHORT_FLOW] = True
        return self.play(flow, snapshots)


def _twin_under(rules: Rules) -> ReferenceDriver:
    twin = ReferenceDriver()
    twin.reset(rules)
    return twin


def _handover(flow: Flow, rules: Rules) -> int:
    """The first step from which the authority can play the rest of the flow in reasonable time."""
    if len(flow) <= _SHORT_FLOW:
        return 0
    sizer = FastDriver(rules)
    events = np.bincount(sizer.play(flow).events["step"], minlength=len(flow))
    deepest = max(100, int(sizer.store.pools["reached"][ORDERS]))
    copies = (flow.rows["tif"] == Tif.FOK) + sum(flow.rows[term.flag] for term in LATER_TERMS)
    passes = 1 + events + _READS_PER_COPY * copies
    reads = np.cumsum(passes[::-1]) * deepest
    affordable = max(int((reads <= _AFFORDABLE_READS).sum()), int(reads[0] <= _READS_FOR_THE_LAST))
    return len(flow) - affordable


def _last_answer(driver: AuthorityDriver | ReferenceDriver, flow: Flow) -> Answer:
    driver.play(flow[:-1], no_snapshots(flow[:-1]))
    return answer_at(driver.play(flow[-1:], np.ones(1, np.bool_)), 0, flow.symbols)


class Authority:
    """Answers the last command of a growing flow, without playing its start again each time."""

    def __init__(self, rules: Rules) -> None:
        self._plain, self._twin = (
            AuthorityDriver(rules),
            functools.cache(lambda: _twin_under(rules)),
        )
        self._played = self._twin_played = 0

    def answer(self, flow: Flow, handover: int | None = None) -> Answer:
        """The twin plays as far as `handover`. By default it skips all but a short new part."""
        if handover is None:
            handover = len(flow) - 1 if len(flow) - self._played > _MOST_TO_CATCH_UP else 0
        if handover:
            skipped = flow[self._twin_played : handover]
            self._twin().play(skipped, no_snapshots(skipped))
            self._plain.book.state = state_of(self._twin(), flow.symbols)
            self._played = self._twin_played = handover
        rest, self._played = flow[self._played :], len(flow)
        return _last_answer(self._plain, rest)


def authoritative_answer(flow: Flow, rules: Rules) -> Answer:
    """The authority's answer to the last command, or the twin's if that is an enormous sweep."""
    if (handover := _handover(flow, rules)) == len(flow):
        return _last_answer(_twin_under(rules), flow)
    return Authority(rules).answer(flow, handover)


def twin_outcomes(flow: Flow, rules: Rules) -> Outcomes:
    """The outcome of every command from the compiled twin, for a flow that may be long."""
    return Outcomes(_twin_under(rules).play(flow, no_snapshots(flow)), flow.symbols)
