"""Asks the authority, which is the plain reference and has the last word.

It reads the whole book for each event. So where a flow is too long for it, its compiled twin plays
most of the flow and hands its books over.
"""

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


def no_snapshots(flow: Flow) -> SnapshotMask:
    return np.zeros(len(flow), np.bool_)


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

    def play_and_plan(self, flow: Flow, snapshots: SnapshotMask) -> Transcript:
        """Like `play`, but with a snapshot after each of the first few hundred commands too."""
        snapshots[:_SHORT_FLOW] = True
        return self.play(flow, snapshots)


def _twin_under(rules: Rules) -> ReferenceDriver:
    twin = ReferenceDriver()
    twin.reset(rules)
    return twin


def _handover(flow: Flow, rules: Rules) -> int:
    """The step from which the authority can afford to play."""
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


def last_answer(driver: AuthorityDriver | ReferenceDriver, flow: Flow) -> Answer:
    """Play on with `flow`, and give the answer to its last command."""
    driver.play(flow[:-1], no_snapshots(flow[:-1]))
    return answer_at(driver.play(flow[-1:], np.ones(1, np.bool_)), 0, flow.symbols)


def authoritative_answer(flow: Flow, rules: Rules) -> Answer:
    """What the authority says to the last command, or the twin if that is one enormous sweep."""
    handover, authority = _handover(flow, rules), AuthorityDriver(rules)
    if handover == len(flow):
        return last_answer(_twin_under(rules), flow)
    if handover:
        twin = _twin_under(rules)
        twin.play(flow[:handover], no_snapshots(flow[:handover]))
        authority.book.state = state_of(twin, flow.symbols)
    return last_answer(authority, flow[handover:])


def twin_outcomes(flow: Flow, rules: Rules) -> Outcomes:
    """The outcome of every command from the compiled twin, for a flow that may be long."""
    return Outcomes(_twin_under(rules).play(flow, no_snapshots(flow)), flow.symbols)
