"""A divergence, confirmed by the interpreted reference and put into words."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.compiled.codes import UNSAID
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import ORDERS
from twinbook.engines.fields import as_tuple
from twinbook.engines.flow import Flow
from twinbook.engines.loading import load_engine
from twinbook.engines.reference.book import ReferenceOrderBook
from twinbook.engines.reference.driver import ReferenceDriver
from twinbook.engines.rules import Rules
from twinbook.oracle.answer import Answer, answer_at
from twinbook.oracle.comparison import Comparison, Round
from twinbook.oracle.invariants.auditor import Auditor, BrokenInvariant
from twinbook.oracle.metamorphic.checks import METAMORPHIC, check_relations
from twinbook.oracle.mismatches import mismatches

# The interpreter scans about this many orders in a second or two.
_INTERPRETED_SCANS = 4_000_000
_SCANS_FOR_THE_LAST = 30_000_000
_REPEATS, _USUALLY = 12, 0.6
_REPEATED_COMMANDS = 1000

SLOW_TO_SHOW = ("hang", "memory")
NONDETERMINISM = "nondeterminism"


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
    due: Answer | None = None  # as much of `expected` as the engine reports
    site: str = ""

    @property
    def symptom(self) -> tuple[str, str]:
        return self.kind, self.site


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


def word(
    flow: Flow,
    rules: Rules,
    comparison: Comparison,
    played: Round,
    broken: BrokenInvariant | None,
    expected: Answer | None = None,
) -> Failure:
    """Describe a round's divergence, which is at the last command of `flow`.

    `broken` is what the auditor made of the engine's own transcript. `expected` is the
    interpreted reference's answer, if the caller has it already.
    """
    divergence = played.divergence
    assert divergence is not None
    step = divergence.step - played.start
    compiled = answer_at(played.expected, step, flow.symbols)
    expected = expected or authoritative_answer(flow, rules)
    if not played.looks[step]:
        expected = {part: expected[part] for part in ("outcome", "events")}
    if own_faults := mismatches(compiled, expected):
        words = [mismatch.worded("compiled reference") for mismatch in own_faults]
        return Failure(flow, rules, "reference", words, expected, compiled)
    if divergence.breakdown:
        words = [f"{divergence.kind}: {divergence.breakdown.summary}"]
        detail, site = divergence.breakdown.detail, divergence.breakdown.site
        return Failure(flow, rules, divergence.kind, words, expected, None, detail, site=site)
    assert played.actual is not None
    engine, projection = comparison.subject.label, comparison.projection
    due, actual = (
        answer_at(said, step, flow.symbols, projection.fields)
        for said in projection.cut(played.expected, played.actual)
    )
    words = [mismatch.worded(engine) for mismatch in mismatches(actual, due)]
    if broken and broken.step == step:
        words.append(f"invariant broken by {engine}: {broken.description}")
    if divergence.broken_invariant:
        words.append(f"invariant broken by the reference: {divergence.broken_invariant}")
    return Failure(flow, rules, divergence.kind, words, expected, actual, due=due)


class Examiner:
    """A comparison that also audits the engine's own transcripts, and words what goes wrong."""

    def __init__(self, comparison: Comparison, rules: Rules) -> None:
        self.comparison, self.rules = comparison, rules
        self._auditor = Auditor()
        self._auditor.reset(rules)
        comparison.reset(rules)

    def judge(self, played: Round, flow_until: Callable[[int], Flow]) -> Failure | None:
        """`flow_until(step)` gives all played since the reset, up to and with that step."""
        broken, said = None, played.actual
        # The invariants speak of everything, so they can be put only to an engine that reports it.
        if said and self.comparison.projection.is_whole and UNSAID not in said.reasons:
            broken = self._auditor.audit(played.flow, played.looks, said)
        if played.divergence is None:
            return None
        flow = flow_until(played.divergence.step)
        return word(flow, self.rules, self.comparison, played, broken)


def examine(comparison: Comparison, flow: Flow, rules: Rules) -> Failure | None:
    """Run a flow once, and word its first failure."""
    examiner = Examiner(comparison, rules)
    failures = (
        examiner.judge(played, lambda step: flow[: step + 1]) for played in comparison.rounds(flow)
    )
    return next(filter(None, failures), None)


def _confirm_breach(comparison: Comparison, flow: Flow, rules: Rules) -> Failure | None:
    breach = check_relations(comparison, flow, rules)
    if breach is None:
        return None
    flow = flow[: breach.step + 1]
    expected = authoritative_answer(flow, rules)
    return Failure(flow, rules, METAMORPHIC, breach.words, expected, None, site=breach.relation)


def confirm(comparison: Comparison, flow: Flow, rules: Rules, kind: str) -> Failure | None:
    """Run again, in a fresh process and then several times more, a flow that failed as `kind`.

    Gives None only for a hang or a memory finding that, given the full allowance, was none, and
    for a breach of a relation that does not come again.
    """
    comparison.subject.driver.start_afresh()
    if kind == METAMORPHIC:
        return _confirm_breach(comparison, flow, rules)
    runs = [examine(comparison, flow, rules)]
    if kind in SLOW_TO_SHOW and runs[0] is None:
        return None
    if runs[0] is None and (own_fault := examine(Comparison(load_engine("fast")), flow, rules)):
        return evolve(own_fault, kind="reference")  # the stand-in was wrong, and not the engine
    repeats = 0 if kind in SLOW_TO_SHOW else min(_REPEATS, _REPEATED_COMMANDS // len(flow))
    runs += [examine(comparison, flow, rules) for _ in range(repeats)]
    # A broken process may die in more than one way, and that is one bug, not another.
    answers = [run and (len(run.flow), run.actual and run.mismatches[:1]) for run in runs]
    # A flow that always fails, and alike if it gets to its end, has only met a flake on its way.
    whole = [answer for answer in answers if answer and answer[0] == len(flow)] or answers
    usual, count = Counter(whole).most_common(1)[0]
    if all(runs) and count >= _USUALLY * len(whole):
        return runs[answers.index(usual)]
    failed = [run for run in runs if run]
    words = f"the same flow gave different answers: {len(failed)} of {len(runs)} more runs failed"
    seen = next(iter(failed), None)
    seen = seen or Failure(flow, rules, kind, [], authoritative_answer(flow, rules), None)
    return evolve(seen, kind=NONDETERMINISM, site="", mismatches=[words, *seen.mismatches])
