"""`EngineValidator`, which compares an engine with the reference one call at a time."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, Self

import attrs
from attrs import field, frozen

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.records import Rows, copy_rows, enlarged, zeroed
from twinbook.engines.errors import InputError
from twinbook.engines.formats.writer import write_flow
from twinbook.engines.loading import load_engine
from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Symbol,
)
from twinbook.engines.model.events import Outcome
from twinbook.engines.model.flow import CommandRow, Flow, FlowPacker, snapshot_rows
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits, Scope
from twinbook.oracle.compare.answer import outcome_at
from twinbook.oracle.compare.authority import twin_outcomes
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.failure import Failure, FailureReporter, examine
from twinbook.oracle.compare.quick_projection import QuickProjection
from twinbook.oracle.coverage.input_filter import InputFilter
from twinbook.oracle.explain.wording import command_words, counted

__all__ = ["EngineValidator", "ValidationResult", "write_flow"]

_LISTED = 20


@frozen
class ValidationResult:
    """The result of one call. It is true if the engines agreed."""

    commands: int
    """How many commands this call ran."""
    mismatches: list[str]
    """Every difference at the first command that had any."""
    outcome: Outcome
    """The reference's outcome at that command, or else at the last."""
    kind: str | None = None
    step: int | None = None
    """The index of that command among those of this call."""
    command: Command | None = None
    detail: str = ""
    """The engine's traceback, if it raised."""
    _explain: Callable[[], str] | None = field(default=None, eq=False, repr=False)

    @property
    def passed(self) -> bool:
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.passed

    def explanation(self) -> str:
        """What went wrong in one sentence, the rule that it breaks, and the steps that led to it.

        After the first failure the books already differ, so this is only the summary."""
        return self._explain() if self._explain else self.summary()

    def summary(self) -> str:
        if self.passed:
            ran = counted(self.commands, "command")
            return f"engines agree on {ran + ' and ' if self.commands else ''}the book"
        where = f"at command {self.step}: {command_words(self.command)}" if self.command else ""
        lines = [f"engines disagree {where or 'on the book'}", *self.mismatches[:_LISTED]]
        if len(self.mismatches) > _LISTED:
            lines.append(f"and {len(self.mismatches) - _LISTED:,} more")
        if self._explain:
            return "\n  ".join(lines) + f"\n\n{self._explain()}"
        return "\n  ".join(lines + self.detail.splitlines())


def _explanation(failure: Failure, engine: str, scope: Scope) -> str:
    from twinbook.oracle.cases.making import case_of  # a run that passes never needs these
    from twinbook.oracle.explain.display import case_text

    rows = failure.flow.rows
    flow = failure.flow.with_rows(rows[rows["op"] != Op.SNAPSHOT])
    case = case_of(attrs.evolve(failure, flow=flow), {}, minimal=True)
    return case_text(attrs.evolve(case, tick_size=scope.tick_size, lot_size=scope.lot_size), engine)


