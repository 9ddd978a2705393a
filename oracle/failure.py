"""A divergence, confirmed by the interpreted reference and put into words."""

from collections.abc import Callable

import numpy as np
from attrs import field, frozen

from twinbook.engines.adapters.python_class import ClassDriver
from twinbook.engines.driver import Looks
from twinbook.engines.fields import as_tuple
from twinbook.engines.flow import Flow
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.rules import Rules
from twinbook.oracle.answer import Answer, answer_at
from twinbook.oracle.comparison import Comparison, Divergence, Round
from twinbook.oracle.invariants.auditor import Auditor, BrokenInvariant
from twinbook.oracle.mismatches import mismatches

# The interpreter scans about this many orders in a second or two.
_INTERPRETED_SCANS = 4_000_000


@frozen
class Failure:
    """The last command of `flow` is the one that went wrong."""

    flow: Flow
    rules: Rules
    kind: str
    mismatches: tuple[str, ...] = field(converter=as_tuple)
    expected: Answer
    actual: Answer | None  # None if the engine broke down
    detail: str = ""  # a traceback, or what the engine wrote to stderr


def authoritative_answer(flow: Flow, rules: Rules, resting: int = 0) -> Answer:
    """What the interpreted reference says at the last command.

    If a flow is too long for it, the compiled form takes it to the last stretch.
    """
    interpreted = max(1, _INTERPRETED_SCANS // max(resting, 100))
    handover = max(0, len(flow) - interpreted)
    book = ReferenceOrderBook(rules)
    if handover:
        book.run(flow[:handover])
    driver = ClassDriver(lambda rules: book)
    driver.reset(rules)
    last = len(flow) - handover - 1
    return answer_at(driver.play(flow[handover:], only_last(last + 1)), last, flow.symbols)


def only_last(steps: int) -> Looks:
    looks = np.zeros(steps, np.bool_)
    looks[-1] = True
    return looks


def word(
    flow: Flow, rules: Rules, engine: str, played: Round, broken: BrokenInvariant | None
) -> Failure:
    """Describe a round's divergence, which is at the last command of `flow`.

    `broken` is what the auditor made of the engine's own transcript.
    """
    divergence = played.divergence
    assert divergence is not None
    step = divergence.step - played.start
    compiled = answer_at(played.expected, step, flow.symbols)
    expected = authoritative_answer(flow, rules, len(compiled["orders"]))
    if not played.looks[step]:
        expected = {part: expected[part] for part in ("outcome", "events")}
    if own_faults := mismatches(compiled, expected):
        words = [mismatch.worded("compiled reference") for mismatch in own_faults]
        return Failure(flow, rules, "reference", words, expected, compiled)
    if divergence.breakdown:
        words = [f"{divergence.kind}: {divergence.breakdown.summary}"]
        detail = divergence.breakdown.detail
        return Failure(flow, rules, divergence.kind, words, expected, None, detail)
    assert played.actual is not None
    actual = answer_at(played.actual, step, flow.symbols)
    words = [mismatch.worded(engine) for mismatch in mismatches(actual, expected)]
    if broken and broken.step == step:
        words.append(f"invariant broken by {engine}: {broken.description}")
    if divergence.broken_invariant:
        words.append(f"invariant broken by the reference: {divergence.broken_invariant}")
    return Failure(flow, rules, divergence.kind, words, expected, actual)


class Examiner:
    """A comparison that also audits the engine's own transcripts, and words what goes wrong."""

    def __init__(self, comparison: Comparison, rules: Rules) -> None:
        self.comparison, self.rules = comparison, rules
        self._auditor = Auditor()
        self._auditor.reset(rules)
        comparison.reset(rules)

    def judge(self, played: Round, flow_until: Callable[[int], Flow]) -> Failure | None:
        """`flow_until(step)` gives all played since the reset, up to and with that step."""
        broken = played.actual and self._auditor.audit(played.flow, played.looks, played.actual)
        if played.divergence is None:
            return None
        flow = flow_until(played.divergence.step)
        return word(flow, self.rules, self.comparison.subject.label, played, broken or None)


def explain(comparison: Comparison, flow: Flow, rules: Rules, found: Divergence) -> Failure:
    """Trace a divergence back, run it again, and say what is wrong."""
    found = comparison.trace(flow, rules, found)
    flow = flow[: found.step + 1]
    examiner = Examiner(comparison, rules)
    for played in comparison.rounds(flow):
        failure = examiner.judge(played, lambda step: flow[: step + 1])
        if failure and played.divergence and played.divergence[:2] == found[:2]:
            return failure
        if failure:
            break
    words = [f"the same flow gave a different answer on a second run (first run: {found.kind})"]
    return Failure(flow, rules, "nondeterminism", words, authoritative_answer(flow, rules), None)
