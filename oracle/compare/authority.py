"""Asks the plain reference, which has the last word."""

from typing import Any

import numpy as np

from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import ORDERS
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.oracle.compare.answer import Answer, answer_at

# The interpreter scans about this many orders in a second or two.
_INTERPRETED_SCANS = 4_000_000
_SCANS_FOR_THE_LAST = 30_000_000


def _handover(flow: Flow, rules: Rules) -> int:
    """The step from which the interpreter can afford to play. It scans once for each event."""
    if len(flow) ** 2 <= _INTERPRETED_SCANS // 4:
        return 0
    sizer = FastDriver(rules)
    events = np.bincount(sizer.play(flow).events["step"], minlength=len(flow))
    deepest = max(100, int(sizer.store.pools["reached"][ORDERS]))
    scans = np.cumsum(1 + events[::-1]) * deepest
    affordable = max(int((scans <= _INTERPRETED_SCANS).sum()), int(scans[0] <= _SCANS_FOR_THE_LAST))
    return len(flow) - affordable


def authoritative_answer(flow: Flow, rules: Rules) -> Answer:
    """What the interpreted reference says to the last command.

    If a flow is too long for it, the compiled form takes it to the last stretch, or to the very end
    if that is one enormous sweep.
    """
    handover = _handover(flow, rules)
    driver: Any = ReferenceDriver()
    if handover == len(flow):
        handover = 0
    else:
        book = ReferenceOrderBook(rules)
        if handover:
            book.run(flow[:handover])
        driver = BookDriver(lambda rules: book)
    driver.reset(rules)
    driver.play(flow[handover:-1], np.zeros(len(flow) - 1 - handover, np.bool_))
    return answer_at(driver.play(flow[-1:], np.ones(1, np.bool_)), 0, flow.symbols)