class EngineValidator:
    """Sends each command to an engine and to the reference, and compares their answers.

    Commands that name no symbol go to `symbol`. `engine` is what `--engine` takes, or a class, or
    an empty engine that already follows `rules`.
    """

    def __init__(
        self,
        symbol: Symbol = 0,
        *,
        engine: Any = "fast",
        rules: Rules | None = None,
        limits: Limits | None = None,
    ) -> None:
        self.symbol = Clear(symbol=symbol).symbol
        self.rules = rules or Rules()
        self._engine, self._limits = engine, limits
        self._comparison = Comparison(load_engine(engine, limits))
        self._comparison.projection = QuickProjection(self._comparison.subject.scope)
        self._is_limited = self._comparison.classifier.has_limits
        self.reset()

    def reset(self, rules: Rules | None = None) -> None:
        """Start again with empty books, under new rules if they are given."""
        self.rules = rules or self.rules
        self._reporter = FailureReporter(self._comparison, self.rules)
        self._packer = FlowPacker()
        self._packer.number(self.symbol)
        self._played: Rows = zeroed(CommandRow, 64)
        self._length = 0
        self._filter: InputFilter | None = None

    def close(self) -> None:
        """End the engine's process, if it has one. Leaving a `with` block does this too."""
        self._comparison.subject.driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def history(self) -> Flow:
        """Every command so far."""
        rows = self._played[: self._length]
        return self._packer.pack([]).with_rows(rows[rows["op"] != Op.SNAPSHOT])

    def submit(self, command: Command) -> ValidationResult:
        return self.run([command])

    def add_order(self, order: Order) -> ValidationResult:
        return self.submit(order)

    def cancel_order(
        self, id: int, *, owner: int | None = None, symbol: Symbol = 0
    ) -> ValidationResult:
        return self.submit(Cancel(id, owner=owner, symbol=symbol))

    def reduce_order(
        self, id: int, qty: int, *, owner: int | None = None, symbol: Symbol = 0
    ) -> ValidationResult:
        return self.submit(Reduce(id, qty, owner=owner, symbol=symbol))

    def replace_order(
        self, id: int, price: int, qty: int, *, owner: int | None = None, symbol: Symbol = 0
    ) -> ValidationResult:
        return self.submit(Replace(id, price, qty, owner=owner, symbol=symbol))

    def move_order(
        self, id: int, price: int, *, owner: int | None = None, symbol: Symbol = 0
    ) -> ValidationResult:
        return self.submit(Move(id, price, owner=owner, symbol=symbol))

    def clear(self, *, symbol: Symbol = 0) -> ValidationResult:
        return self.submit(Clear(symbol=symbol))

    def set_clock(self, time: int) -> ValidationResult:
        return self.submit(Clock(time))

    def compare_states(self) -> ValidationResult:
        """Compare the books as they stand."""
        result = self._play(self._packer.pack([]).with_rows(snapshot_rows()))
        return attrs.evolve(result, commands=0, step=None)

    def run(self, commands: Iterable[Command]) -> ValidationResult:
        """Run all the commands, and report the first at which the engines differ.

        If the engine cannot be sent one of them, none is run, and `InputError` says which.
        """
        flow = self._aliased(commands)
        if not len(flow):
            return self.compare_states()
        if self._is_limited and (outside := self._input_filter().admit(self._numbered(flow))):
            step, cause = outside
            raise InputError(f"command {step} ({command_words(flow[step])}): {cause}")
        return self._play(self._packer.pack(flow))

    def can_send(self, command: Command) -> bool:
        """Whether the engine has what this command needs, and it is inside the limits."""
        flow = self._numbered(self._aliased([command]))
        return not (self._is_limited and self._input_filter().first_outside(flow))

    def _aliased(self, commands: Iterable[Command]) -> Flow:
        flow = Flow.of(commands)
        if self.symbol == 0:
            return flow
        symbols = [self.symbol if symbol == 0 else symbol for symbol in flow.symbols]
        return Flow(flow.rows, symbols, flow.oversized)

    def _numbered(self, flow: Flow) -> Flow:
        """Number the symbols with a copy of the packer, since these commands may never be sent."""
        if len(flow.symbols) == 1 and flow.symbols[0] == self.symbol:
            return flow
        scratch = FlowPacker()
        scratch.symbols, scratch.numbers = list(self._packer.symbols), dict(self._packer.numbers)
        return scratch.pack(flow)

    def _input_filter(self) -> InputFilter:
        limits = self._comparison.subject.scope.limits
        self._filter = self._filter or InputFilter(limits, self.rules, lambda: self.history)
        return self._filter

    def _play(self, flow: Flow) -> ValidationResult:
        before = self._length
        self._length += len(flow)
        if self._length > len(self._played):
            self._played = enlarged(self._played, 2 * self._length, before)
        copy_rows(flow.rows, self._played[before:], len(flow))

        def flow_until(step: int) -> Flow:
            return flow.with_rows(self._played[: before + step + 1])

        is_first = not self._reporter.has_failed
        failure, outcome, is_traced = None, Outcome(), True
        for played in self._comparison.rounds(flow):
            if failure is None:
                found = played.divergence
                step = found.step - played.start if found else len(played.flow) - 1
                outcome = outcome_at(played.expected, step, played.flow.symbols)
                failure = self._reporter.failure_in(played, flow_until)
                is_traced = not found or (
                    found.suspect_from >= found.step and played.snapshots[step]
                )
        if failure is None:
            return ValidationResult(len(flow), [], outcome)
        # Only the first failure can be traced, since a run from the start would stop at that one.
        if is_first and not is_traced and self._comparison.subject.restartable:
            failure, is_traced = self._traced(failure, before), True
            outcome = twin_outcomes(failure.flow, self.rules)[-1]
        step, command = len(failure.flow) - 1 - before, failure.flow[-1]
        subject = self._comparison.subject
        return ValidationResult(
            len(flow),
            list(failure.mismatches),
            outcome,
            failure.kind,
            step,
            command,
            failure.detail,
            functools.partial(_explanation, failure, subject.label, subject.scope)
            if is_first and is_traced and command
            else None,
        )

    def _traced(self, failure: Failure, before: int) -> Failure:
        """Find the command that caused a failure, on a second engine so that ours can go on."""
        spare = Comparison(load_engine(self._engine, self._limits))
        found = spare.check(failure.flow, self.rules)
        end = spare.trace(failure.flow, self.rules, found).step + 1 if found else 0
        traced = examine(spare, failure.flow[:end], self.rules) if end > before else None
        spare.subject.driver.close()
        return traced or failure
