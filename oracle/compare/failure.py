"""A divergence, confirmed by the authority and put into words."""

from collections import Counter
from collections.abc import Callable

from attrs import evolve, field, frozen

from twinbook.engines.compiled.codes import UNSAID
from twinbook.engines.loading import load_engine
from twinbook.engines.model.fields import as_tuple
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.compare.answer import Answer, answer_at
from twinbook.oracle.compare.authority import authoritative_answer
from twinbook.oracle.compare.comparison import REFERENCE, Comparison, Round
from twinbook.oracle.compare.mismatches import mismatches
from twinbook.oracle.invariants.auditor import Auditor, BrokenInvariant
from twinbook.oracle.metamorphic.checks import METAMORPHIC, check_relations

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
    authority's answer, if the caller has it already.
    """
    divergence = played.divergence
    assert divergence is not None
    step = divergence.step - played.start
    compiled = answer_at(played.expected, step, flow.symbols)
    expected = expected or authoritative_answer(flow, rules)
    if not played.snapshots[step]:
        expected = {part: expected[part] for part in ("outcome", "events")}
    if own_faults := mismatches(compiled, expected):
        words = [mismatch.worded("compiled reference") for mismatch in own_faults]
        return Failure(flow, rules, REFERENCE, words, expected, compiled)
    if divergence.engine_failure:
        words = [f"{divergence.kind}: {divergence.engine_failure.summary}"]
        detail, site = divergence.engine_failure.detail, divergence.engine_failure.site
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
    kind = REFERENCE if comparison.is_self_check else divergence.kind
    return Failure(flow, rules, kind, words, expected, actual, due=due)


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
            broken = self._auditor.audit(played.flow, played.snapshots, said)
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
        return evolve(own_fault, kind=REFERENCE)  # the stand-in was wrong, and not the engine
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
