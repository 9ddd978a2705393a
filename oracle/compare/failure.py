"""A divergence, checked against the plain reference and put into words."""

from collections.abc import Callable
from functools import partial

from attrs import Factory, field, frozen

from twinbook.engines.compiled.codes import UNSAID
from twinbook.engines.model.fields import as_tuple
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.compare.answer import Answer, answer_at
from twinbook.oracle.compare.authority import Authority, authoritative_answer
from twinbook.oracle.compare.comparison import REFERENCE, Comparison, Round
from twinbook.oracle.compare.empty_start import look_before_first_flow, refuse_trades_with_nobody
from twinbook.oracle.compare.mismatches import mismatches
from twinbook.oracle.invariants.auditor import Auditor, BrokenInvariant

NONDETERMINISM = "nondeterminism"


@frozen
class Failure:
    """The last command of `flow` is the one that went wrong."""

    flow: Flow
    rules: Rules
    kind: str
    mismatches: tuple[str, ...] = field(default=(), converter=as_tuple)
    expected: Answer = Factory(lambda f: authoritative_answer(f.flow, f.rules), takes_self=True)
    actual: Answer | None = None  # None if the engine gave no answer
    detail: str = ""  # a traceback, or what the engine wrote to stderr
    comparable: Answer | None = None  # as much of `expected` as the engine reports
    site: str = ""


def describe(
    comparison: Comparison,
    played: Round,
    flow: Flow,
    rules: Rules,
    expected: Answer,
    broken: BrokenInvariant | None = None,
) -> Failure:
    """Describe a round's divergence, which is at the last command of `flow`. `expected` is the
    plain reference's answer, and `broken` is an invariant that the engine's own transcript breaks.
    """
    divergence = played.divergence
    assert divergence is not None
    step = divergence.step - played.start
    compiled = answer_at(played.expected, step, flow.symbols)
    if not played.snapshots[step]:
        expected = {part: expected[part] for part in ("outcome", "events")}
    if own_faults := mismatches(compiled, expected):
        lines = [mismatch.worded("compiled reference") for mismatch in own_faults]
        return Failure(flow, rules, REFERENCE, lines, expected, compiled)
    if error := divergence.engine_failure:
        lines = [f"{error.kind}: {error.summary}"]
        return Failure(
            flow, rules, error.kind, lines, expected, None, error.detail, site=error.site
        )
    assert played.actual is not None
    engine, projection = comparison.subject.label, comparison.projection
    comparable, actual = (
        answer_at(transcript, step, flow.symbols, projection.fields)
        for transcript in projection.cut(played.expected, played.actual)
    )
    lines = [mismatch.worded(engine) for mismatch in mismatches(actual, comparable)]
    if broken and broken.step == step:
        lines.append(f"invariant broken by {engine}: {broken.description}")
    if divergence.broken_invariant:
        lines.append(f"invariant broken by the reference: {divergence.broken_invariant}")
    kind = REFERENCE if comparison.is_self_check else divergence.kind
    return Failure(flow, rules, kind, lines, expected, actual, comparable=comparable)


class FailureReporter:
    """Resets a comparison, and then describes each failure in the rounds that it is shown."""

    def __init__(self, comparison: Comparison, rules: Rules, checks_start: bool = True) -> None:
        """With `checks_start`, it raises `BookNotEmpty` if the engine starts with orders."""
        self._comparison, self._rules, self._checks_start = comparison, rules, checks_start
        self._auditor, self._authority = Auditor(), Authority(rules)
        self._auditor.reset(rules)
        comparison.reset(rules)
        if checks_start:
            comparison.before_next_flow = partial(look_before_first_flow, comparison, rules)
        self.has_failed = False

    def failure_in(self, played: Round, flow_until: Callable[[int], Flow]) -> Failure | None:
        """`flow_until(step)` gives every command since the reset, up to and including that step."""
        broken, actual = None, played.actual
        # The invariants need every field, and a book that has not gone wrong already.
        can_audit = self._comparison.projection.is_whole and not self.has_failed
        if can_audit and actual and UNSAID not in actual.reasons:
            broken = self._auditor.audit(played.flow, played.snapshots, actual)
        if played.divergence is None:
            return None
        flow, rules = flow_until(played.divergence.step), self._rules
        is_first, self.has_failed = not self.has_failed, True
        if is_first and self._checks_start:
            refuse_trades_with_nobody(self._comparison, played, flow, rules)
        expected = authoritative_answer(flow, rules) if is_first else self._authority.answer(flow)
        return describe(self._comparison, played, flow, rules, expected, broken)


def examine(comparison: Comparison, flow: Flow, rules: Rules) -> Failure | None:
    """Run a flow once, and describe its first failure."""
    reporter = FailureReporter(comparison, rules, checks_start=False)
    for played in comparison.rounds(flow):
        if failure := reporter.failure_in(played, lambda step: flow[: step + 1]):
            return failure
    return None
